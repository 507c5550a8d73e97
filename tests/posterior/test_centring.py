"""The coordinates of pooled parameters, against quadrature and closed forms."""

import jax
import numpy as np
import pytest

from jaxcamf.posterior.coordinates.bijector import Probed
from jaxcamf.posterior.coordinates.group_likelihood import GroupLikelihood, nodes
from jaxcamf.sampling import loop
from tests import cases
from tests.posterior.cutoffs import Cutoffs

SHAPES = {
    "peak": (lambda x: -0.5 * ((x - 5.1) / 0.05) ** 2, 0.05),
    "lower limit": (lambda x: -(10 ** (5 - x)), 0.25),
    "nothing": (lambda x: 0 * x, 0.25),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("centre", "scatter"), [(5.1, 0.001), (4.9, 0.3), (6.5, 0.3), (5.5, 1.0)])
def test_the_moments_match_quadrature(shape, centre, scatter, x64):
    log_likelihood, width = SHAPES[shape]
    middle, width = np.array([5.12]), np.array([width])
    at = nodes(middle, width)
    slopes = (log_likelihood(at + 1e-6) - log_likelihood(at - 1e-6)) / 2e-6
    likelihood = GroupLikelihood.from_slopes(middle, width, np.where((at > 3) & (at < 8), slopes, np.nan))
    found = likelihood.moments(np.array([centre]), scatter)

    z = np.linspace(-8, 8, 20_001)
    log_weights = log_likelihood(centre + scatter * z) - z**2 / 2
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(z, weights=weights)
    sd = np.sqrt(np.average((z - mean) ** 2, weights=weights))
    # Errors of a tenth of a deviation cost a sampler nothing.
    assert found.mean[0] == pytest.approx(mean, abs=0.1 * sd)
    assert found.sd[0] == pytest.approx(sd, rel=0.1)
    assert found.skewness[0] == pytest.approx(np.average((z - mean) ** 3, weights=weights) / sd**3, abs=0.2)


@pytest.mark.long
def test_the_probes_recover_a_gaussian_likelihood(x64):
    target = Cutoffs.of("bounded", count=4)
    bijector = target.bijector()

    def limits_likelihood(u):
        covariance = 0.1 * np.eye(target.dim)
        curvature = jax.numpy.diag(jax.numpy.linalg.inv(covariance))
        gradients = jax.vmap(jax.grad(target.log_density))(bijector.probes(u, curvature))
        return bijector.anchor(u, covariance, Probed(curvature, gradients)).likelihoods[1].moments(np.full(4, 3.4), 0.3)

    # At u = 0, alpha is −2, so that each limit is measured with no offset.
    found = cases.mapped(limits_likelihood, np.zeros((1, target.dim)))
    precision = target.counts / 0.4**2
    curvature = 1 + precision * 0.3**2
    expected = 0.3 * precision * (target.limits - 3.4) / curvature
    np.testing.assert_allclose((found.mean[0] - expected) * curvature**0.5, 0, atol=0.5)


def test_the_anchor_of_an_earlier_checkpoint_keeps_its_map(x64):
    target = Cutoffs.of("bounded", count=4)
    bijector = target.bijector()
    rng = np.random.default_rng(0)
    stored = rng.uniform(1, 20, (2, target.dim))
    v = rng.standard_normal((1, target.dim))

    def mapped(v):
        u = bijector.forward(v, bijector.unpack(stored))
        return u, target.prior.by_name(target.prior.constrain(u)[0])

    u, p = jax.tree.map(lambda x: np.asarray(x[0]), cases.mapped(mapped, v))
    precision, pull = stored[:, -4:]
    centre = p["limit_mean"] + p["limit_slope"] * np.array(target.prior.blocks[-1].offsets)
    curvature = 1 + precision * p["limit_scatter"] ** 2
    expected = p["limit_scatter"] * (pull - precision * centre) / curvature + v[0, -4:] / np.sqrt(curvature)
    np.testing.assert_allclose(u[-4:], expected)


@pytest.mark.statistical
@pytest.mark.slow
@pytest.mark.parametrize("case", ["bounded", "one-sided", "free"])
def test_a_cutoff_converges_in_few_draws_however_it_is_bounded(case):
    assert not loop.sample(cases.run_of(Cutoffs.of(case), ess=400), "nuts", max_draws=5000).faults
