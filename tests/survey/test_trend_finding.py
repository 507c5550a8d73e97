"""On catalogues from the simulator of causes, whose errors are drawn before any selection."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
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
