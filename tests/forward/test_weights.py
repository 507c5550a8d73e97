import numpy as np
import pytest

from jaxcamf import InputError
from jaxcamf.survey.axis import Axis

AXIS = Axis.between(-9, 13, lambda x: 0.1 + 0.002 * x**2)


@pytest.mark.parametrize("width", [0, 0.004, 0.05, 0.085, 0.2, 1.3])
def test_gaussians_of_any_width_integrate_a_power_law(width):
    centres = np.random.default_rng(0).uniform(1, 4, 50)
    expected = np.exp(-1.5 * centres + (1.5 * width) ** 2 / 2)
    np.testing.assert_allclose(AXIS.gaussian(centres, width) @ np.exp(-1.5 * AXIS.nodes), expected, rtol=5e-5)


def test_bins_hold_means():
    edges = np.linspace(1, 3, 21)
    expected = np.diff(np.exp(edges)) / 0.1 * np.exp(0.3**2 / 2)
    np.testing.assert_allclose(AXIS.binned(edges, 0.3) @ np.exp(AXIS.nodes), expected, rtol=1e-6)


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit"):
        Axis.between(0, 10, lambda x: 1e-3 + 0 * x)
