"""The standard fits of a table with masses alone, or ages alone."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, InputError
from jaxcamf.cli import inputs
from jaxcamf.cli.config import read_config
from tests import cases
from tests.cases import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
QUICK = {"ess": 400, "progress": False}


def masses_alone():
    log_mass = 3 + np.random.default_rng(0).exponential(1 / np.log(10), 400)
    return jaxcamf.read_sample({"logMass": log_mass}, mass="logMass", completeness=Completeness(3, rolloff=0))


def ages_alone():
    log_age = np.random.default_rng(0).uniform(7, 9, 400)
    return jaxcamf.read_sample({"logAge": log_age}, age="logAge", age_range=(7, 9))


def test_the_missing_quantity_is_refused_by_naming_the_command_that_works():
    with pytest.raises(InputError, match=r"only masses.* use mass.function"):
        jaxcamf.age_function(masses_alone())
    with pytest.raises(InputError, match=r"only ages.* use age.function"):
        jaxcamf.mass_function(ages_alone())
    with pytest.raises(InputError, match="has no masses"):
        jaxcamf.age_function(ages_alone(), initial_mass="schechter")


@pytest.mark.statistical
def test_masses_alone_give_the_closed_form_slope():
    sample = masses_alone()
    found = jaxcamf.mass_function(sample, forms="power-law", settings=cases.PLAIN, **QUICK)
    # Under a flat prior, −1 − α has a gamma distribution.
    rate = np.log(10) * np.sum(sample.log_mass - 3)
    draws = -1 - found.power_law.draws["alpha"]
    assert draws.mean() == pytest.approx(401 / rate, abs=0.01)
    assert draws.std() == pytest.approx(401**0.5 / rate, rel=0.15)
    assert len(jaxcamf.report.plot_mass_function_fit(found).lines) == 2


@pytest.mark.statistical
def test_ages_alone_give_the_slope_of_quadrature():
    sample = ages_alone()
    found = jaxcamf.age_function(sample, settings=cases.PLAIN, **QUICK)
    powers = np.linspace(-0.3, 0.3, 600)
    totals = 2 * np.sinh(np.log(10) * powers) / powers
    log_posterior = np.log(10) * powers * np.sum(sample.log_age - 8) - 400 * np.log(totals)
    expected = np.average(powers - 1, weights=np.exp(log_posterior - log_posterior.max()))
    assert found.result.names == ("slope",)
    assert found.result.draws["slope"].mean() == pytest.approx(expected, abs=0.008)
    assert jaxcamf.report.plot_age_function_fit(found).get_yscale() == "log"


@pytest.mark.statistical
@pytest.mark.long
def test_the_globular_clusters_match_quadrature(data):
    config = read_config(ROOT / "examples" / "globulars.toml", str(data / "globulars.csv"), {})
    options = {"forms": "lognormal,evolved-schechter", "settings": cases.PLAIN, **QUICK}
    answer = jaxcamf.mass_function(inputs.sample_of(config), **options).describe()
    assert answer["n_used"] == 146
    for form, name, expected in (
        ("evolved_schechter", "log_delta", [5.26, 5.38, 5.53]),
        ("evolved_schechter", "log_m_c", [5.76, 5.92, 6.11]),
        ("lognormal", "log_m_peak", [5.03, 5.08, 5.12]),
        ("lognormal", "width", [0.49, 0.52, 0.56]),
    ):
        found = [answer[form][name][key] for key in ("p16", "median", "p84")]
        np.testing.assert_allclose(found, expected, atol=np.ptp(expected) / 5, err_msg=name)
