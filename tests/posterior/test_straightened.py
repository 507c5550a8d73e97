import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.sampling.straightened import straightened
from tests import cases


@pytest.mark.parametrize("priors", [{}, {"x1": 0.1, "a2": 0.3, "log_n_b": -0.5}])
def test_the_straightened_density_is_the_posterior_times_the_jacobian(priors, x64):
    posterior = jaxcamf.Posterior(jaxcamf.simulate("kld", n=100), priors=priors, grid_refinement=0.5)
    target, dim = straightened(cases.run_of(posterior.engine.target)).target, len(posterior.names)
    points = np.random.default_rng(0).standard_normal((20, dim))
    slopes, moved = jax.jit(jax.vmap(jax.jacfwd(lambda u: (target.coordinates(u),) * 2, has_aux=True)))(points)
    records = jax.jit(jax.vmap(target.record))(moved)
    np.testing.assert_allclose(records[:, -dim:], points, atol=1e-6)
    carried_back = records[:, 0] + np.linalg.slogdet(slopes)[1]
    assert np.ptp(carried_back - jax.vmap(posterior.log_density)(points)) < 1e-4
