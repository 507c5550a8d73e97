"""Every sampler, on densities whose answers are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcamf.posterior.density import Target
from jaxcamf.sampling import loop
from jaxcamf.sampling.diagnostics import pareto_k
from jaxcamf.sampling.samplers import independence
from tests import cases

pytestmark = pytest.mark.statistical
APPROXIMATE = ("laplace", "svi")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("auto", "mixture", "nuts") else pytest.mark.long)
        for name in loop.SAMPLERS
        if name not in (*APPROXIMATE, "tabulated")
    ],
)
def test_exact_samplers(name):
    drawn = loop.sample(cases.run_of(cases.Banana(), ess=2000), name)
    assert not drawn.faults and not drawn.approximate
    cases.assert_same_posterior(drawn.records.position, cases.Banana.exact(100_000)[None], 2 * 2000)


@pytest.mark.parametrize("name", APPROXIMATE)
def test_approximations_are_near_and_labelled(name):
    drawn = loop.sample(cases.run_of(cases.Banana()), name)
    assert drawn.approximate
    np.testing.assert_allclose(
        drawn.records.position.mean(axis=(0, 1)), cases.Banana.exact(10_000).mean(axis=0), atol=0.2
    )


class TwoModes(Target):
    dim = 2

    def log_density(self, u):
        left, right = (-0.5 * jnp.sum(((u - centre) / 0.1) ** 2) for centre in (-1, 1))
        return jnp.logaddexp(left + np.log(0.3), right + np.log(0.7))


class HeavyTails(Target):
    """Independent Student-t variables of 1.5 degrees of freedom, with tails far beyond the proposal's."""

    dim = 12

    def log_density(self, u):
        return -1.25 * jnp.sum(jnp.log1p(u**2 / 1.5))


def test_auto_weighs_two_modes():
    run = cases.run_of(TwoModes(), ess=2000)
    drawn = loop.sample(run, "auto")
    assert len(run.modes) == 2 and not drawn.faults
    assert np.mean(drawn.records.position[..., 0] > 0) == pytest.approx(0.7, abs=0.04)


class TwoModesNearPrior(TwoModes):
    near_prior = True


class Narrow(Target):
    dim = 1
    near_prior = True

    def log_density(self, u):
        return -0.5 * ((u[0] - 1.1) / 0.002) ** 2


def test_few_parameters_take_few_evaluations_and_stay_exact():
    run = cases.run_of(Narrow(), ess=1500)
    drawn = loop.sample(run, "auto")
    assert not drawn.faults and run.evaluations < 4 * 1500
    exact = np.random.default_rng(0).normal(1.1, 0.002, (1, 100_000, 1))
    cases.assert_same_posterior(drawn.records.position, exact, 2 * 1500)


def test_a_short_pilot_from_the_prior_finds_both_modes():
    run = cases.run_of(TwoModesNearPrior(), ess=2000)
    drawn = loop.sample(run, "auto")
    assert not run.optimised and not drawn.faults
    assert np.mean(drawn.records.position[..., 0] > 0) == pytest.approx(0.7, abs=0.04)


def test_nuts_admits_that_it_cannot_cross_between_modes():
    drawn = loop.sample(cases.run_of(TwoModes()), "nuts", max_draws=2000)
    assert any("R-hat" in fault for fault in drawn.faults)


@pytest.mark.long
def test_heavy_tails_come_out_right_by_mixture_and_by_falling_back_to_nuts(monkeypatch):
    tails = pytest.approx(2 * stats.t(1.5).sf(3), rel=0.2)
    drawn = loop.sample(cases.run_of(HeavyTails(), ess=400), "auto")
    assert np.mean(np.abs(drawn.records.position) > 3) == tails

    # Whether the mixture copes here is a matter of chance. About 6% of its proposals are effective, so ask for more.
    monkeypatch.setattr(independence, "_LEAST_EFFICIENCY", 0.5)
    drawn = loop.sample(cases.run_of(HeavyTails(), ess=400), "auto")
    assert drawn.status.sampler == "nuts" and "mixture was abandoned" in drawn.status.abandoned[0]
    assert np.mean(np.abs(drawn.records.position) > 3) == tails


def test_pareto_k_is_the_tail_index():
    assert pareto_k(-0.9 * np.log(np.random.default_rng(0).random(100_000))) == pytest.approx(0.9, abs=0.2)
