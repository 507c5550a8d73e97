import jax
import jax.numpy as jnp
import numpy as np

from jaxcamf.posterior.density import Target
from tests import cases

PEAK = np.linspace(-1, 1, 8)
WIDTHS = np.geomspace(0.01, 1, 8)


class Rounded(Target):
    """A Gaussian with a ripple in its gradient, as rounding leaves one."""

    dim = len(PEAK)

    def log_density(self, u):
        ripple = jax.lax.stop_gradient(0.05 * jnp.sin(1e9 * u)) @ (u - jax.lax.stop_gradient(u))
        return ripple - 0.5 * jnp.sum(((u - PEAK) / WIDTHS) ** 2)


def test_descents_end_at_a_peak_whose_slope_never_flattens():
    run = cases.run_of(Rounded())
    mode = run.modes[0]
    assert np.abs((mode.position - PEAK) / WIDTHS).max() < 0.1
    assert sum(x.starts for x in run.modes) == 16 and all(x.log_density > -0.01 for x in run.modes)
    assert run.evaluations < 16 * 150
