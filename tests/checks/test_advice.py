"""Catalogues with a fault planted in each, checked at the true parameters of the rest."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from benchmarks import surveys
from jaxcamf import Completeness, Uniform
from tests import cases

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
PRIORS = {"gamma": 0.62, "log_m_c": 5.0}


def advice(sample, **settings):
    posterior = cases.plain(sample, model=cases.MODEL, priors=PRIORS, settings=settings, grid_refinement=0.7)
    return " ".join(cases.fit(posterior, ess=100).advice)


@pytest.mark.long
def test_a_pile_up_in_age_asks_for_bursts_which_cure_it():
    sample = cases.galaxy(cases.TRUTH | {"burst_scatter": 0.5}, n=1000)
    said = advice(sample)
    assert "worst at log age" in said and "--bursts" in said and "shortfall" not in said
    result = cases.fit(cases.plain(sample, model=cases.MODEL, settings={"bursts": True}), ess=200)
    cases.assert_recovered(result)
    assert not result.advice and "trend" in result.metadata["checks"]["predictive_p"]
    factors = jaxcamf.analysis.burst_factors(result)
    assert factors["observed"].sum() == len(sample) and 0.3 < factors["median"].std() < 0.7
    assert jaxcamf.report.plot_bursts(result).get_ylim()[1] > factors["median"].max()


@pytest.mark.long
def test_strays_ask_for_outliers():
    sample = cases.galaxy(n=1000)
    log_age, log_mass = sample.log_age.copy(), sample.log_mass.copy()
    log_age[:5], log_mass[:5] = np.linspace(6.6, 7.4, 5), 5.98
    sample = replace(sample, log_age=log_age, log_mass=log_mass)
    assert "--outliers" in advice(sample) and not advice(sample, outliers=True)


def test_a_shortfall_near_the_limit_asks_for_a_completeness():
    incomplete = cases.galaxy(n=1000, completeness=Completeness(3.2, rolloff=0.1))
    said = advice(replace(incomplete, survey=cases.survey().survey))
    assert "shortfall near the mass limit" in said and "--bursts" not in said


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "ignored", "cure"),
    [
        ("trend in age", {"trended": None}, "error_trend = true"),
        ("grid of ages", {"age_grid": None}, "age_grid = true"),
    ],
)
def test_an_ignored_trend_or_grid_is_named(name, ignored, cure):
    sample = jaxcamf.simulate(cases.TRUTH, surveys.SURVEYS[name](), model=cases.MODEL, n=3000)
    assert cure in advice(replace(sample, survey=replace(sample.survey, **ignored)))


@pytest.mark.long
def test_bursts_do_not_hide_a_wrong_law():
    sample = cases.galaxy(cases.TRUTH | {"burst_scatter": 0.3}, n=1000)
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
    result = cases.fit(cases.plain(sample, model=model, settings={"bursts": True}), ess=100)
    assert result.metadata["checks"]["misfit"] and "absorbing a trend" in " ".join(result.warnings)
    # Long bursts can look like a trend. Short ones cannot.
    short = cases.fit(cases.plain(sample, model=model, settings={"bursts": True}, priors={"burst_length": 0}), ess=100)
    assert "trend" in short.metadata["checks"]["misfit"] and "wrong law" in " ".join(short.advice)


@pytest.mark.long
def test_the_fit_says_how_far_the_other_kind_of_limit_would_move_it():
    made = cases.galaxy(n=1000, completeness=Completeness(3.3, on="true"), mass_range=(2.7, 6))
    table = {name: values for name, values in made.columns.items() if name != "area"}
    results = {}
    for on in ("measured", "true"):
        sample = jaxcamf.read_sample(table, completeness=Completeness(3.3, on=on), age_range=(6.5, 9.5))
        priors = cases.TRUTH | {"alpha": Uniform(-3, -1)}
        results[on] = cases.fit(cases.plain(sample, model=cases.MODEL, priors=priors))
    assumed, other = (x.draws["alpha"] for x in results.values())
    shift = results["measured"].metadata["checks"]["selection_on"]["shift_in_sd"]["alpha"]
    assert shift == pytest.approx((other.mean() - assumed.mean()) / assumed.std(), rel=0.4)
    assert any("--selection-on true would move alpha" in text for text in results["measured"].warnings)


@pytest.mark.long
def test_too_few_samples_and_injections_are_warned_of():
    rng, like = np.random.default_rng(0), surveys.clusters(200)
    draws = {name: np.repeat(like[name], 2) for name in ("name", "log_age", "log_mass")}
    draws |= {name: draws[name] + rng.normal(0, 0.2, 400) for name in ("log_age", "log_mass")}
    tests = {"log_age": rng.uniform(7.5, 9.5, 300), "log_mass": rng.uniform(3.5, 6, 300), "found": np.ones(300)}
    sample = surveys.read(like, samples=draws, injections=tests, completeness=None)
    said = " ".join(cases.fit(cases.plain(sample, model=cases.MODEL, priors=PRIORS), ess=100).warnings)
    assert "Monte Carlo variance" in said and "under four times" in said and "do not cover" in said


def test_a_lifetime_that_the_data_do_not_bound_is_a_limit():
    sample = cases.galaxy(cases.TRUTH | {"log_t0": 9.5}, n=1000)
    result = cases.fit(cases.plain(sample, model=cases.MODEL, priors=PRIORS, grid_refinement=0.7), ess=100)
    assert result.metadata["limits"]["log_lifetime_1e4"]["side"] == ">" and "lasts > " in result.findings[1]
