import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.posterior.density import Straightened
from tests import cases

POSTERIORS = {
    "paper": lambda: jaxcamf.Posterior(jaxcamf.simulate("kld", n=100), grid_refinement=0.5),
    "partly fixed": lambda: jaxcamf.Posterior(
        jaxcamf.simulate("kld", n=100), priors={"x1": 0.1, "a2": 0.3, "log_n_b": -0.5}, grid_refinement=0.5
    ),
    "linear": lambda: jaxcamf.Posterior(cases.galaxy(n=100), model=cases.MODEL, grid_refinement=0.5),
    "pooled": lambda: jaxcamf.Posterior(
        cases.galaxies((5, 20, 60)), model=cases.MODEL, groups=jaxcamf.Groups(pooled="log_m_c"), grid_refinement=0.5
    ),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.long] * (x != "linear")) for x in POSTERIORS])
def test_the_straightened_density_is_the_posterior_times_the_jacobian(name, x64):
    target, rng = POSTERIORS[name]().engine.target, np.random.default_rng(0)
    ridges, points = target.ridges(), 0.3 * rng.standard_normal((8, target.dim))
    spread = 0.2 * np.eye(target.dim) + 0.02 * rng.standard_normal((target.dim, target.dim))

    def there_and_back(u):
        anchor = ridges.anchor(points[0], spread @ spread.T)
        slope, v = jax.jacfwd(lambda x: (ridges.straighten(x, anchor),) * 2, has_aux=True)(u)
        return Straightened(target, anchor).record(v), slope, target.log_density(u)

    records, slopes, plain = cases.mapped(there_and_back, points)
    np.testing.assert_allclose(records.position, points, atol=1e-6)
    np.testing.assert_allclose(records.log_density + np.linalg.slogdet(slopes)[1], plain, atol=1e-4, rtol=0)


def test_the_optimiser_s_rough_density_is_close_to_the_exact_one(x64):
    target = POSTERIORS["pooled"]().engine.target
    rough, points = target.roughened(), np.random.default_rng(0).standard_normal((8, target.dim))
    assert rough.likelihood.kernel.rough
    ours, exact = cases.mapped(lambda u: [cases.value_and_gradient(x, u) for x in (rough, target)], points)
    np.testing.assert_allclose(ours[0], exact[0], rtol=1e-6)
    np.testing.assert_allclose(ours[1], exact[1], rtol=1e-4, atol=1e-3)
