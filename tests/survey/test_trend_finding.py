"""On catalogues from the simulator of causes, whose errors are drawn before any selection."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from jaxcamf.result.corrections import corrections
from jaxcamf.survey.trend import Trend
from tests.causes import Errors, Pipeline
from tests.scenarios import RIGHT

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
LIMITS = ["varied_errors", "true_limit"]


def errors_of(scenario, seed):
    completeness = jaxcamf.Completeness(**scenario.completeness)
    return jaxcamf.read_sample(scenario.table(seed), completeness=completeness, **scenario.read).survey.scatter


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_imprints_no_trend(name):
    assert [seed for seed in range(6) if errors_of(RIGHT[name], seed).has_trend] == []


@pytest.mark.parametrize("name", LIMITS)
def test_a_true_trend_is_recovered(name):
    # Lighter births would have errors of over 1 dex under this trend, and outnumber the clusters of any high mass.
    births = replace(RIGHT[name].causes.births, lower_mass=100.0)
    scenario = RIGHT[name].with_causes(births=births, pipeline=Pipeline(mass=Errors(0.15, 0.15, mass_slope=-0.3)))
    slopes = []
    for seed in range(4):
        errors = errors_of(scenario, seed)
        assert errors.age_trend is None
        assert not errors.mass_trend.by_age.varies
        light, heavy = errors.mass_trend(8.0, np.array([3.6, 4.6]))
        slopes.append(np.log10(heavy / light))
    # One catalogue's slope is uncertain by about 0.02.
    assert np.mean(slopes) == pytest.approx(-0.3, abs=0.04)


def test_errors_that_grow_with_age_go_on_growing_past_the_oldest_clusters():
    scenario = RIGHT["growing_errors"]
    each = [errors_of(scenario, seed) for seed in range(6)]
    trends = [trend for errors in each for trend in (errors.age_trend, errors.mass_trend)]
    true = scenario.causes.pipeline.age.typical
    # Held level, they would be short by a quarter there.
    misses = np.array([trend(10.0, 4.0) / true(10.0, 4.0) - 1 for trend in trends])
    assert np.sqrt(np.mean(misses**2)) < 0.075
    for trend in trends:
        assert trend.levelled()(10.0, 4.0) == trend.levelled()(9.5, 4.0) < trend(10.0, 4.0)
        assert Trend.from_stored(trend.stored()) == trend
        assert "at 10" not in str(trend)


def test_errors_that_shrink_with_age_stay_level_past_the_oldest_clusters():
    scenario = RIGHT["equal_errors"].with_causes(pipeline=Pipeline(age=Errors(0.2, 0.1, age_slope=-0.2)))
    trend = errors_of(scenario, 0).age_trend
    assert trend(10.0, 4.0) == trend(9.5, 4.0)


def test_errors_that_level_off_before_the_oldest_clusters_stay_level():
    for seed in range(4):
        errors = errors_of(RIGHT["levelling_trend"], seed)
        for trend in (errors.age_trend, errors.mass_trend):
            assert trend(10.2, 4.0) == pytest.approx(0.4, rel=0.15)


def test_a_weak_trend_is_kept_and_an_older_fit_without_it_is_corrected():
    scenario = RIGHT["weak_trend"]
    sample = jaxcamf.read_sample(scenario.table(0), completeness=jaxcamf.Completeness(3.5), **scenario.read)
    light, heavy = sample.survey.scatter.mass_trend(8.0, np.array([3.6, 4.6]))
    assert np.log10(heavy / light) == pytest.approx(-0.12, abs=0.005)

    model = {"mass_loss": {"name": "none"}, "stellar_evolution": [1]}
    settings = {"likelihood": "poisson", "likelihood_settings": {}, "model": model}
    assert not corrections(sample, settings, 3)
    assert corrections(replace(sample, survey=replace(sample.survey, trended=None)), settings, 3)
