"""The further forms of the standard fits, on catalogues drawn with NumPy."""

import itertools
import json
import re

import numpy as np
import pytest
from scipy.special import logsumexp
from typer.testing import CliRunner

import jaxcamf
from jaxcamf import Completeness, Groups, InputError
from jaxcamf.checks.expected import Counts
from jaxcamf.cli.main import app
from jaxcamf.studies.standard.counts import heaviest_expected, number_above
from jaxcamf.studies.standard.fitter import Fitter, prepared
from jaxcamf.studies.standard.forms import MASS_FORMS, chosen_forms

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
QUICK = {"ess": 300, "progress": False}


def draw_logs(shape, low, high, count, rng):
    """log10 of values whose density per unit value is `shape`."""
    edges = np.linspace(low, high, 10_001)
    middles = 10 ** ((edges[1:] + edges[:-1]) / 2)
    below = np.append(0, np.cumsum(shape(middles) * middles))
    return np.interp(rng.random(count), below / below[-1], edges)


def catalogue(per_mass=lambda m: m**-2, per_age=lambda t: 1 / t, count=800, limit=3.5, seed=0):
    rng = np.random.default_rng(seed)
    table = {"log_age": 6 + draw_logs(per_age, 1, 3.5, count, rng), "log_mass": draw_logs(per_mass, 3.5, 8, count, rng)}
    return jaxcamf.read_sample(table, age_range=(7, 9.5), completeness=Completeness(limit))


def assert_wins_and_recovers(found, form, truth):
    assert all(result.converged for result in found.fits.values())
    assert max(found.log_evidence, key=found.log_evidence.get) == found.describe()["preferred"] == form
    for name, value in truth.items():
        draws = found.fits[form].draws[name]
        assert abs(draws.mean() - value) < 3.5 * draws.std(), name


def test_forms_are_named_in_a_list_or_with_commas():
    for names in ("spline, evolved_schechter,spline", ["evolved-schechter", "spline"]):
        assert [form.key for form in chosen_forms(names, MASS_FORMS)] == ["evolved_schechter", "spline"]
    for analyse, forms, message in (
        (jaxcamf.mass_function, "broken", "unknown form 'broken' in .*forms.*; choose from power-law, schechter"),
        (jaxcamf.age_function, "lognormal", "choose from power-law, tapered, broken"),
        (jaxcamf.mass_function, ",", "names no form"),
    ):
        with pytest.raises(InputError, match=message):
            analyse(catalogue(), forms=forms)


def binned(number_heavier, edges):
    expected = -np.diff(number_heavier(edges))[None, None]
    return [Counts(np.array([7.0, 8.0]), edges, expected[0], expected, 0 * expected[0], 0 * expected[0])]


def test_the_number_above_a_mass_is_exact_for_a_power_law_up_to_the_windows_end():
    def number_heavier(log_mass):
        return 1e6 * (10.0**-log_mass - 1e-5)

    log_mass = np.linspace(3, 5, 77)
    found = number_above(binned(number_heavier, np.linspace(3, 5, 21)), log_mass)
    np.testing.assert_allclose(found[0], number_heavier(log_mass), atol=1e-8)


def test_the_heaviest_of_a_flat_function_that_is_cut_above_lies_at_the_cut():
    masses = np.linspace(3, 4.999, 800)
    found = heaviest_expected(binned(lambda log_mass: 400 * (5 - log_mass), np.linspace(3, 5, 21)), masses)
    expected = [3 + 2 * chance ** (1 / 800) for chance in (0.16, 0.5, 0.84)] + [(1.999 / 2) ** 800]
    np.testing.assert_allclose([found[name] for name in ("p16", "median", "p84", "chance")], expected, atol=1e-6)


def fitter(sample, priors=None, groups=None):
    return Fitter("mass-function", prepared(sample), priors or {}, {"given_ages": True}, groups, 1.0, {})


def test_another_mass_limit_gives_the_same_model_and_prior():
    fitters = [fitter(catalogue(limit=limit)) for limit in (3.5, 3.7)]
    first, second = (each.posterior(each.model(initial_mass="schechter")) for each in fitters)
    assert first.model == second.model and first.engine.prior == second.engine.prior


def test_each_form_takes_the_priors_and_groups_of_its_own_parameters():
    galaxies = {name: catalogue(count=60, seed=seed) for seed, name in enumerate("abc")}
    priors = {"log_m_c_mean": jaxcamf.Uniform(4, 6), "width": 0.5}
    shared = fitter(galaxies, priors, Groups(separate="alpha", pooled="log_m_c"))
    models = [shared.model(initial_mass=name) for name in ("power-law", "evolved-schechter", "lognormal")]
    power_law, evolved, lognormal = (shared.posterior(model, models) for model in models)
    allowances = re.compile("outlier|rolloff|burst|history|count_ratio")
    own = [{name for name in each.names if not allowances.search(name)} for each in (power_law, lognormal)]
    assert own == [{"alpha[a]", "alpha[b]", "alpha[c]"}, {"log_m_peak"}]
    assert {"log_delta", "log_m_c_mean", "log_m_c[a]"} < set(evolved.names)
    with pytest.raises(InputError, match="unknown parameter 'width'"):
        jaxcamf.mass_function(catalogue(), priors={"width": 0.5})
    with pytest.raises(InputError, match="cannot vary alpha_pivot"):
        jaxcamf.mass_function(galaxies, forms="spline", groups=Groups(separate="alpha_pivot"))


def lognormal(m, peak=5.0, width=0.5):
    return np.exp(-0.5 * ((np.log10(m) - peak) / width) ** 2) / m


def evolved_schechter(m, log_delta=5.4, log_m_c=5.9):
    return (m + 10**log_delta) ** -2 * np.exp(-m / 10**log_m_c)


def log_evidence(shape, firsts, seconds, prior_area, log_mass):
    """By quadrature over two flat parameters of dN/dm = `shape`, for masses in the window from 3.5 to 8.5."""
    grid = np.linspace(3.5, 8.5, 501)
    log_likelihoods = []
    for first, second in itertools.product(firsts, seconds):
        total = np.trapezoid(shape(10**grid, first, second) * 10**grid, grid)
        log_likelihoods.append(np.log(shape(10**log_mass, first, second) * 10**log_mass / total).sum())
    return logsumexp(log_likelihoods) + np.log(np.diff(firsts)[0] * np.diff(seconds)[0] / prior_area)


@pytest.mark.statistical
@pytest.mark.long
def test_the_command_fits_saves_and_draws_the_forms_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample = catalogue(lognormal)
    np.savetxt("s.csv", np.c_[sample.log_age, sample.log_mass], "%.5f", ",", header="logAge,logMass", comments="")
    arguments = "s.csv --age logAge --mass logMass --mass-limit 3.5 --no-outliers --ess 300 --out o --json"
    run = CliRunner().invoke(app, ["mass-function", *arguments.split(), "--forms", "lognormal,evolved-schechter"])
    assert run.exit_code == 0, run.output
    answer = json.loads(run.stdout)
    assert list(answer["log_evidence"]) == ["lognormal", "evolved_schechter"] and answer["preferred"] == "lognormal"
    assert answer["truncated"] is answer["log_bayes_factor"] is None
    odds = log_evidence(lognormal, np.linspace(4.8, 5.2, 41), np.linspace(0.4, 0.6, 21), 7 * 1.85, sample.log_mass)
    odds -= log_evidence(evolved_schechter, np.linspace(4.8, 5.7, 46), np.linspace(5.4, 7, 41), 4 * 5, sample.log_mass)
    assert -np.diff(list(answer["log_evidence"].values())) == pytest.approx(odds, abs=0.15)
    assert answer["lognormal"]["log_m_peak"]["median"] == pytest.approx(5, abs=3.5 * 0.5 / 800**0.5)
    assert answer["lognormal"]["width"]["median"] == pytest.approx(0.5, abs=3.5 * 0.5 / 1600**0.5)
    stored = jaxcamf.load_result("o/evolved_schechter")
    assert stored.metadata["settings"]["command"] == {"name": "mass-function", "form": "evolved-schechter"}
    assert stored.posterior.names == ("log_delta", "log_m_c") and (tmp_path / "o" / "mass_function.png").exists()


@pytest.mark.statistical
@pytest.mark.slow
def test_the_evolved_schechter_function_wins_when_it_is_true():
    sample = catalogue(evolved_schechter)
    found = jaxcamf.mass_function(sample, forms="schechter,lognormal,evolved-schechter", **QUICK)
    assert_wins_and_recovers(found, "evolved_schechter", {"log_delta": 5.4, "log_m_c": 5.9})


@pytest.mark.statistical
@pytest.mark.slow
def test_the_spline_follows_a_bump_and_wins():
    def bump(m):
        return m**-2 * (1 + 3 * np.exp(-0.5 * ((np.log10(m) - 4.75) / 0.3) ** 2))

    found = jaxcamf.mass_function(catalogue(bump), forms="schechter,spline", **QUICK)
    assert_wins_and_recovers(found, "spline", {})
    band = {name: np.array(column) for name, column in found.local_slope.items()}
    mass = 10 ** band["log_mass"]
    true_slope = np.log(bump(mass * 1.001) / bump(mass)) / np.log(1.001)
    assert np.all(np.abs(band["median"] - true_slope) < 3.5 * (band["p84"] - band["p16"]) / 2)
    assert len(jaxcamf.report.plot_mass_function_fit(found).figure.axes) == 3
    assert found.findings[1].startswith("Spline: a local slope of")


@pytest.mark.statistical
@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "per_age", "truth"),
    [
        (
            "broken",
            lambda t: np.where(t < 100, (t / 100) ** -0.2, (t / 100) ** -1.5),
            {"slope": -0.2, "old_slope": -1.5, "log_t_break": 8},
        ),
        ("tapered", lambda t: t**-0.5 * np.exp(-t / 10**2.7), {"slope": -0.5, "log_t_taper": 8.7}),
    ],
)
def test_a_form_of_the_ages_wins_when_it_is_true(form, per_age, truth, tmp_path):
    found = jaxcamf.age_function(catalogue(per_age=per_age), forms="power-law,broken,tapered", **QUICK)
    assert_wins_and_recovers(found, form, truth)
    assert found.describe()["slope"] == found.describe()["power_law"]["slope"]
    found.save(tmp_path)
    assert jaxcamf.load_result(tmp_path / form).metadata["settings"]["command"]["form"] == form
    assert jaxcamf.load_result(tmp_path).names == found.result.names
    labels = jaxcamf.report.plot_age_function_fit(found).get_legend_handles_labels()[1]
    assert labels == ["power law", "tapered power law", "broken power law", "catalogue"]


@pytest.mark.statistical
@pytest.mark.long
def test_a_limit_that_fades_with_true_age_takes_the_history_from_the_ages(tmp_path):
    """Under a constant rate, α would be about 0.14 too steep: 9 of this catalogue's errors."""
    rng = np.random.default_rng(0)
    log_age = rng.uniform(6, 10, 28_000)
    log_mass = 3 + rng.exponential(1 / np.log(10), len(log_age))
    seen = log_mass > 3 + 0.7 * np.maximum(log_age - 7, 0)
    table = {"log_age": rng.normal(log_age[seen], 0.2), "log_mass": rng.normal(log_mass[seen], 0.1)}
    limit = Completeness(3.0, 0.7, 7.0, on="true")
    options = {"age_error": 0.2, "mass_error": 0.1, "age_range": (7, 9), "mass_range": (2, 8.5)}
    sample = jaxcamf.read_sample(table, **options, completeness=limit)
    jaxcamf.mass_function(sample, forms="power-law", **QUICK).save(tmp_path)
    stored = jaxcamf.load_result(tmp_path / "power_law")
    assert abs(stored.draws["alpha"].mean() + 2) < 3 * stored.draws["alpha"].std()
    rates = stored.posterior.model.formation.rate(dict(stored.posterior.engine.prior.fixed), np.array([10.0, 1000.0]))
    assert np.log10(rates[1] / rates[0]) / 2 == pytest.approx(-1, abs=0.15)
