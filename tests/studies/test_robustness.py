import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxcamf
from jaxcamf import Completeness, InputError
from jaxcamf.cli.config import read_config
from jaxcamf.cli.main import app
from jaxcamf.cli.variations import variations_of
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import RESULT
from jaxcamf.report.robustness import saved_robustness, with_robustness
from jaxcamf.studies.robustness import refit, shifts
from jaxcamf.studies.robustness.answer import Robustness
from jaxcamf.studies.robustness.outcome import Estimate, Merit, Outcome, Relation
from jaxcamf.studies.robustness.variations import STANDARD, DoesNotApply, Own
from tests import cases
from tests.compute.test_devices import job
from tests.studies.nested_toy import toy_study

BY_NAME = {variation.name: variation for variation in STANDARD}
CONFIG = """
source = "clusters.csv"
[catalogue]
age = "log_age"
mass = "log_mass"
age_range = [7, 9]
[completeness]
mass_limit = 3
"""
pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


def gaussian(mean, sd, ess=1e12, **more):
    return Estimate(*(mean + sd * np.array([-1.96, -1, 0, 1, 1.96])).tolist(), ess, **more)


def outcome(name, relation=Relation.OTHER_ASSUMPTION, faults=(), **quantities):
    return Outcome(name, name, relation, 100, quantities, faults)


def answer_of(original, *variations):
    blank = dict.fromkeys(original.quantities, "")
    return Robustness(original, variations, {}, (), blank, blank, None, "")


def test_chance_is_taken_in_quadrature_only_from_a_fit_that_knows_less():
    original = outcome("original", alpha=gaussian(-2, 0.03))
    nested = outcome("nested", Relation.FEWER_CLUSTERS, alpha=gaussian(-2.05, 0.05))
    other = outcome("other", alpha=gaussian(-1.96, 0.05))
    wild = outcome("wild", faults=("the chains disagree",), alpha=gaussian(0, 0.01))
    assert answer_of(original, nested, wild).systematic == {"alpha": pytest.approx(0.03)}
    assert answer_of(original, nested, other).largest_shifts["alpha"] == (pytest.approx(0.04), "other")
    assert math.isnan(answer_of(original, wild).systematic["alpha"])
    assert answer_of(original, wild).describe()["systematic"] == {"alpha": None}


def test_only_fewer_clusters_can_contradict():
    original = outcome("original", alpha=gaussian(-2, 0.03))
    far = gaussian(-2.3, 0.05)
    variations = [outcome(relation.value, relation, alpha=far) for relation in Relation]
    answer = answer_of(original, *variations)
    assert answer.contradicted == ["fewer clusters"]
    assert "CONTRADICT" in answer.findings[0] and "alpha from -2.000 to -2.300" in answer.findings[0]
    assert answer.tests[0].allowed == pytest.approx(stats.norm.isf(0.025))
    assert answer_of(replace(original, faults=("stuck",)), *variations).contradicted == []


def test_a_slope_that_steepens_gets_half_of_the_false_alarms():
    original = outcome("original", alpha=gaussian(-2, 0.03), gamma=gaussian(0.6, 0.03))

    def allowed(alpha):
        raised = outcome("raised", Relation.FEWER_CLUSTERS, alpha=gaussian(alpha, 0.05), gamma=gaussian(0.5, 0.05))
        return [test.allowed for test in answer_of(original, replace(raised, watched=("alpha",))).tests]

    assert allowed(-2.1) == pytest.approx(stats.norm.isf([0.025, 0.025 / 4]))
    assert allowed(-1.9) == pytest.approx(stats.norm.isf([0.025 / 4, 0.025 / 4]))


def test_a_limit_is_quoted_as_one_and_its_median_contradicts_nothing():
    def above(value, median):
        return gaussian(median, 0.7, bounded=False, limit={"side": ">", "value": value})

    original = outcome("original", log_m_c=above(5.8, 7.0))
    weaker = outcome("weaker", Relation.FEWER_CLUSTERS, log_m_c=above(5.2, 6.0))
    answer = answer_of(original, weaker, outcome("lost", log_m_c=gaussian(5.5, 1.7, bounded=False)))
    assert answer.contradicted == []
    assert (
        "log_m_c is > 5.80 at 95%; the weakest limit under a variation is > 5.20, from weaker; "
        "there is no such limit under lost."
    ) in answer.findings
    assert "$> 5.80$" in answer.to_latex() and "7.0" not in answer.to_latex()


def test_a_users_name_stays_text_and_a_page_gets_one_section(tmp_path):
    name = "<b>$x_1$ --seed & <!-- /robustness -->\n"
    answer = answer_of(outcome("original", alpha=gaussian(-2, 0.03)), outcome(name, alpha=gaussian(-2.1, 0.03)))
    assert r"$<$b$>$\$x\_1\$" in answer.to_latex() and name in answer.findings[-1]
    page = with_robustness(with_robustness("<h1>A</h1><h2>Sample</h2>B", answer), answer)
    assert page.count("How far the answer would move") == 1 and "<b>" not in page
    assert page.startswith("<h1>A</h1>") and page.endswith("<!-- /robustness -->\n<h2>Sample</h2>B")
    answer.save(tmp_path)
    assert Robustness.load(tmp_path).describe() == answer.describe()
    with pytest.raises(InputError, match="holds a study"):
        answer.save(tmp_path)


@pytest.mark.statistical
def test_the_nested_test_is_rarely_false_and_sees_a_half_complete_survey():
    rng = np.random.default_rng(0)
    false = sum(bool(toy_study(rng, 500, 5.0).contradicted) for _ in range(80))
    assert stats.binomtest(false, 80, shifts.FALSE_ALARM, alternative="greater").pvalue > 0.005
    assert np.mean([bool(toy_study(rng, 1000, 5.0, half_complete=3.6).contradicted) for _ in range(20)]) >= 0.8


def reasons(posterior):
    found = {}
    for variation in STANDARD:
        try:
            variation.posterior(posterior)
        except DoesNotApply as reason:
            found[variation.name] = str(reason)
    return found


def test_each_variation_says_whether_it_applies(galaxy):
    assert list(reasons(cases.plain(galaxy, model=cases.MODEL))) == ["level-trend"]
    given = reasons(cases.plain(galaxy, model=cases.MODEL, settings={"given_ages": True}))
    assert list(given) == ["level-trend", "bursts", "given-ages", "other-law"]
    by_age = cases.plain(galaxy, model=replace(cases.MODEL, mass_loss="mass-independent"), settings={"bursts": True})
    assert "alpha_mid" in reasons(by_age)["given-ages"] and "already" in reasons(by_age)["bursts"]


def test_the_other_law_keeps_what_was_said_of_the_parameters_that_stay():
    groups = jaxcamf.Groups(separate=["alpha"], pooled=["log_t0"])
    priors = {"gamma": 0.62, "log_m_c": jaxcamf.Uniform(4, 6), "log_t0_scatter": 0.1}
    original = cases.plain(cases.galaxies([60, 70, 80]), model=cases.MODEL, groups=groups, priors=priors)
    other = BY_NAME["other-law"].posterior(original)
    assert set(other.names) == {"alpha[g0]", "alpha[g1]", "alpha[g2]", "log_m_c", "alpha_mid", "log_t_mid"}
    assert other.priors == {"log_m_c": jaxcamf.Uniform(4, 6)}
    raised = BY_NAME["limit+0.1"].posterior(original)
    assert [x.survey.window.mass[0] for x in raised.sample.values()] == pytest.approx([3.1, 3.2, 3.3])
    assert raised.engine.prior == original.engine.prior


def power_law(n=1500):
    rng = np.random.default_rng(0)
    return {"log_age": rng.uniform(7, 9, n), "log_mass": 3 + rng.exponential(1 / math.log(10), n)}


def read(table, **options):
    return jaxcamf.read_sample(table, **{"age_range": (7, 9), "completeness": Completeness(3.0)} | options)


def test_a_users_variation_tests_the_data_only_if_it_narrows_the_window():
    table = power_law() | {"kind": np.arange(1500) % 2}
    window = {"mass_range": (3, 7), "rolloff": 0}
    original = cases.plain(read(table, **window), model=cases.MODEL)

    def relation(**options):
        own = Own("own", {"sample": read(table, **window | options)}, lambda sample: sample)
        return own.relation_to(original, own.posterior(original))

    assert relation(age_range=(7.5, 9)) is relation(completeness=Completeness(3.4)) is Relation.FEWER_CLUSTERS
    assert relation(where="kind == 1") is relation(age_range=(7.5, 9), mass_error=0.1) is Relation.OTHER_ASSUMPTION


@pytest.mark.statistical
def test_a_rate_stays_that_above_the_original_limit(fitted):
    answer = jaxcamf.robustness(fitted, only="limit+0.3", progress=False)
    (raised,) = answer.variations
    assert raised.converged and raised.n_used == np.sum(fitted.sample.log_mass >= 3.3)
    # Above the raised limit only half as many are born.
    before, after = (x.quantities["rate_above_limit"].logarithm() for x in (answer.original, raised))
    assert abs(after.median - before.median) < 3 * after.deviation < math.log(2)
    assert answer.original.quantities["alpha"].median == pytest.approx(np.median(fitted.draws["alpha"]))
    assert answer.contradicted == [] and "beta" not in answer.systematic


@pytest.fixture(scope="module")
def incomplete():
    """Half of the clusters within 0.2 dex of the limit are missed."""
    table = power_law()
    found = (table["log_mass"] > 3.2) | (np.arange(1500) % 2 == 0)
    table = {name: values[found].round(6) for name, values in table.items()}
    return table, jaxcamf.mass_function(read(table, rolloff=0), forms="power-law", ess=400, progress=False)


@pytest.mark.statistical
def test_missing_clusters_are_caught_and_each_fit_is_the_exact_posterior(incomplete):
    table, found = incomplete
    answer = jaxcamf.robustness(found, only=["limit+0.2", "bursts"], progress=False)
    assert answer.contradicted == ["limit+0.2"] and list(answer.skipped) == ["bursts"]
    assert "the stated limit is wrong" in repr(answer) and "mass_limit" in repr(answer)
    above = table["log_mass"][table["log_mass"] >= 3.2] - 3.2
    index = stats.gamma(len(above) + 1, scale=1 / (math.log(10) * above.sum()))
    alpha = answer.variations[0].quantities["alpha"]
    assert alpha.median == pytest.approx(-1 - index.median(), abs=0.35 * index.std())
    assert alpha.deviation == pytest.approx(index.std(), rel=0.25)


@pytest.mark.statistical
def test_a_failure_is_listed_and_a_later_call_makes_only_what_is_missing(incomplete, tmp_path, monkeypatch):
    _, found = incomplete
    options = {"only": "limit+0.1,limit+0.2", "checkpoint": tmp_path, "progress": False}
    fit = refit.Refit.__call__
    broken = [3.1]
    made = []

    def watched(self, engine, *arguments):
        lightest, _ = engine.sample.survey.window.mass
        made.append(lightest)
        if lightest in broken:
            raise RuntimeError("out of memory")
        return fit(self, engine, *arguments)

    monkeypatch.setattr(refit.Refit, "__call__", watched)
    first = jaxcamf.robustness(found, **options)
    assert [x.converged for x in first.variations] == [False, True]
    assert "limit+0.1 FAILED, and counts for nothing here: RuntimeError: out of memory." in first.findings
    broken.clear()
    made.clear()
    second = jaxcamf.robustness(found, **options)
    assert made == [3.1] and second.variations[0].converged and second.variations[1] == first.variations[1]
    short = jaxcamf.robustness(found, **options | {"only": "limit+0.2"}, sampler="mixture", ess=5000, max_draws=100)
    assert made == [3.1, 3.2] and "did NOT CONVERGE" in repr(short) and short.contradicted == []


@pytest.mark.statistical
def test_a_result_whose_likelihood_was_corrected_is_fitted_again(incomplete):
    _, found = incomplete
    stored = found.preferred
    draws = {"alpha": stored.draws["alpha"] + 1}
    old = replace(stored, draws=draws, metadata=stored.metadata | {"corrected": ["errors are each cluster's own"]})
    answer = jaxcamf.robustness(old, only="limit+0.2", progress=False)
    assert answer.original.quantities["alpha"].median == pytest.approx(np.median(draws["alpha"]) - 1, abs=0.01)
    assert "fitted again" in repr(answer) and "errors are each cluster's own" in repr(answer)


@pytest.fixture
def folder(incomplete, tmp_path):
    table, found = incomplete
    rows = np.column_stack([table["log_age"], table["log_mass"], 3 + 2 * (table["log_mass"] - 3)])
    np.savetxt(tmp_path / "clusters.csv", rows, "%.6f", ",", header="log_age,log_mass,log_other", comments="")
    found.save(tmp_path / "run")
    return tmp_path


@pytest.mark.statistical
def test_the_command_rereads_the_catalogue_and_leaves_the_result_alone(folder):
    config = folder / "own.toml"
    config.write_text(
        CONFIG
        + '[[variations]]\nname = "stretched"\n[variations.catalogue]\n'
        + 'mass = "log_other"\nmass_unit = "log_msun"\nmass_range = [3, 9.5]'
    )
    run = folder / "run" / "power_law"
    before = {path: path.read_bytes() for path in run.glob("[!.]*") if path.is_file()}
    Destination(run, RESULT).add({"report.html": b"<h2>Sample</h2>"})
    arguments = ["robustness", str(run.parent), "--config", str(config), "--only", "limit+0.2,stretched", "--json"]
    about = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)

    raised, stretched = about["variations"]
    assert about["contradicted"] == [raised["name"]] and stretched["converged"]
    # Log masses twice as far apart have half the index.
    index = -1 - about["original"]["quantities"]["alpha"]["median"]
    assert stretched["quantities"]["alpha"]["median"] == pytest.approx(-1 - index / 2, abs=0.02)
    assert about["systematic"]["alpha"] == pytest.approx(index / 2, abs=0.02)
    assert {path: path.read_bytes() for path in before} == before
    assert {path.suffix for path in (run / "robustness").glob("robustness.*")} == {
        ".json",
        ".csv",
        ".tex",
        ".pdf",
        ".png",
    }
    assert "CONTRADICT" in (run / "report.html").read_text(encoding="utf-8")

    stored = jaxcamf.load_result(run)
    later = replace(stored, sample_stats={"lp": stored.sample_stats["lp"] + 1})
    assert saved_robustness(stored, run).contradicted == about["contradicted"] and saved_robustness(later, run) is None

    assert "--resume" in CliRunner().invoke(app, arguments).exception.args[0]
    resumed = CliRunner().invoke(app, [*arguments[:-1], "--resume"], catch_exceptions=False).stdout
    assert "contradicted" in resumed and "set by stretched" in resumed


@pytest.mark.statistical
def test_a_rebuilt_report_keeps_the_section(incomplete, tmp_path, monkeypatch):
    result = incomplete[1].preferred
    monkeypatch.setattr("jaxcamf.report.gallery.of_result", lambda result: [])
    monkeypatch.setattr("jaxcamf.report.page._analyse_ahead", lambda result: None)
    jaxcamf.robustness(result, only="limit+0.2", progress=False).save(tmp_path / "robustness")
    page = jaxcamf.report.write_report(result, tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.index("<h2>Verdict") < page.index("CONTRADICT") < page.index("<h2>Sample")


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("base", "variation", "cause"),
    [
        (CONFIG, 'name = "a"\ncatalogue.mass = "none"', "the variation 'a': .*none"),
        (CONFIG, 'name = "a"\ncatalogue.agee = "x"', "the variation 'a': unknown key"),
        (CONFIG, 'catalogue.age = "x"', "needs a name"),
        (CONFIG.replace("= 3", "= 3.1"), 'name = "a"\ncatalogue.mass_error = 0.1', "another sample than was fitted"),
        (CONFIG + "rolloff = 0.1\non = true\n", 'name = "a"\ncatalogue.mass_error = 0.1', "another sample"),
        ("", 'name = "a"\ncatalogue.mass_error = 0.1', "needs the source"),
        ("", 'name = "a"', "changes nothing"),
        ("", 'name = "a"\nfit.ess = 100', "changes no assumption"),
        ("", 'name = "a"\nlikelihood.name = "kld"', "only poisson"),
        ("", 'name = "a"\npriors.gamma = 0.6', "the variation 'a': unknown parameter 'gamma'"),
        ("", 'name = "bursts"\nlikelihood.outliers = true', "is taken"),
        ("", 'name = "a"\npriors.alpha = -2\n[[variations]]\nname = "a"', "two"),
    ],
)
def test_a_variation_that_cannot_be_read_is_refused_before_any_fit(folder, base, variation, cause):
    (folder / "own.toml").write_text(f"{base}[[variations]]\n{variation}")
    with pytest.raises(InputError, match=cause):
        arguments = ["robustness", str(folder / "run"), "--config", str(folder / "own.toml")]
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert not list(folder.rglob("fit-*.json"))


@pytest.mark.statistical
def test_a_change_of_the_model_needs_no_catalogue(incomplete, tmp_path):
    result = incomplete[1].preferred
    (tmp_path / "own.toml").write_text(
        '[[variations]]\nname = "a"\nmodel.initial_mass = "schechter"\npriors.log_m_c = 5'
    )
    (changes,) = variations_of(read_config(tmp_path / "own.toml", None, {}), result).values()
    assert changes == {"model": replace(result.posterior.model, initial_mass="schechter"), "priors": {"log_m_c": 5}}


@pytest.mark.statistical
def test_what_is_no_poisson_result_is_refused(incomplete, tmp_path):
    result = incomplete[1].preferred
    settings = result.metadata["settings"] | {"likelihood": "kld"}
    with pytest.raises(InputError, match="kld, a score"):
        jaxcamf.robustness(replace(result, metadata=result.metadata | {"settings": settings}))
    with pytest.raises(InputError, match="unknown variation"):
        jaxcamf.robustness(result, only="limit+9")
    with pytest.raises(InputError, match="holds no result"):
        CliRunner().invoke(app, ["robustness", str(tmp_path)], catch_exceptions=False)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.statistical
@pytest.mark.long
def test_groups_are_varied_over_two_processes(incomplete, tmp_path):
    samples = {"whole": read(power_law(1000), rolloff=0), "holed": read(incomplete[0], rolloff=0)}
    groups = jaxcamf.Groups(separate=["alpha"])
    jaxcamf.mass_function(samples, forms="power-law", groups=groups, ess=200, progress=False).save(tmp_path)
    about = job(2, "robustness", tmp_path, "--only", "limit+0.2,no-oldest")
    raised, younger = about["variations"]
    assert raised["converged"] and younger["converged"] and about["contradicted"] == ["limit+0.2"]
    failed = [name for name, test in raised["tests"].items() if abs(test["sigmas"]) > test["allowed"]]
    assert failed == ["alpha[holed]"]


@pytest.mark.parametrize("parameters", [2, 30])
def test_the_merit_is_the_best_log_likelihood_less_the_parameters(parameters):
    draws = -100 - np.random.default_rng(0).chisquare(parameters, (200, 4, 100)) / 2
    values, errors = np.transpose([Merit.of(x) for x in draws])
    assert values.mean() == pytest.approx(-100 - parameters, abs=4 * values.std() / np.sqrt(200))
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.statistical
@pytest.mark.long
def test_a_law_that_the_data_reject_is_shown_and_sets_no_error(tmp_path):
    result = cases.fit(cases.plain(cases.galaxy(n=1000), model=cases.MODEL))
    answer = jaxcamf.robustness(result, only=["other-law", "errors-wider"], progress=False)
    other = answer.variations[-1]
    assert answer.rejected == ["other-law"] and "The data reject other-law" in repr(answer)
    assert "alpha" in other.quantities and "log_lifetime_1e4" not in other.quantities
    assert abs(other.quantities["alpha"].median + 2) > 2 * answer.systematic["alpha"]

    answer.save(tmp_path)
    assert Robustness.load(tmp_path) == answer
    stored = json.loads((tmp_path / "robustness.json").read_text()) | {"format_version": 1}
    for outcome in (stored["original"], *stored["variations"]):
        outcome.pop("merit", None)
    (tmp_path / "robustness.json").write_text(json.dumps(stored))
    assert Robustness.load(tmp_path).largest_shifts["alpha"].variation == "other-law"
