"""What a fit allows for with no options, how that is switched off, and where it gives way."""

import json
import shutil
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxcamf
from jaxcamf import Completeness, Groups, Model, Posterior
from jaxcamf.analysis import Point
from jaxcamf.cli import inputs
from jaxcamf.cli.config import read_config
from jaxcamf.cli.variations import variations_of
from jaxcamf.studies.robustness.changes import changed
from jaxcamf.studies.robustness.variations import RaisedLimit
from jaxcamf.survey.doubted_limit import rolloff_of
from jaxcamf.survey.selection.rolloff import AS_STATED_BELOW
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
MODEL = Model(initial_mass="power-law", mass_loss="none")
BURSTS = {"burst_scatter", "history_scatter", "burst_length", "log_count_ratio"}
OUTLIERS = {"log_outlier_share"}
ROLLOFF = {"rolloff_midpoint", "log_rolloff_width"}
GIVEN = {"given_ages": True}


def table(count=600, seed=0, share=lambda log_mass: 1.0):
    """A power law of slope −2 above log mass 3, of which that `share` is found."""
    rng = np.random.default_rng(seed)
    log_mass = 3 + rng.exponential(1 / np.log(10), count)
    found = rng.random(count) < share(log_mass)
    columns = {"log_age": np.log10(rng.uniform(1e7, 1e9, count)), "log_mass": log_mass}
    columns |= {"limit": rng.uniform(2.8, 3.2, count), "reach": 10 ** (0.3 * log_mass + rng.normal(0, 0.1, count))}
    return {name: values[found] for name, values in columns.items()}


def read(columns=None, **options):
    options = {"completeness": Completeness(3), "age_range": (7, 9), "age_error": 0, "mass_error": 0} | options
    return jaxcamf.read_sample(table() if columns is None else columns, **options)


def added(sample, model=MODEL, **options):
    posterior = Posterior(sample, model=model, **options)
    return set(posterior.names) - {parameter.name for parameter in posterior.model.parameters}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"completeness": Completeness(3, fade_slope=0.1)},
        {"completeness": Completeness("limit")},
        {"completeness": Completeness(3, on="true"), "mass_error": 0.1},
        {"completeness": None, "mass_range": (3, 7)},
        {"completeness": None, "magnitude_limit": -2.0},
    ],
    ids=["level", "fading", "own", "true", "window", "magnitude"],
)
def test_every_stated_limit_is_doubted_unless_the_rolloff_is_0(options):
    assert added(read(**options)) == BURSTS | OUTLIERS | ROLLOFF
    assert added(read(**options, rolloff=0)) == BURSTS | OUTLIERS


def test_each_default_has_its_switch():
    assert added(read(), settings={"bursts": False}) == OUTLIERS | ROLLOFF
    assert added(read(), settings={"outliers": False}) == BURSTS | ROLLOFF
    assert added(read(completeness=Completeness(3, rolloff=0)), settings=cases.PLAIN) == set()


def test_a_default_gives_way_to_what_covers_it():
    assert added(read(), settings=GIVEN) == OUTLIERS | ROLLOFF
    for options in (
        {"completeness": Completeness(3, rolloff=0.1)},
        {"completeness": Completeness(3, rolloff=0.1, fit="mass_limit")},
        {"completeness": lambda log_age, log_mass: expit(10 * (log_mass - 3))},
        {"area": "reach"},
    ):
        assert not added(read(**options)) & ROLLOFF
    for form in ("lognormal", "evolved-schechter", "spline"):
        assert not added(read(), Model(initial_mass=form, mass_loss="none")) & ROLLOFF
    assert added(jaxcamf.simulate("gaia", n=100), Model()) == BURSTS | OUTLIERS
    assert added(read(), likelihood="kld") == set()


def test_a_width_needs_a_limit_in_mass_and_is_said_once():
    assert read(rolloff=0.2).selection.completeness.rolloff == 0.2
    with pytest.raises(jaxcamf.InputError, match="only `rolloff=0`"):
        read(completeness=None, mass_range=(3, 7), rolloff=0.2)
    with pytest.raises(jaxcamf.InputError, match="already"):
        read(completeness=Completeness(3, rolloff=0.1), rolloff=0)


@pytest.mark.parametrize("rolloff", [None, 0])
def test_a_written_sample_keeps_its_doubt(rolloff, tmp_path):
    jaxcamf.write_sample(read(rolloff=rolloff), tmp_path / "sample.csv")
    assert (added(jaxcamf.read_sample(tmp_path / "sample.csv")) >= ROLLOFF) == (rolloff is None)
    assert not added(jaxcamf.read_sample(tmp_path / "sample.csv", rolloff=0)) & ROLLOFF


def test_many_groups_keep_their_table_and_few_keep_every_parameter():
    samples = {f"g{i}": read(table(40, i)) for i in range(30)}
    many = Posterior(samples, model=MODEL, groups=Groups(pooled="alpha"))
    assert {name.split("[")[0] for name in many.names} == {"alpha", "alpha_mean", "alpha_scatter"}
    assert many.settings["bursts"] and many.settings["outliers"] and many.priors["log_outlier_share"] == -3
    assert added(samples) == BURSTS - {"log_count_ratio"} | OUTLIERS | ROLLOFF
    assert added({name: samples[name] for name in ("g0", "g1")}) > ROLLOFF | {"log_count_ratio[g1]"}


def log_likelihoods(sample, midpoints, width=0.1, alpha=-2.1):
    posterior = Posterior(sample, model=MODEL, settings=cases.PLAIN | GIVEN)
    thetas = np.array([[alpha, midpoint, np.log10(width)] for midpoint in midpoints])
    with jax.enable_x64(True):
        return np.asarray(cases.mapped(posterior.log_prob, thetas))


def test_the_rolloff_is_a_logistic_whose_lower_half_changes_nothing():
    sample = read(mass_range=(3, 8))
    found = log_likelihoods(sample, [-1.1, AS_STATED_BELOW, -0.3, 0.0, 0.3])
    edges = np.linspace(3, 8, 20_001)
    masses = (edges[1:] + edges[:-1]) / 2

    def change(midpoint):
        kept = np.average(expit((masses - midpoint - 3) / 0.1), weights=10 ** (-1.1 * masses))
        return np.log(expit((sample.log_mass - midpoint - 3) / 0.1) / kept).sum()

    assert found[1] == pytest.approx(found[0], abs=1e-6)
    np.testing.assert_allclose(found[2:] - found[0], [change(x) for x in (-0.3, 0.0, 0.3)], atol=0.1)


def test_a_sharp_rolloff_takes_rounded_masses_as_they_are_listed():
    columns = table(2000)
    columns["log_mass"] = np.round(columns["log_mass"] - 0.05, 1)
    sample = read(columns, mass_range=(3, 8))
    found = log_likelihoods(sample, [-1.1, -0.05], width=0.031, alpha=-2.0)
    cells = np.arange(3, 8.01, 0.1)
    kept = np.average(expit((cells - 2.95) / 0.031), weights=10**-cells)
    assert found[1] - found[0] == pytest.approx(np.log(expit((sample.log_mass - 2.95) / 0.031) / kept).sum(), abs=0.1)


def test_values_and_gradients_are_finite_over_the_whole_prior():
    posterior = Posterior(cases.galaxy(n=200), model=cases.MODEL)
    points = np.random.default_rng(0).choice([-5.0, -1.0, 0.0, 1.0, 5.0], (200, len(posterior.names)))
    for bits in (32, 64):
        with jax.enable_x64(bits == 64):
            values, slopes = cases.mapped(jax.value_and_grad(posterior.log_density), points)
        assert np.isfinite(values).all() and np.isfinite(slopes).all()


def test_a_rolloff_is_simulated_and_evaluated():
    truth = {"alpha": -2.0, "rolloff_midpoint": 0.2, "log_rolloff_width": -1.0}
    sample = jaxcamf.simulate(truth, read(), model=MODEL, n=3000)
    masses = np.arange(3.0005, 8, 0.001)
    expected = np.average(masses < 3.2, weights=10**-masses * expit((masses - 3.2) / 0.1))
    assert np.mean(sample.log_mass < 3.2) == pytest.approx(expected, abs=0.025)

    def evaluated(params):
        return jaxcamf.evaluate(sample, params, "poisson", model=MODEL)

    assert evaluated(truth)["log_likelihood"] > evaluated({"alpha": -2.0})["log_likelihood"] + 50
    assert evaluated(truth)["beta"] == pytest.approx(sample.provenance.truth["beta"], rel=0.06)


@pytest.mark.long
def test_an_older_checkpoint_names_the_options_that_resume_it(tmp_path):
    folder = cases.ROOT / "tests" / "stored" / "format_3"
    stored = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "checkpoint.npz", tmp_path)
    assert not stored.posterior.settings["outliers"] and not set(stored.posterior.names) & ROLLOFF
    posterior = Posterior(stored.sample, model=stored.posterior.model, priors=stored.posterior.priors)
    with pytest.raises(jaxcamf.InputError, match=r"untouched.*outliers=False"):
        jaxcamf.fit(posterior, checkpoint=checkpoint, progress=False)
    assert (tmp_path / "checkpoint.npz").read_bytes() == (folder / "checkpoint.npz").read_bytes()


def incomplete():
    return table(4000, share=lambda log_mass: expit((log_mass - 3.1) / 0.1))


@pytest.mark.statistical
@pytest.mark.parametrize("columns", [table(1500), incomplete()], ids=["complete", "incomplete"])
def test_the_answer_as_stated_is_that_of_a_fit_with_no_rolloff(columns, tmp_path):
    result = cases.fit(Posterior(read(columns), model=MODEL, settings=GIVEN), ess=1000)
    stated = cases.fit(Posterior(read(columns, rolloff=0), model=MODEL, settings=GIVEN), ess=1000)
    row, expected = result.summary().loc["alpha"], stated.summary().loc["alpha"]
    for column in ("p16", "median", "p84"):
        assert row[f"as_stated_{column}"] == pytest.approx(expected[column], abs=0.25 * expected["sd"])
    assert abs(row["mean"] + 2) < 3 * row["sd"]
    is_incomplete = abs(expected["mean"] + 2) > 5 * expected["sd"]
    assert is_incomplete == (len(columns["log_mass"]) != 1500)
    assert (result.metadata["as_stated"]["chance_incomplete"] > 0.5) == is_incomplete
    assert "as_stated" not in stated.metadata

    result.save(tmp_path)
    loaded = jaxcamf.load_result(tmp_path)
    assert loaded.findings == result.findings and any("With the limit as stated: alpha" in x for x in loaded.findings)
    assert loaded.posterior.names == result.names


@pytest.mark.statistical
@pytest.mark.long
def test_a_cutoff_that_rests_on_the_completeness_is_said_to():
    found = jaxcamf.mass_function(read(incomplete()), ess=400, progress=False)
    assert not found.truncated and found.as_stated_log_bayes_factor > 3
    assert any("rests on the completeness" in sentence for sentence in found.findings)


@pytest.mark.statistical
@pytest.mark.long
def test_strays_hide_no_cutoff_and_a_rejected_form_is_given_as_stated():
    columns = table(8000, share=lambda log_mass: np.exp(-(10 ** (log_mass - 4))))
    columns["log_mass"][:3] = 6.2, 6.5, 6.9
    found = jaxcamf.mass_function(read(columns), ess=400, progress=False)
    assert found.truncated and np.median(found.schechter.draws["log_m_c"]) == pytest.approx(4, abs=0.1)
    assert found.heaviest["schechter"]["p84"] < 5
    assert not set(found.power_law.names) & ROLLOFF
    assert found.findings[0].startswith("Power law, with the limit as stated")
    assert json.dumps(found.describe()["schechter"]["as_stated"])


def test_a_points_rate_counts_what_its_rolloff_hides():
    truth = {"alpha": -2.0, "rolloff_midpoint": 0.3, "log_rolloff_width": -1.0}
    sample = jaxcamf.simulate(truth, read(), model=MODEL, n=3000)
    assert Point(sample, truth, MODEL).beta == pytest.approx(sample.provenance.truth["beta"], rel=0.06)


def test_any_draw_of_the_prior_can_be_simulated():
    posterior = Posterior(read(), model=MODEL, priors={"alpha": jaxcamf.Uniform(-2.2, -1.8)})
    values = dict(zip(posterior.names, posterior.draw_prior(1)[0].tolist(), strict=True))
    truth = jaxcamf.simulate(values, read(), model=MODEL, n=100).provenance.truth
    assert set(values) - set(truth) == {"log_count_ratio"}


def test_a_variation_changes_only_what_it_names():
    stated, doubted = (Posterior(read(rolloff=rolloff), model=MODEL, settings=GIVEN) for rolloff in (0, None))
    assert changed(stated, sample=read(age_range=(7.5, 9))).names == stated.names
    assert set(changed(doubted, settings={"given_ages": False}).names) == {"alpha"} | BURSTS | OUTLIERS | ROLLOFF
    by_window = Posterior(read(completeness=None, mass_range=(3, 7)), model=MODEL)
    assert rolloff_of(RaisedLimit(0.3).posterior(by_window).sample).shared == (3.0,)


@pytest.mark.statistical
def test_a_variation_may_read_the_catalogue_again(tmp_path):
    pd.DataFrame(table(300)).to_csv(tmp_path / "t.csv", index=False)
    lines = 'source = "t.csv"', "[completeness]", "mass_limit = 3", "[[variations]]", 'name = "errors"'
    (tmp_path / "c.toml").write_text("\n".join([*lines, "catalogue.mass_error = 0.1"]))
    config = read_config(tmp_path / "c.toml", None, {})
    result = cases.fit(Posterior(inputs.sample_of(config), model=MODEL, settings=GIVEN), ess=100)
    assert variations_of(config, result)["errors"]["sample"].log_mass_error.max() == 0.1


def test_a_copy_of_a_model_still_follows_the_name_of_the_masses():
    columns = table()
    sample = read(columns | {"logM_init": columns["log_mass"]}, age="log_age", mass="logM_init")
    assert Posterior(sample, model=replace(MODEL, lower_mass=5)).model.stellar_evolution == (1,)
