import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcamf.posterior.density import Target
from jaxcamf.sampling.ascent import ascend
from jaxcamf.sampling.modes import find_modes
from tests import cases

PEAK = np.linspace(-1, 1, 8)
WIDTHS = np.geomspace(0.01, 1, 8)


class Rounded(Target):
    """A Gaussian with a ripple in its gradient, as rounding leaves one."""

    dim = len(PEAK)

    def log_density(self, u):
        ripple = jax.lax.stop_gradient(0.05 * jnp.sin(1e9 * u)) @ (u - jax.lax.stop_gradient(u))
        return ripple - 0.5 * jnp.sum(((u - PEAK) / WIDTHS) ** 2)


def test_gradients_lead_to_a_peak_whose_slope_never_flattens():
    run = cases.run_of(Rounded())
    modes = find_modes(run.gradients, Rounded.dim, run.rng("modes"))
    assert np.abs((modes[0].position - PEAK) / WIDTHS).max() < 0.1
    assert sum(x.starts for x in modes) == 16 and all(x.log_density > -0.01 for x in modes)
    assert run.evaluations < 16 * 150


@pytest.mark.parametrize("seed", range(5))
def test_values_with_the_noise_of_float32_give_the_peak_and_curvature_of_a_bent_ridge(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.standard_normal((8, 8)))[0]

    def heights(points):
        along = (points - PEAK) @ turn
        along[:, 0] -= 0.1 * along[:, -1] ** 2
        return -0.5 * np.sum((along / WIDTHS) ** 2, axis=1) + 3e-4 * rng.standard_normal(len(points))

    ends = ascend(heights, rng.standard_normal((4, 8)))
    assert np.abs((ends.positions - PEAK) @ turn / WIDTHS).max() < 0.25
    along = (ends.positions[0] - PEAK) @ turn
    slopes = np.eye(8)
    slopes[0, -1] = -0.2 * along[-1]
    exact = slopes.T @ np.diag(WIDTHS**-2) @ slopes
    exact[-1, -1] -= 0.2 * (along[0] - 0.1 * along[-1] ** 2) / WIDTHS[0] ** 2
    ratios = np.linalg.eigvals(np.linalg.solve(turn @ exact @ turn.T, ends.curvature(0)))
    np.testing.assert_allclose(ratios**-0.5, 1, atol=0.2)


def test_ascents_by_values_find_each_mode_and_pass_a_wall():
    centres = np.array([[-1.0, 0.5], [1.2, -0.5]])

    def heights(points):
        each = -0.5 * np.sum((points[:, None] - centres) ** 2, axis=2) / 0.1**2 - [0, 3]
        return np.where(points[:, 1] < 1, np.logaddexp(*each.T), np.nan)

    ends = ascend(heights, np.array([[-2, 0.9999], [-0.5, 0], [2, -2], [0.6, 0.3]]))
    np.testing.assert_allclose(ends.positions, centres[[0, 0, 1, 1]], atol=0.01)
    np.testing.assert_allclose(ends.values, [0, 0, -3, -3], atol=0.01)


@pytest.mark.long
def test_both_optimisers_agree_on_a_catalogue(galaxy):
    run = cases.run_of(cases.plain(galaxy, model=cases.MODEL).engine.target)
    by_gradients = find_modes(run.gradients, run.target.dim, run.rng("modes"))[0]
    by_values = run.modes[0]
    whitening = np.linalg.inv(np.linalg.cholesky(by_gradients.covariance))
    assert np.abs(whitening @ (by_values.position - by_gradients.position)).max() < 0.1
    np.testing.assert_allclose(np.linalg.eigvalsh(whitening @ by_values.covariance @ whitening.T) ** 0.5, 1, atol=0.1)
