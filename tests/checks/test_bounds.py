"""Limits against likelihoods whose fall is known in closed form."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcamf
from benchmarks import bounds as benchmark
from jaxcamf import Parameter
from jaxcamf.checks import bounds
from jaxcamf.checks.bounds import check_followers
from jaxcamf.checks.findings import Findings
from tests import cases

FLAT = Parameter("x", 0, 10)
GAUSSIAN_FALL = math.sqrt(2 * math.log(20))


def drawn(parameter, likelihood):
    """Evenly spaced quantiles of the posterior, which have no sampling noise."""
    x = np.linspace(parameter.low, parameter.high, 20_001)
    cumulative = np.cumsum(likelihood(x) * np.exp(-0.5 * ((x - parameter.mean) / parameter.sd) ** 2))
    return np.interp((np.arange(5000) + 0.5) / 5000, cumulative / cumulative[-1], x)


def plateau(x):
    return np.exp(-0.5 * (np.minimum(x - 4, 0) / 0.5) ** 2)


@pytest.mark.parametrize(
    "prior", [FLAT, replace(FLAT, high=6), replace(FLAT, low=2), replace(FLAT, high=20), replace(FLAT, mean=7, sd=3)]
)
def test_a_limit_does_not_move_with_the_prior(prior):
    support = bounds.parameter_support(prior, drawn(prior, plateau))
    assert support.high is None
    assert support.low == pytest.approx(4 - 0.5 * GAUSSIAN_FALL, abs=0.06)


def test_no_events_give_the_poisson_limit_of_three():
    findings = Findings()
    bounds.check_limits(findings, (FLAT,), drawn(FLAT, lambda x: np.exp(-x))[:, None])
    assert findings.limits["x"] == {"side": "<", "value": pytest.approx(math.log(20), abs=0.15)}
    assert float(findings.notes["x"].split()[1]) >= findings.limits["x"]["value"]


def test_a_barely_open_end_gives_a_limit_beyond_the_fall_from_that_end():
    draws = drawn(FLAT, lambda x: np.maximum(np.exp(-0.5 * ((x - 4) / 0.5) ** 2), 0.1 * (x > 4)))
    support = bounds.parameter_support(FLAT, draws)
    assert support.high is None
    assert 2 < support.low < 4 - 0.5 * math.sqrt(2 * math.log(200))


def test_a_peak_needs_no_limit_and_a_flat_likelihood_has_none():
    findings = Findings()
    thetas = np.stack([drawn(FLAT, stats.norm(2, 0.5).pdf), drawn(FLAT, np.ones_like)], axis=1)
    bounds.check_limits(findings, (FLAT, replace(FLAT, name="y")), thetas)
    assert not findings.limits and findings.notes == {"y": bounds.UNBOUNDED}


def test_a_derived_quantity_with_a_thin_capped_tail_is_open_above():
    """Its posterior falls away on both sides, but only because its prior does."""
    rng = np.random.default_rng(0)
    before, candidates = np.minimum(rng.exponential(3, (2, 100_000)), 12)
    after = candidates[rng.random(len(candidates)) < plateau(candidates)]
    support = bounds.derived_support(before, after)
    assert support.high is None
    assert support.low == pytest.approx(4 - 0.5 * GAUSSIAN_FALL, abs=0.1)


def test_limits_on_a_cutoff_are_false_no_more_often_than_they_claim():
    for row in benchmark.cutoffs(300, [-0.75, 0.0, 2.0], catalogues=100, draws=400):
        assert row["lower_limit"] > 0.4 and row["false_if_shown"] <= 0.05


class Decay(jaxcamf.MassLoss):
    parameters = (Parameter("decay_rate", 0, 20, unit="1/Gyr"),)

    def bound_mass(self, p, initial_mass, age):
        return initial_mass * jnp.ones_like(age)

    def survival(self, p, age):
        return jnp.exp(-p["decay_rate"] * age / 1e3)


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.long
def test_with_no_disruption_a_users_law_gives_a_lower_limit_everywhere(tmp_path):
    model = jaxcamf.Model(initial_mass="power-law", mass_loss=Decay(), stellar_evolution=False)
    sample = cases.galaxy({"alpha": -1.8, "decay_rate": 0}, model, 300, age_error=0, age_range=(6.5, 8.5), sfr=1e-4)
    cases.fit(cases.plain(sample, model=model), ess=1000).save(tmp_path)
    result = jaxcamf.load_result(tmp_path)
    rates = np.linspace(1e-6, 20, 2000)
    young, old = 10**-2.5, 10**-0.5
    norm = (np.exp(-rates * young) - np.exp(-rates * old)) / rates
    log_likelihood = -rates * np.sum(10 ** (sample.log_age - 9)) - len(sample) * np.log(norm)
    fastest = rates[log_likelihood > log_likelihood[0] - math.log(20)].max()
    limit = result.metadata["limits"]["log_lifetime_1e4"]
    assert limit == {"side": ">", "value": pytest.approx(9 + math.log10(math.log(2) / fastest), abs=0.1)}
    said = " ".join(result.findings)
    assert "Half of all clusters are gone after > " in said and "near the Sun" not in said
    assert "With none, the rate would be lower" in said
    assert result.summary().loc["log_lifetime_1e4", "note"].startswith(">") and "a limit" in result.to_latex()

    # A power law's mass between two ends has a closed form.
    power = result.draws["alpha"] + 2
    share = (10 ** (power * sample.log_mass.max()) - 100**power) / (1e10**power - 100**power)
    ended = result.metadata["checks"]["efficiency_to_heaviest"]["efficiency"]["median"]
    assert ended == pytest.approx(np.median(share * result.draws["efficiency"]), rel=0.02)
    warned = " ".join(result.warnings)
    assert "far heavier than any seen" in warned and "over 100% is impossible" in warned
    assert "the heaviest seen" in said and "impossible" in said


def test_what_follows_a_parameter_to_the_end_of_its_prior_is_a_limit():
    rng = np.random.default_rng(0)
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="mass-independent")
    onset = 6 + np.abs(rng.normal(0, 0.35, 4000))
    noise = rng.normal(0, 0.02, (3, 4000))
    draws = {"log_t_mid": onset, "log_lifetime_1e4": onset + noise[0], "rate_above_limit": 10 ** (9 - onset + noise[1])}
    # This one levels off towards the end of the prior, and so does not depend on where that is.
    draws["beta"] = 10 ** (3 - np.maximum(onset, 6.2) + noise[2])
    findings = Findings(limits={"log_t_mid": {"side": "<", "value": 6.9}})
    check_followers(findings, model, model.parameters, draws)
    assert findings.limits["log_lifetime_1e4"] == {"side": "<", "value": pytest.approx(6.92, abs=0.005)}
    assert findings.limits["rate_above_limit"] == {"side": ">", "value": pytest.approx(10**2.08, rel=0.01)}
    assert "beta" not in findings.limits


def test_what_follows_a_parameter_to_its_physical_end_is_no_limit():
    rng = np.random.default_rng(0)
    model = jaxcamf.Model()
    bound_share = -np.abs(rng.normal(0, 0.4, 4000))
    draws = {"log_n_b": bound_share, "log_lifetime_1e4": 9 - 0.3 * bound_share + rng.normal(0, 0.01, 4000)}
    findings = Findings(limits={"log_n_b": {"side": ">", "value": -1.05}})
    check_followers(findings, model, model.parameters, draws)
    assert list(findings.limits) == ["log_n_b"]
