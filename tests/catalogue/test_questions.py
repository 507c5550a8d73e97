"""What only the user knows is asked for, and what the refusal suggests is accepted."""

import re
from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, InputError, JaxcamfWarning
from jaxcamf.checks.remedies import Remedies
from jaxcamf.checks.selection import refuse_limits_that_follow_ages
from jaxcamf.result.corrections import corrections
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
EXACT = {"age_error": 0, "mass_error": 0}


def clusters(count=1000, seed=0, least=3.699, ages=(7.0, 8.301)):
    """A constant rate, and dN/dm ∝ m⁻²."""
    rng = np.random.default_rng(seed)
    log_age = np.log10(rng.uniform(*10 ** np.array(ages), count))
    return {"log_age": log_age, "log_mass": least + rng.exponential(1 / np.log(10), count).clip(max=3.5)}


def questions(table, **options):
    return " ".join(jaxcamf.read_sample(table, **EXACT | options).provenance.questions)


def test_a_fit_needs_the_completeness_and_suggests_a_limit():
    sample = jaxcamf.read_sample(clusters(), **EXACT)
    with pytest.raises(InputError, match="completeness is not stated"):
        jaxcamf.Posterior(sample, model=cases.MODEL)
    with pytest.raises(InputError, match="completeness is not stated"):
        jaxcamf.mass_function(sample, progress=False)
    with pytest.warns(JaxcamfWarning, match="completeness is not stated"):
        jaxcamf.Posterior(sample, "kld", model=cases.MODEL)
    assert 3.7 <= float(re.search(r"--mass-limit ([\d.]+\d)", sample.provenance.questions[0])[1]) <= 3.9


@pytest.mark.parametrize(
    "options",
    [
        {"completeness": Completeness(3.7)},
        {"mass_range": (3.7, 8)},
        {"where": "log_mass > 3.7"},
        {"magnitude_limit": -4},
        {"area": lambda log_age, log_mass: log_mass},
        {"area": "reach"},
        {"age": "log_age", "mass_error": None},
    ],
)
def test_each_way_of_stating_it(options):
    table = clusters() | {"reach": np.linspace(1, 2, 1000)}
    assert not questions(table, **options)
    assert questions(table, area=5.0)


def test_groups_and_a_written_sample_are_asked_too(tmp_path):
    table = clusters() | {"galaxy": np.resize(["a", "b"], 1000)}
    grouped = jaxcamf.read_sample(table, **EXACT, by="galaxy")
    single = jaxcamf.read_sample(table, **EXACT)
    jaxcamf.write_sample(single, tmp_path / "one.csv")
    jaxcamf.write_sample(grouped, tmp_path / "two.csv")
    written = [jaxcamf.read_sample(tmp_path / name) for name in ("one.csv", "two.csv")]
    for sample in (grouped, {"a": single, "b": single.subset(np.arange(50))}, *written):
        with pytest.raises(InputError, match="completeness is not stated"):
            jaxcamf.Posterior(sample, model=cases.MODEL)
    assert not jaxcamf.read_sample(tmp_path / "one.csv", completeness=Completeness(3.8)).provenance.questions


def test_the_default_window_ends_at_the_data():
    table = clusters()
    sample = jaxcamf.read_sample(table, **EXACT, completeness=Completeness(3.7, on="true"))
    window = sample.survey.window
    assert sample.inside.all()
    np.testing.assert_allclose(window.age, [table["log_age"].min(), table["log_age"].max()], atol=1e-6)
    assert window.mass[0] == pytest.approx(table["log_mass"].min(), abs=1e-6)
    assert window.mass[1] >= table["log_mass"].max() + 0.5


@pytest.mark.statistical
@pytest.mark.long
def test_a_table_that_ends_at_200_myr_shows_no_disruption():
    sample = jaxcamf.read_sample(clusters(1500), **EXACT, completeness=Completeness(3.7))
    slope = jaxcamf.age_function(sample, ess=400, progress=False).result.draws["slope"]
    assert abs(slope.mean()) < 3 * slope.std() < 0.2


@pytest.mark.parametrize(("oldest", "is_corrected"), [(8.4, True), (8.301, False)])
def test_an_older_fit_whose_window_ended_in_an_empty_strip_is_corrected(oldest, is_corrected):
    sample = jaxcamf.read_sample(clusters(), **EXACT, completeness=Completeness(3.7))
    window = replace(sample.survey.window, age=(7.0, oldest))
    sample = replace(sample, survey=replace(sample.survey, window=window))
    model = {"mass_loss": {"name": "none"}, "stellar_evolution": [1]}
    settings = {"likelihood": "poisson", "likelihood_settings": {}, "model": model}
    assert bool(corrections(sample, settings, 3)) == is_corrected


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_that_the_old_clusters_do_not_reach(seed):
    table = clusters(30_000, seed, least=3.5, ages=(7, 9.3))
    seen = table["log_mass"] > 3.5 + 0.7 * (table["log_age"] - 8.3)
    table = {name: values[seen][:1000] for name, values in table.items()}
    asked = questions(table, completeness=Completeness(3.5))
    ages = tuple(map(float, re.search(r"--age-range ([\d.]+) ([\d.]+\d)", asked).groups()))
    assert 8.1 <= ages[1] <= 8.45
    assert not questions(table, completeness=Completeness(3.5), age_range=ages)
    assert not questions(table, completeness=Completeness(3.5, fade_slope=0.7, fade_age=8.3))
    suggested = float(re.search(r"--mass-limit ([\d.]+\d)", questions(table))[1])
    assert suggested > 3.9 and not questions(table, completeness=Completeness(suggested))


@pytest.mark.parametrize("gamma", [0.62, 1.0])
@pytest.mark.parametrize("lifetime_at_limit", [7.5, 8.5])
def test_dissolution_is_not_taken_for_a_limit(gamma, lifetime_at_limit):
    for seed in range(5):
        born = clusters(400_000, seed, least=3.5, ages=(7, 9.5))
        left = 10 ** (gamma * (born["log_mass"] - 3.5)) - 10 ** (born["log_age"] - lifetime_at_limit)
        alive = np.flatnonzero(left > 1)[:2000]
        table = {"log_age": born["log_age"][alive], "log_mass": 3.5 + np.log10(left[alive]) / gamma}
        assert not questions(table, completeness=Completeness(3.5))


@pytest.mark.parametrize(
    ("mass", "others", "named"),
    [
        ("logMass", ["e_logMass"], "e_logMass"),
        ("logM", ["e_logM", "E_logM"], "e_logM,E_logM"),
        ("logMass", ["logMass16", "logMass84"], "logMass16,logMass84"),
        ("log_mass_best", ["log_mass_min", "log_mass_max"], "log_mass_min,log_mass_max"),
        ("logM", ["mass_err"], "mass_err"),
        ("logM", ["e_logL", "e_MV", "logM2", "Rmax"], None),
    ],
)
def test_errors_that_were_not_named(mass, others, named):
    table = {mass: clusters(50)["log_mass"]} | dict.fromkeys(others, np.full(50, 0.1))
    options = {"mass": mass, "mass_unit": "log_msun", "completeness": Completeness(3.7), "age_error": None}
    asked = questions(table, **options, mass_error=None)
    assert f"--mass-error {named}," in asked if named else not asked
    assert not questions(table, **options)


def test_a_cut_on_the_mass_in_another_unit_closes_the_window():
    rng = np.random.default_rng(0)
    log_mass = 3 + rng.exponential(0.43, 800)
    rows = {"log_age": rng.uniform(7, 9, 800), "log_mass": log_mass, "in_thousands": 10 ** (log_mass - 3)}
    sample = jaxcamf.read_sample(rows, age_error=0, mass_error=0, where="in_thousands > 2 and in_thousands < 20")
    assert sample.survey.window.mass == pytest.approx((np.log10(2e3), np.log10(2e4)), abs=0.03)
    assert sample.inside.all() and not sample.survey.open_top and not sample.provenance.warnings


def test_limits_that_follow_the_ages_are_refused_only_where_ages_are_counted():
    rng = np.random.default_rng(0)
    log_age = rng.uniform(7, 9, 300)
    limit = 3 + 0.3 * (log_age - 7) + 0.1 * rng.random(300)
    table = {"log_age": log_age, "log_mass": limit + rng.exponential(0.43, 300), "limit": limit}
    sample = jaxcamf.read_sample(table, completeness=jaxcamf.Completeness("limit", rolloff=0))
    with pytest.raises(jaxcamf.InputError, match=r"limits in 'limit' follow the ages.*given.ages.*fade_slope"):
        jaxcamf.fit(jaxcamf.Posterior(sample, model=cases.MODEL), progress=False)
    given = jaxcamf.Posterior(sample, model=cases.MODEL, settings={"given_ages": True}).engine
    refuse_limits_that_follow_ages(given, Remedies.of(given))
