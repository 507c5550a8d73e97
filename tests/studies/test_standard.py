import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness
from tests import cases

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
M51 = {"age": "logA", "mass": "logM", "age_unit": "log_yr", "mass_unit": "log_msun"}
PLAINLY = {"settings": cases.PLAIN, "progress": False}
"""The quadratures and the published fits allow for no bursts, outliers or roll-off."""


def assert_percentiles(found, expected):
    """To a fifth of the 68% interval."""
    np.testing.assert_allclose([found[x] for x in ("p16", "median", "p84")], expected, atol=np.ptp(expected) / 5)


@pytest.mark.long
def test_the_mass_function_of_m33_matches_quadrature(data, tmp_path):
    limit = Completeness("log_m50", rolloff=0.166, keep_above=0.5)
    sample = jaxcamf.read_sample(data / "m33_limits.csv", age_range=(7, 8.5), completeness=limit)
    found = jaxcamf.mass_function(sample, **PLAINLY)
    about = found.describe()
    assert (about["n_used"], about["truncated"]) == (610, True)
    assert_percentiles(about["schechter"]["alpha"], [-2.30, -2.17, -2.03])
    assert_percentiles(about["schechter"]["log_m_c"], [4.09, 4.23, 4.40])
    assert about["log_bayes_factor"] == pytest.approx(6.5, abs=0.3)
    assert about["heaviest"]["power_law"]["chance"] < 0.05 < about["heaviest"]["schechter"]["chance"]
    found.save(tmp_path)
    assert jaxcamf.load_result(tmp_path / "schechter").names == ("alpha", "log_m_c")
    assert len(jaxcamf.report.plot_mass_function_fit(found).lines) == 3


@pytest.mark.long
@pytest.mark.parametrize(
    ("ages", "limit", "count", "alpha", "log_odds"),
    [
        ((6, 6.995), 3.495, 962, [-2.137, -2.101, -2.066], 13.0),
        ((6.995, 7.995), 3.895, 347, [-2.097, -2.040, -1.985], 8.5),
        # The table lists one of its 638 twice, in rows 3611 and 3614.
        ((7.995, 8.605), 3.995, 637, [-2.226, -2.178, -2.132], 8.4),
    ],
)
def test_the_mass_function_of_m51_matches_quadrature(data, ages, limit, count, alpha, log_odds):
    sample = jaxcamf.read_sample(
        data / "chandar2016_m51.mrt", **M51, age_range=ages, completeness=Completeness(limit, rolloff=0)
    )
    about = jaxcamf.mass_function(sample, **PLAINLY).describe()
    assert about["n_used"] == count and about["log_bayes_factor"] == pytest.approx(log_odds, abs=0.3)
    assert_percentiles(about["power_law"]["alpha"], alpha)


def test_the_age_function_of_m51_matches_quadrature(data):
    options = {"age_range": (6, 8.605), "completeness": Completeness(4.495, rolloff=0)}
    found = jaxcamf.age_function(jaxcamf.read_sample(data / "chandar2016_m51.mrt", **M51, **options), **PLAINLY)
    assert found.describe()["n_used"] == 299
    assert_percentiles(found.describe()["slope"], [-0.647, -0.609, -0.571])
    assert jaxcamf.report.plot_age_function_fit(found).get_yscale() == "log"


def test_a_pure_power_law_gives_a_lower_limit_and_its_closed_form_heaviest_cluster():
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none")
    sample = cases.galaxy({"alpha": -2}, model, n=100, age_error=0, mass_error=0, mass_range=(3, 9), rolloff=0)
    found = jaxcamf.mass_function(sample, **PLAINLY)
    limit = found.schechter.metadata["limits"]["log_m_c"]
    assert not found.truncated and limit["side"] == ">"
    assert sample.log_mass.max() - 1 < limit["value"] < np.percentile(found.schechter.draws["log_m_c"], 5)
    assert "at 95%" in found.findings[1] and r"at 95\%" in found.schechter.to_latex()
    slope = 1 + np.median(found.power_law.draws["alpha"])
    assert found.heaviest["power_law"]["median"] == pytest.approx(
        3 + np.log10(np.log(2) / len(sample)) / slope, abs=0.1
    )
