import numpy as np
import pytest
from scipy import stats

import jaxcamf
from tests import cases

MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
TRUTH = {"alpha": -2.0, "log_m_c": 3.8, "log_outlier_share": -0.7}
SHARE = 10**-0.7


def test_outliers_are_their_share_of_all_and_level_to_the_edges_of_the_window():
    sample = cases.galaxy(TRUTH, MODEL, n=20_000)
    assert len(sample) == pytest.approx(20_000, rel=0.04)
    # No cluster of the model is measured so far past its cutoff.
    heavy = sample.log_mass > 5.3
    assert heavy.sum() == pytest.approx(len(sample) * SHARE * 0.7 / 3, rel=4 / heavy.sum() ** 0.5)
    assert stats.kstest(sample.log_mass[heavy], stats.uniform(5.3, 0.7).cdf).pvalue > 1e-3
    assert stats.kstest(sample.log_age[heavy], stats.uniform(6.5, 3).cdf).pvalue > 1e-3


def test_outliers_lie_above_their_own_limits_and_in_each_group():
    rng = np.random.default_rng(0)
    limits = rng.uniform(3, 4, 200)
    table = {"log_age": rng.uniform(7, 9, 200), "log_mass": limits + 0.5 * rng.random(200), "limit": limits}
    options = {"age_error": 0.1, "mass_error": 0.1, "mass_range": (3, 7), "completeness": jaxcamf.Completeness("limit")}
    like = jaxcamf.read_sample(table | {"galaxy": ["a", "b"] * 100}, **options, by="galaxy")
    for sample in jaxcamf.simulate(TRUTH, like, model=MODEL, n=2000).values():
        assert np.all(sample.log_mass >= sample.mass_limit) and np.mean(sample.log_mass > 5.5) > SHARE / 4
