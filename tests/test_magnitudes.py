"""Limits in magnitude, against plain sums and against the simulator that is built from causes."""

import dataclasses
import json
import signal
import sys
import warnings

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import jaxcamf
from jaxcamf import Completeness, InputError, JaxcamfWarning
from jaxcamf.analysis import tables
from jaxcamf.catalogue.luminosity_function import suggested_limit
from jaxcamf.cli.main import main
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.posterior.specification import describe
from jaxcamf.response.kinds import response_of
from jaxcamf.response.scatter import measured_densities
from jaxcamf.result.corrections import corrections
from jaxcamf.studies.robustness.variations import NoYoungAges
from jaxcamf.survey.circumstances import ErrorSpread, Mixture
from jaxcamf.survey.light_scatter import LightScatter
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit
from jaxcamf.survey.stored import survey_from_dict, survey_to_dict
from tests import cases
from tests.causes.light import model_magnitude
from tests.scenarios import NATURAL, RIGHT

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")

COLUMNS = {"age": "t", "mass": "m", "age_unit": "log_yr", "mass_unit": "log_msun", "age_range": (7, 9)}
READ = COLUMNS | {"age_error": 0.15, "mass_error": 0.14}
LIMITED = READ | {"magnitude": "V", "magnitude_limit": 23.0}
MOSTLY_TOO_FAINT = "most clusters of its age and mass are fainter than --magnitude-limit"
PLAIN = jaxcamf.Model(
    formation="power-law", initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=10.0
)


def table(count=6000, seed=0, modulus=30.0, least_mass=2.8):
    """Exact values, dN/dm ∝ m⁻², and a fading of 1.5 mag per dex, which is not the built-in one."""
    rng = np.random.default_rng(seed)
    log_age = rng.uniform(6.6, 9.4, count)
    log_mass = least_mass + rng.exponential(1 / np.log(10), count)
    magnitude = modulus + 1.5 * (log_age - 7) - 2.5 * log_mass + rng.exponential(0.3, count)
    return {"t": log_age, "m": log_mass, "V": magnitude}


def messages(source, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxcamfWarning)
        jaxcamf.read_sample(source, **keywords)
    return " ".join(str(x.message) for x in caught)


def density(log_age, log_mass):
    return 10 ** (0.6 * (log_age - 8) - (log_mass - 4)) * np.exp(-(10 ** (log_mass - 5.5)))


@pytest.mark.parametrize("least_mass", [2.8, 3.8])
def test_the_curve_and_the_completeness_are_the_catalogue_s_own(least_mass):
    rows = table(6000, least_mass=least_mass)
    sample = jaxcamf.read_sample(rows, **LIMITED)
    ages = np.linspace(6.8, 9.2, 25)
    np.testing.assert_allclose(sample.selection.mass_to_light(ages), 0.6 * (ages - 7), atol=0.06)
    assert np.median(sample.log_mass_error) == pytest.approx(np.sqrt(0.14**2 - 0.09**2), abs=0.01)

    ages = np.linspace(7, 9, 9)
    without_dust = 2.8 + 0.6 * (ages - 7)
    np.testing.assert_allclose(sample.selection.least_mass(ages), without_dust + 0.12 * np.log(2), atol=0.04)
    np.testing.assert_allclose(sample.selection.measured_share(ages, without_dust + 0.24), 1 - np.exp(-2), atol=0.06)
    is_bright = (rows["V"] <= 23) & (rows["t"] >= 7) & (rows["t"] <= 9)
    is_heavy = rows["m"] >= sample.selection.least_mass(rows["t"])
    np.testing.assert_array_equal(sample.log_mass, rows["m"][is_bright & is_heavy])
    assert sample.provenance.dropped[MOSTLY_TOO_FAINT] == np.sum(is_bright & ~is_heavy)


def uneven_magnitudes(rng, log_age, log_mass):
    """With dust that clears, and more scatter in the light of light clusters."""
    dust = (0.3 + 0.9 * np.exp(-(10 ** (log_age - 7.6)))) * rng.standard_exponential(log_age.shape)
    luck = np.minimum(0.55 * 10 ** (-0.5 * (log_mass - 3)), 0.8) * rng.standard_normal(log_age.shape)
    return 30 + 1.5 * (log_age - 7) - 2.5 * log_mass + dust + luck


def uneven_table(count, seed):
    rows = table(count, seed, least_mass=2.4)
    return rows | {"V": uneven_magnitudes(np.random.default_rng(seed + 1000), rows["t"], rows["m"])}


def test_the_completeness_follows_dust_that_clears_and_light_that_scatters():
    selection = jaxcamf.read_sample(uneven_table(60_000, 0), **LIMITED).selection
    rng = np.random.default_rng(1)
    for log_age in (7.0, 7.6, 8.5):
        for log_mass in selection.least_mass(np.array(log_age)) + np.array([0.01, 0.2, 0.6]):
            seen = uneven_magnitudes(rng, np.full(20_000, log_age), log_mass) < 23
            assert selection.measured_share(np.array(log_age), log_mass) == pytest.approx(seen.mean(), abs=0.05)


@pytest.mark.statistical
@pytest.mark.long
def test_the_errors_of_the_completeness_are_as_wide_as_its_scatter_between_catalogues():
    ages = np.linspace(7.05, 8.95, 20)
    masses = 3.4 + 0.5 * (ages - 7)
    means, variances = [], []
    for seed in range(30):
        selection = jaxcamf.read_sample(uneven_table(10_000, seed), **LIMITED).selection
        place = ages[:, None], masses[:, None] + np.linspace(0, 0.6, 7)
        (factor,) = selection.fitted_on_measured(*place)
        means.append(np.log(selection.measured_share(*place)[:, 2:]).mean())
        variances.append(np.sum(factor.modes[:, :, 2:].mean(axis=(1, 2)) ** 2))
    assert 0.7 < np.std(means) / np.sqrt(np.mean(variances)) < 1.4


@pytest.mark.parametrize("photometric", [False, True])
def test_the_scatter_of_the_light_tells_how_the_errors_lie(photometric):
    rng = np.random.default_rng(3)
    rows = uneven_table(100_000, 2)
    misdating = rng.normal(0, 0.2, 100_000)
    rows["t"] = rows["t"] + misdating
    rows["m"] = rows["m"] + photometric * 0.6 * misdating + rng.normal(0, 0.1, 100_000)
    quoted = np.hypot(0.1, photometric * 0.12)
    sample = jaxcamf.read_sample(rows, **LIMITED | {"age_error": 0.2, "mass_error": quoted})
    assert sample.has_masses_moved_by_age == photometric
    assert np.median(sample.log_mass_error) == pytest.approx(0.1, abs=0.02)


def test_the_gradients_of_the_scatter_are_those_of_its_values():
    fields = np.array([3.0, -2.0, -2.5, -1.5, -1.0, 0.8])[:, None]
    place = np.array([2.6, 3.1, 3.9]), np.array([2.7, 3.3, 4.5])
    for function in (LightScatter.log_density, LightScatter.log_share):
        gradient = function(LightScatter(*fields), *place)[1]
        for step, expected in zip(1e-6 * np.eye(6)[:, :, None], gradient, strict=True):
            above, below = (function(LightScatter(*fields + x), *place)[0] for x in (step, -step))
            np.testing.assert_allclose((above - below) / 2e-6, expected, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_handful_of_clusters_is_read(count):
    rows = {key: values[:count] for key, values in table(least_mass=4.5).items()} | {"t": np.full(count, 8.0)}
    sample = jaxcamf.read_sample(rows, **LIMITED)
    assert len(sample) == count
    assert np.isfinite(sample.selection.limit.errors).all()


@pytest.mark.parametrize("least_mass", [2.0, 3.5])
def test_weights_agree_with_a_plain_sum(least_mass):
    keywords = LIMITED | {"completeness": Completeness(least_mass), "mass_range": (2, 7), "error_trend": False}
    sample = jaxcamf.read_sample(table(1500), **keywords)
    curve = sample.selection.mass_to_light
    model = jaxcamf.Model(formation="power-law", initial_mass="schechter", mass_loss="none", stellar_evolution=False)
    p = {"slope": -0.4, "alpha": -2.0, "log_m_c": 5.5}
    grid = SplineGrid.for_samples([sample], model)
    scale = density(8.0, 4.0) / float(model.camf(p, 8.0, 4.0))
    coefficients = scale * tables.on_splines(model, tables.one_row(p), grid, sample)[0][0]
    ages = np.arange(6.005, 10, 0.01)[:, None]
    masses = np.arange(1.005, 7, 0.01)
    true = density(ages, masses) * 1e-4

    def measured(log_age, log_mass, error):
        in_mass = norm.pdf(log_mass - curve(log_age), masses - curve(ages), error)
        return np.sum(true * norm.pdf(log_age, ages, 0.15) * in_mass)

    rows = np.arange(12)
    for patch in response_of(sample).patches(grid, rows):
        expected = [measured(sample.log_age[i], sample.log_mass[i], sample.log_mass_error[i]) for i in patch.at]
        found = np.tensordot(patch.on_splines(grid), coefficients, 2)
        np.testing.assert_allclose(found, expected, rtol=2e-3)

    circumstances = np.array([axis.values[:3] for axis in response_of(sample).circumstances.axes]).T
    counts = 2 * np.tensordot(
        response_of(sample).selection_rows(grid, np.full(3, 7.0), np.full(3, 9.0), circumstances), coefficients, 2
    )
    for i in rows[:3]:
        total = 0.0
        for log_age in np.arange(7.01, 9, 0.02):
            lowest = max(sample.selection.least_mass(log_age), least_mass)
            edges = np.arange(lowest, 7, 0.01)
            shares = sample.selection.measured_share(log_age, edges + 0.005)
            light = np.arange(0, 8, 0.01)
            passes = ndtr((light[:, None] + curve(log_age) - edges) / sample.log_mass_error[i])
            passes = np.interp(masses - curve(ages), light, passes @ np.diff(shares, prepend=0))
            total += 0.02 * np.sum(true * norm.pdf(log_age, ages, 0.15) * passes)
        assert counts[i] == pytest.approx(total, rel=0.01)

    errors = response_of(sample).errors
    spread = ErrorSpread(*map(Mixture.even, (errors.age, errors.mass, errors.correlation)))
    found = measured_densities(grid, errors, spread, (np.array([7.2, 8.6]), np.array([3.8, 4.5])), coefficients[None])
    expected = [[np.mean([measured(t, m, x) for x in errors.mass]) for m in (3.8, 4.5)] for t in (7.2, 8.6)]
    np.testing.assert_allclose(found[0], expected, rtol=0.01)


def test_the_absolute_limit_is_the_chance_of_little_enough_dust():
    limit = AbsoluteMagnitudeLimit(-6.0, 0.4)
    dust = np.random.default_rng(0).exponential(0.4, 200_000)
    for log_age, log_mass in [(7.0, 2.7), (7.0, 2.9), (8.35, 3.8), (6.3, 3.4)]:
        expected = np.mean(model_magnitude(log_age) - 2.5 * log_mass + dust < -6)
        assert limit.true_share(np.array(log_age), np.array(log_mass)) == pytest.approx(expected, abs=0.004)
    masses = 2.7 + 0.2 * (np.arange(2000) + 0.5) / 2000
    averaged = limit.true_share(np.array(7.0), np.array(2.8), 0.2)
    assert averaged == pytest.approx(limit.true_share(np.array(7.0), masses).mean(), abs=1e-5)
    assert limit.true_share(np.array(8.0), limit.least_mass(np.array(8.0))) == pytest.approx(0.5)
    older = np.linspace(6.1, 10, 400)
    assert limit.most_true_share(np.array(6.1), np.array(2.6)) >= limit.true_share(older, np.array(2.6)).max() > 0


def assert_recovers(sample, truths, deviations=3.5):
    found = jaxcamf.fit(cases.plain(sample, model=PLAIN), ess=200, seed=0)
    for name, truth in truths.items():
        draws = found.draws[name]
        assert abs(draws.mean() - truth) < deviations * draws.std() < 0.1, name
    return found


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("name", ["magnitude", "absolute_magnitude"])
def test_the_truth_of_an_independent_simulator_is_recovered(name, tmp_path):
    scenario = RIGHT[name].with_fields(n=3000)
    sample = jaxcamf.read_sample(scenario.table(0), **scenario.read)
    found = assert_recovers(sample, scenario.truths)
    found.save(tmp_path / "run")
    stored = jaxcamf.load_result(tmp_path / "run").sample
    assert stored.selection.limits == sample.selection.limits
    assert stored.survey.scatter == sample.survey.scatter


@pytest.mark.statistical
@pytest.mark.long
def test_a_limit_in_magnitude_goes_through_compare_robustness_and_calibrate():
    scenario = RIGHT["magnitude"].with_fields(n=400)
    sample = jaxcamf.read_sample(scenario.table(0), **scenario.read)
    fits = {
        name: jaxcamf.fit(cases.plain(sample, model=PLAIN, priors={"slope": slope}), ess=200)
        for name, slope in (("right", -0.4), ("level", 0.0))
    }
    evidence = jaxcamf.compare(fits)["log_evidence"]
    assert evidence["right"] > evidence["level"] + 5

    answer = jaxcamf.robustness(fits["right"], only=["limit+0.2"])
    (brighter,) = answer.variations
    assert brighter.n_used == np.sum(sample.log_mass > sample.selection.least_mass(sample.log_age) + 0.2)
    assert not answer.contradicted

    calibration = jaxcamf.calibrate(sample, model=PLAIN, priors={"slope": -0.4}, catalogues=2, n=300)
    assert calibration.fits["bias"].abs().max() < 4


def test_a_synthetic_catalogue_reads_back_and_follows_its_limits(tmp_path):
    like = jaxcamf.read_sample(table(), **LIMITED, completeness=Completeness(3.0))
    drawn = jaxcamf.simulate({"alpha": -2.0, "slope": -1.0}, like, model=PLAIN, n=6000)
    jaxcamf.write_sample(drawn, tmp_path / "drawn.csv")
    read = jaxcamf.read_sample(tmp_path / "drawn.csv")
    assert read.digest == drawn.digest
    assert read.selection.limits == like.selection.limits
    # The table was drawn from the same law, and has no errors that would move its means.
    assert read.log_age.mean() == pytest.approx(like.log_age.mean(), abs=0.05)
    above = [x.log_mass - x.selection.least_mass(x.log_age, x.mass_limit) for x in (read, like)]
    assert above[0].min() >= 0
    assert above[0].mean() == pytest.approx(above[1].mean(), abs=0.04)


def two_galaxies():
    near = table(3000, 1, modulus=28.0)
    far = table(25, 2, modulus=31.0)
    rows = {key: np.concatenate([near[key], far[key]]) for key in near}
    return rows | {"galaxy": np.repeat(["near", "far"], [3000, 25])}


def test_each_group_has_its_own_limit_and_distance_does_not_bend_its_curve():
    rows = two_galaxies()
    limits = {"near": 21.0, "far": 25.0}
    groups = jaxcamf.read_sample(rows, **LIMITED | {"magnitude_limit": limits}, by="galaxy")
    for name, modulus in (("near", 28), ("far", 31)):
        sample = groups[name]
        assert sample.selection.limit.faintest == limits[name]
        assert sample.selection.mass_to_light(8.5) == pytest.approx(0.9, abs=0.08)
        assert sample.selection.least_mass(7.0) == pytest.approx(0.4 * (modulus + 0.2 - limits[name]), abs=0.1)
    column = rows | {"X": np.where(rows["galaxy"] == "near", 21.0, 25.0)}
    assert jaxcamf.read_sample(column, **LIMITED | {"magnitude_limit": "X"}, by="galaxy").digest == groups.digest

    absolute = jaxcamf.read_sample(rows, **READ, by="galaxy", magnitude_limit={"near": -6, "far": -5})
    assert [x.selection.limit.faintest for x in absolute.values()] == [-6, -5]
    with pytest.raises(InputError, match="far is a group with no"):
        jaxcamf.read_sample(rows, **LIMITED | {"magnitude_limit": {"near": 21}}, by="galaxy")
    with pytest.raises(InputError, match="'naer'"):
        jaxcamf.read_sample(rows, **LIMITED | {"magnitude_limit": limits | {"naer": 21}}, by="galaxy")


def test_many_groups_take_the_scatter_of_their_light_as_exact():
    rows = table(3000) | {"pair": np.arange(3000) % 2, "galaxy": np.arange(3000) % 6}
    few = cases.plain(jaxcamf.read_sample(rows, **LIMITED, by="pair"), model=PLAIN)
    assert "light_1[0]" in few.names
    groups = jaxcamf.read_sample(rows, **LIMITED, by="galaxy")
    assert groups.size + sum(groups.provenance.dropped.values()) == 3000
    assert set(cases.plain(groups, model=PLAIN).names) == {"alpha", "slope"}


def test_a_limit_for_each_cluster_moves_its_completeness():
    rows = table() | {"X": np.tile([22.0, 23.0, 23.0], 2000)}
    sample = jaxcamf.read_sample(rows, **LIMITED | {"magnitude_limit": "X"})
    np.testing.assert_allclose(np.unique(sample.mass_limit), np.array([2.8, 3.2]) + 0.12 * np.log(2), atol=0.04)
    shares = sample.selection.measured_share(8.0, np.array([3.64, 4.04]), own=np.unique(sample.mass_limit))
    np.testing.assert_allclose(shares, 1 - np.exp(-2), atol=0.06)


def test_own_limits_of_an_older_format_are_read_and_said_to_be_corrected(tmp_path):
    sample = jaxcamf.read_sample(table(1500), **LIMITED)
    curve = sample.selection.mass_to_light
    stored = {"kind": "MagnitudeLimit", "column": "V", "faintest": 23.0, **dataclasses.asdict(curve)}
    survey = survey_from_dict(survey_to_dict(sample.survey) | {"limits": [stored]}, {})
    older = dataclasses.replace(sample, survey=survey, mass_limit=np.linspace(2.7, 2.8, len(sample)))
    settings = describe(cases.plain(older, model=PLAIN))
    assert any("limit in magnitude" in reason for reason in corrections(older, settings, 3))

    drawn = jaxcamf.simulate({"alpha": -2.0, "slope": -1.0}, older, model=PLAIN, n=300)
    jaxcamf.write_sample(drawn, tmp_path / "drawn.csv")
    read = jaxcamf.read_sample(tmp_path / "drawn.csv")
    assert read.selection.limits == survey.selection.limits
    assert not any("limit in magnitude" in reason for reason in corrections(read, settings, 3))


def from_fits_to_the_light(scenario):
    pipeline = dataclasses.replace(scenario.causes.pipeline, photometric=True)
    return scenario.with_causes(pipeline=pipeline)


def test_without_a_column_the_lower_edge_tells_how_the_errors_lie(tmp_path):
    independent = RIGHT["absolute_magnitude"]
    assert jaxcamf.read_sample(independent.table(0), **independent.read).selection.mass_to_light is None

    rows = from_fits_to_the_light(independent).table(0)
    sample = jaxcamf.read_sample(rows, **independent.read)
    assert sample.selection.mass_to_light(9.0) == pytest.approx(0.4 * (4.55 - 0.9), abs=0.06)
    assert np.median(sample.log_mass_error) == pytest.approx(0.1, abs=0.02)
    assert jaxcamf.read_sample(rows, **independent.read, error_correlation=0).selection.mass_to_light is None

    drawn = jaxcamf.simulate({"alpha": -2.0, "slope": -0.4}, sample, model=PLAIN, n=3000)
    above = [x.log_mass - x.selection.least_mass(x.log_age) for x in (drawn, sample)]
    np.testing.assert_allclose(*(np.quantile(x, [0.05, 0.5]) for x in above), atol=0.04)
    jaxcamf.write_sample(drawn, tmp_path / "drawn.csv")
    assert jaxcamf.read_sample(tmp_path / "drawn.csv").survey.scatter.mass_to_light == sample.selection.mass_to_light


@pytest.mark.statistical
@pytest.mark.long
def test_the_standard_fits_allow_for_a_limit_in_magnitude():
    scenario = NATURAL["light_both"].with_fields(n=3000)
    sample = jaxcamf.read_sample(scenario.table(0), **scenario.read)
    masses = jaxcamf.mass_function(sample, forms=["schechter"], ess=200).schechter
    assert any("fitted first and then held" in remark for remark in masses.remarks)
    ages = jaxcamf.age_function(sample, ess=200).result
    assert "log_m_c" in ages.draws
    for draws, truth in ((masses.draws["alpha"], -2), (masses.draws["log_m_c"], 5), (ages.draws["slope"], -0.4)):
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 0.35


@pytest.mark.long
def test_a_cut_in_mass_is_not_taken_for_a_limit_in_magnitude():
    rows = table(20_000, least_mass=3.5)
    rows = {key: values[rows["V"] < 24] for key, values in rows.items()}
    about = jaxcamf.read_sample(rows, **LIMITED).describe()["magnitudes"]
    assert about["mass_cut"] == 3.5
    assert 23.5 <= about["suggested_limit"] <= 24
    assert "fall short" not in messages(rows, **LIMITED | {"magnitude_limit": 24})

    rows = table(40_000, least_mass=2.0)
    rows = {key: values[rows["V"] < 23] for key, values in rows.items()}
    assert jaxcamf.read_sample(rows, **LIMITED).describe()["magnitudes"]["mass_cut"] is None


def test_a_variation_leaves_out_the_ages_under_30_myr():
    sample = jaxcamf.read_sample(table(1500), **LIMITED)
    older = NoYoungAges().of_sample(sample)
    assert older.survey.window.age == (7.5, 9)
    assert len(older) == np.sum(sample.log_age >= 7.5)
    with pytest.raises(InputError, match="would drop no cluster"):
        NoYoungAges().of_sample(older)


def test_a_file_that_asks_for_smaller_tables_still_reads():
    survey = jaxcamf.read_sample(table(1500), **LIMITED).survey
    assert survey_to_dict(survey_from_dict(survey_to_dict(survey) | {"few_nodes": True}, {})) == survey_to_dict(survey)


def test_markers_are_counted_and_never_fitted():
    rows = table(500)
    rows["V"][:5] = 99.999, 66.666, -99.0, 0.0, np.nan
    sample = jaxcamf.read_sample(rows, **LIMITED)
    assert sample.provenance.dropped["magnitude is a marker such as 99.999"] == 4
    assert sample.provenance.dropped["magnitude is blank"] == 1
    assert len(sample) + sum(sample.provenance.dropped.values()) == 500


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (LIMITED | {"magnitude_limit": -6}, "keeps no cluster"),
        (LIMITED | {"magnitude_limit": "nan"}, "cannot be meant"),
        (LIMITED | {"magnitude_limit": {"a": 23}}, "for each group needs"),
        (LIMITED | {"extinction": 0.3}, "shows the dust"),
        (LIMITED | {"error_correlation": 0.5}, "--error-correlation|error_correlation"),
        (LIMITED | {"completeness": Completeness(3, on="true")}, "on true values"),
        (LIMITED | {"completeness": Completeness("m")}, "for each cluster"),
        (READ | {"magnitude": "V"}, "The counts suggest"),
        (READ | {"extinction": 0.3}, "needs a"),
        (READ | {"magnitude_limit": 23}, "absolute V"),
        (READ | {"magnitude_limit": -19}, "keeps no cluster"),
        (READ | {"magnitude_limit": -6, "extinction": -1}, "mean A_V"),
        (READ | {"magnitude_limit": -6, "fading": {"log_age": [7, 8], "M_V": [1, 3]}}, "does not cover"),
        (READ | {"magnitude_limit": -6, "fading": {"log_age": [1e7, 1e9], "M_V": [1, 3]}}, "log10 years"),
        ({"mass": "m", "mass_unit": "log_msun", "magnitude_limit": -6}, "no .*age"),
    ],
)
def test_bad_input_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        jaxcamf.read_sample(table(400), **keywords)


def test_a_fading_curve_of_one_s_own_is_used():
    fading = {"log_age": [6.0, 10.0], "M_V": [-1.5, 4.5]}
    sample = jaxcamf.read_sample(table(400), **READ, magnitude_limit=-5, fading=fading)
    assert sample.selection.least_mass(np.array(8.0)) == pytest.approx(0.4 * (1.5 + 5))


def test_the_built_in_curve_follows_the_stellar_evolution():
    sample = jaxcamf.read_sample(table(400), **READ, magnitude_limit=-5, rolloff=0)
    ages = np.array([7.0, 9.0])
    # Lamers et al. (2010) at Z = 0.008.
    retained = 1.0078 - 0.07456 * (ages - 6) - 0.02002 * (ages - 6) ** 2 + 0.0034 * (ages - 6) ** 3
    at_birth = sample.selection.least_mass(ages)
    present = cases.plain(sample).sample
    np.testing.assert_allclose(present.selection.least_mass(ages), at_birth + np.log10(retained))
    assert cases.plain(present).sample is present and cases.plain(sample, model=PLAIN).sample is sample
    np.testing.assert_allclose(cases.plain(present, model=PLAIN).sample.selection.least_mass(ages), at_birth)
    stored = survey_from_dict(json.loads(json.dumps(survey_to_dict(present.survey))), {})
    assert stored.selection.limits == present.survey.selection.limits

    fading = {"log_age": [6, 10], "M_V": [-1.5, 4.5]}
    own = jaxcamf.read_sample(table(400), **READ, magnitude_limit=-5, fading=fading, rolloff=0)
    assert cases.plain(own).sample is own


def test_a_limit_in_where_is_asked_of():
    rows = table(3000)
    rows |= {"x": rows["V"], "B": rows["V"] + np.random.default_rng(4).normal(0, 0.1, 3000)}
    rows |= {"radius": np.random.default_rng(5).uniform(0, 10, 3000)}

    def asked(where, **options):
        questions = jaxcamf.read_sample(rows, **READ | options, where=where).provenance.questions
        return any("is a limit in brightness" in question for question in questions)

    assert asked("V < 23") and asked("x < 23") and asked("radius < 5 and V - 30 < -7")
    assert not asked("radius < 5 and V < 90")
    assert not asked("V < 24", **LIMITED) and asked("V < 22", **LIMITED)
    assert not asked("V < 23", completeness=Completeness(4.5))
    for where in ("B - V < 0.1", "V > 20"):
        assert not asked(where) and "brightness or colour" in messages(rows, **READ, where=where)


@pytest.mark.parametrize(("rolloff", "least", "most"), [(1e-6, 23.7, 24.0), (0.25, 23.0, 23.8)])
def test_the_suggested_limit_is_where_the_counts_are_complete(rolloff, least, most):
    rng = np.random.default_rng(0)
    suggestions = []
    for _ in range(20):
        magnitudes = 26 - rng.exponential(2.5 / np.log(10), 10_000)
        found = magnitudes + rng.logistic(0, rolloff, 10_000) < 24
        suggestions.append(suggested_limit(magnitudes[found])[0])
    assert least <= np.median(suggestions) <= most


def test_inspect_counts_the_magnitudes_and_suggests_a_limit(tmp_path, capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(sys, "argv", ["jaxcamf", *arguments])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    rows = table(3000)
    np.savetxt(tmp_path / "t.csv", np.transpose(list(rows.values())), delimiter=",", header="t,m,V", comments="")
    command = (
        f"inspect {tmp_path / 't.csv'} --age t --mass m --age-unit log_yr --mass-unit log_msun --magnitude V".split()
    )
    assert run(*command, "--json") == 0
    about = json.loads(capsys.readouterr().out)["magnitudes"]
    assert about["counts"] == np.histogram(rows["V"], about["edges"])[0].tolist()
    assert run(*command) == 0
    assert f"--magnitude-limit {about['suggested_limit']:g}" in capsys.readouterr().out
