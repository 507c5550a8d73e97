"""The whole prior, and not just the published sets."""

import jax
import numpy as np
import pytest

import jaxcamf
from tests import cases
from tests.reference import Reference

SCORES = ("kld", "chi2", "ell")


def batched(function, points):
    return jax.jit(lambda x: jax.lax.map(function, x))(points)


@pytest.mark.parametrize(
    "likelihood", ["kld", "poisson", *(pytest.param(x, marks=pytest.mark.long) for x in ("chi2", "ell"))]
)
@pytest.mark.parametrize("bits", [32, 64])
def test_values_and_gradients_are_finite_and_match_differences(likelihood, bits):
    posterior = cases.plain(jaxcamf.simulate("kld", "mwsc", n=200), likelihood)
    rng, dim = np.random.default_rng(0), len(posterior.names)
    with jax.enable_x64(bits == 64):
        inside = np.asarray(batched(posterior.unconstrain, posterior.draw_prior(200)))
        edges = rng.choice([-5.0, 0.0, 5.0], (200, dim))
        evaluate = jax.jit(lambda x: jax.lax.map(jax.value_and_grad(posterior.log_density), x))
        (values, slopes), (edge_values, edge_slopes) = evaluate(inside), evaluate(edges)
        assert np.isfinite(values).all() and np.isfinite(slopes).all()
        # In one corner the constraints leave log_c no room, and the density is rightly 0.
        corner = (edges[:, 5] == -5) & (edges[:, 6] == 5)
        assert np.isfinite(edge_values[~corner]).all() and np.isfinite(edge_slopes).all()
        if bits == 64:
            direction = rng.standard_normal(inside.shape)
            differences = (evaluate(inside + 1e-6 * direction)[0] - evaluate(inside - 1e-6 * direction)[0]) / 2e-6
            np.testing.assert_allclose(np.sum(slopes * direction, axis=1), differences, rtol=2e-3, atol=2e-3)


@pytest.mark.statistical
@pytest.mark.parametrize("survey", ["mwsc", pytest.param("gaia", marks=pytest.mark.slow)])
@pytest.mark.long
def test_the_scores_match_scipy_over_the_prior(real, survey, x64):
    posteriors = {name: cases.plain(real[survey], name) for name in SCORES}
    first, reference = posteriors["kld"], Reference(real[survey])
    # Few draws from the prior fit well enough for their score to matter, so the best of many are added.
    many = first.draw_prior(4000)
    best = [
        np.argsort(-batched(lambda x, p=p: p.log_prob(x) - p.engine.prior.log_prob(x), many))
        for p in posteriors.values()
    ]
    thetas = many[np.unique([*range(100), *(i for ranked in best for i in ranked[:30])])]
    slow = [reference.statistics(dict(zip(first.names, theta, strict=True))) for theta in thetas]
    for name, posterior in posteriors.items():
        ours = batched(lambda x, p=posterior: p.log_prob(x) - p.engine.prior.log_prob(x), thetas)
        expected = np.array([found[name] for found in slow])
        near = expected > expected.max() - 15
        assert near.sum() >= 20
        assert np.abs(ours - expected)[near].max() < 0.02, name
