import jax
import numpy as np
import pytest
from scipy import stats

from jaxcamf import InputError, Model, Normal, Uniform
from jaxcamf.posterior.prior import Prior
from tests import reference

pytestmark = pytest.mark.usefixtures("x64")
CHOICES = [{}, {"s": 2.0, "a2": 0.5}, {"x2": Uniform(0.5, 1), "a1": Normal(0.3, 0.2), "log_m_br": 3}]


def build(choices):
    return Prior.build(Model().parameters, Model().constraints, choices)


def obeys_the_paper(p):
    ratio = (p["x2"] - p["x1"]) / p["s"]
    lifetimes = (reference.lifetime(p, 1.0) < 1e4) & (reference.lifetime(p, 1e6) > 10**3.5)
    return (ratio > 0.2) & (ratio < 5) & (1 - p["a1"] - p["a2"] > 0.1) & lifetimes


@pytest.mark.parametrize("choices", CHOICES)
def test_the_map_carries_exactly_the_prior(choices):
    prior, rng = build(choices), np.random.default_rng(0)
    u = rng.standard_normal((200_000, len(prior.free)))
    theta, log_density = map(np.asarray, jax.jit(jax.vmap(prior.constrain))(u))
    weights = np.exp(log_density - stats.norm.logpdf(u).sum(axis=1))
    draws = prior.draw(20_000, rng)
    for values in (theta[weights > 0], draws):
        assert obeys_the_paper(dict(prior.fixed) | dict(zip(prior.names, values.T, strict=True))).all()
    assert np.abs((np.average(theta, 0, weights) - draws.mean(0)) / draws.std(0)).max() < 0.05
    assert np.log(weights.mean()) == pytest.approx(prior.log_normaliser(rng)[0], abs=0.04)


def test_the_jacobian_is_that_of_the_map_and_the_map_inverts():
    prior, u = build({}), np.random.default_rng(1).standard_normal(11)
    theta, log_density = prior.constrain(u)
    jacobian = jax.jit(jax.jacfwd(lambda u: prior.constrain(u)[0]))(u)
    assert log_density == pytest.approx(float(prior.log_prob(theta) + np.linalg.slogdet(jacobian)[1]))
    np.testing.assert_allclose(prior.unconstrain(theta), u, atol=1e-8)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"a1": 0.8, "a2": 0.5}, "1 - a1 - a2"),
        ({"x3": 1}, "unknown parameter"),
        ({"a2": -1}, "must stay within"),
        ({"x1": Normal(9, 1)}, "outside"),
    ],
)
def test_impossible_choices_are_refused_with_the_reason(choices, message):
    with pytest.raises(InputError, match=message):
        build(choices)
