import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxcamf.compute.executor import Executor, Layout, local_executor
from jaxcamf.model.special import normal_quantile, reciprocal


def _scaled_reciprocal(scale, x):
    return jax.value_and_grad(lambda x: scale * reciprocal(x))(x)


@pytest.mark.parametrize("effort", ["full", "brief", "least"])
def test_a_reciprocal_survives_compilation_where_its_square_would_not(effort):
    x = np.geomspace(1e-30, 1, 16)
    executor = Executor(local_executor().devices, 32)
    value, slope = executor.map(_scaled_reciprocal, np.array(1e-28), x, Layout(16, 16, effort))
    np.testing.assert_allclose(value, 1e-28 / x, rtol=1e-5)
    np.testing.assert_allclose(slope, -1e-28 / x**2, rtol=1e-5)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-14)])
def test_the_normal_quantile_and_its_slope_match_scipy(x64, dtype, tolerance):
    shares = np.append(np.geomspace(1e-30, 0.1, 300), np.linspace(0.1, 0.75, 131)).astype(dtype)
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(normal_quantile)))(jnp.asarray(shares))
    expected = special.ndtri(shares.astype(float))
    np.testing.assert_allclose(value, expected, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(slope, 1 / stats.norm.pdf(expected), rtol=200 * tolerance)
