import numpy as np
import pytest
from scipy.stats import norm

from jaxcamf import InputError
from jaxcamf.response.splines import Splines

SPLINES = Splines.between(-9, 13, lambda x: 0.1 + 0.002 * x**2)


def coefficients_of(function):
    """Of the spline that passes through a function at the nodes."""
    inner = SPLINES.nodes[1:-1]
    ends = np.eye(len(SPLINES))[[0, -1]]
    return np.linalg.solve(
        np.vstack([SPLINES.values(inner, float), ends]), function(np.append(inner, SPLINES.nodes[[0, -1]]))
    )


@pytest.mark.parametrize("width", [0, 0.004, 0.05, 0.085, 0.2, 1.3])
def test_gaussians_of_any_width_integrate_a_power_law(width):
    centres = np.random.default_rng(0).uniform(1, 4, 50)
    expected = np.exp(-1.5 * centres + (1.5 * width) ** 2 / 2)
    weights = SPLINES.gaussian(centres, width)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights @ coefficients_of(lambda x: np.exp(-1.5 * x)), expected, rtol=5e-5)


def test_bins_hold_means():
    edges = np.linspace(1, 3, 21)
    expected = np.diff(np.exp(edges)) / 0.1 * np.exp(0.3**2 / 2)
    np.testing.assert_allclose(SPLINES.binned(edges, 0.3) @ coefficients_of(np.exp), expected, rtol=1e-6)


@pytest.mark.parametrize("width", [0.02, 0.5])
def test_nothing_is_counted_beyond_the_last_node(width):
    centres = 13 + width * np.array([-2.0, 0.0, 1.0])
    np.testing.assert_allclose(SPLINES.gaussian(centres, width).sum(axis=1), norm.cdf([2, 0, -1]), rtol=1e-4)


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit"):
        Splines.between(0, 10, lambda x: 1e-3 + 0 * x)
