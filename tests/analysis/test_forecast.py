import math
from dataclasses import replace

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import jaxcamf
from benchmarks import forecast as benchmark
from jaxcamf.survey.age_grid import AgeGrid
from tests import cases

LN10 = math.log(10)
POWER_LAW = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=10)
TRUTH = {"alpha": -2.0, "beta": 1000.0}
COUNT = 900.0
"""β × 90 Myr × the 1% that are born above 1000 M☉."""
BINS = {"age_edges": [7, 7.33, 8], "mass_edges": [3, 3.217, 4, 5]}
ROLLOFF = {"rolloff_midpoint": 0.1, "log_rolloff_width": -1.0}
BURSTS = {"burst_scatter": 0.3, "history_scatter": 0.0, "burst_length": 0.0}


def planned(**options):
    exact = {"age_range": (7, 8), "mass_range": (3, 7), "age_error": 0, "mass_error": 0}
    return jaxcamf.planned_survey(**exact | options)


def closed_form(alpha, beta=1000.0):
    """In `BINS`, for exact values."""
    myr = np.diff(10.0 ** (np.array(BINS["age_edges"]) - 6))
    share = -np.diff((10.0 ** np.array(BINS["mass_edges"]) / 10) ** (alpha + 1))
    return beta * np.outer(myr, share)


def counts(params, survey, **bins):
    return np.asarray(jaxcamf.expected_counts(params, survey, model=POWER_LAW, **BINS | bins))


def forecast(params=TRUTH, model=POWER_LAW, settings=(), priors=None, **options):
    survey = planned(**{"rolloff": 0} | options)
    return jaxcamf.forecast(params, survey, model=model, priors=priors, settings=cases.PLAIN | dict(settings))


def errors(covariance):
    return dict(zip(covariance.index, np.sqrt(np.diag(covariance)), strict=True))


def test_exact_values_give_the_closed_form():
    np.testing.assert_allclose(counts(TRUTH, planned()), closed_form(-2), rtol=1e-3)


def test_errors_raise_a_power_law_by_eddingtons_factor():
    """Per dex the counts go as 1/m and as t, and a Gaussian multiplies each by exp(k²σ²/2)."""
    survey = planned(age_error=0.1, mass_error=0.2, error_correlation=0.5, area=3)
    variance = 0.1**2 + 0.2**2 - 2 * 0.5 * 0.1 * 0.2
    np.testing.assert_allclose(counts(TRUTH, survey), 3 * closed_form(-2) * np.exp(LN10**2 * variance / 2), rtol=2e-3)


@pytest.mark.long
def test_a_rolloff_and_outliers_against_quadrature():
    def found(log_mass):
        return 90_000 * LN10 * 10 ** (1 - log_mass) * expit((log_mass - 3.1) / 0.1)

    edges = [3, 3.2, 5, 7]
    explained = np.array([quad(found, *edges[i : i + 2])[0] for i in range(3)])
    outliers = explained.sum() * 0.1 / 0.9 * np.diff(edges) / 4
    params = TRUTH | ROLLOFF | BURSTS | {"log_outlier_share": -1}
    predicted = counts(params, planned(), age_edges=[7, 8], mass_edges=edges)
    np.testing.assert_allclose(predicted[0], explained + outliers, rtol=4e-3)


@pytest.mark.long
def test_bins_may_be_quantities_and_reach_beyond_the_window():
    found = counts(TRUTH, planned(), age_edges=[1, 5, 1000] * u.Myr, mass_edges=[2, 4, np.inf])
    np.testing.assert_allclose(found, [[0, 0], [0.9 * COUNT, 0.1 * COUNT]], rtol=2e-3)


@pytest.mark.long
def test_rounded_ages_are_binned_as_they_are_listed():
    survey = planned()
    rounded = replace(survey, survey=replace(survey.survey, age_grid=AgeGrid((7.0,), 0.2)))
    found = counts(TRUTH, rounded, age_edges=[7, 7.4, 8], mass_edges=[3, 7])
    np.testing.assert_allclose(found[:, 0], 10 * np.diff(10 ** np.array([0.9, 1.3, 2.1])), rtol=2e-3)


@pytest.mark.parametrize("bits", [32, pytest.param(64, marks=pytest.mark.long)])
def test_the_counts_work_under_jit_grad_and_vmap(bits):
    survey = planned()

    def total(alpha):
        return jaxcamf.expected_counts(TRUTH | {"alpha": alpha}, survey, model=POWER_LAW, **BINS).sum()

    alphas = [-2.3, -1.8]
    with jax.enable_x64(bits == 64):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(jnp.array(alphas))
    assert values.dtype == slopes.dtype == f"float{bits}"
    np.testing.assert_allclose(values, [closed_form(x).sum() for x in alphas], rtol=2e-3)
    differences = [(closed_form(x + 1e-6) - closed_form(x - 1e-6)).sum() / 2e-6 for x in alphas]
    np.testing.assert_allclose(slopes, differences, rtol=2e-3)


def own_errors_and_limits():
    rng = np.random.default_rng(0)
    table = {"log_age": rng.uniform(7, 9, 60), "log_mass": rng.uniform(4, 5, 60), "limit": rng.uniform(3, 3.8, 60)}
    table["error"] = rng.uniform(0.05, 0.3, 60)
    options = {"age_range": (7, 9), "mass_range": (3, 6), "completeness": jaxcamf.Completeness("limit")}
    return jaxcamf.read_sample(table, age="log_age", mass="log_mass", age_error=0.1, mass_error="error", **options)


def another_galaxy(**options):
    return planned(age_range=(6.5, 9.5), mass_range=(3, 6), age_error=0.15, mass_error=0.15, **options)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize(
    ("survey", "more"),
    [
        (lambda: another_galaxy(completeness=jaxcamf.Completeness(3, fade_slope=0.4)), ROLLOFF),
        (lambda: another_galaxy(magnitude_limit=-6, extinction=0.3), {}),
        (lambda: another_galaxy(completeness=jaxcamf.Completeness(3, rolloff=0.1, fit="rolloff")), {"rolloff": 0.2}),
        (own_errors_and_limits, {}),
    ],
    ids=["fading with a roll-off", "magnitude", "fitted", "own errors and limits"],
)
def test_the_counts_are_those_that_simulate_draws(survey, more):
    survey = survey()
    params = cases.TRUTH | more | {"beta": 2e5}
    ages, masses = [6.5, 7.5, 8, 8.5, 9.5], [3, 3.3, 3.6, 4, 4.5, 6]
    expected = np.asarray(jaxcamf.expected_counts(params, survey, model=cases.MODEL, age_edges=ages, mass_edges=masses))
    sample = jaxcamf.simulate(params, survey, model=cases.MODEL)
    drawn = np.histogram2d(sample.log_age, sample.log_mass, (ages, masses))[0]
    assert expected.sum() > 10_000
    assert abs(drawn.sum() - expected.sum()) < 4 * np.sqrt(expected.sum())
    assert np.all(np.abs(drawn - expected) < 4 * np.sqrt(expected + 1))


@pytest.mark.parametrize("alpha", [-2.0, -2.5])
@pytest.mark.parametrize("given_ages", [False, True])
def test_the_error_of_a_slope_is_the_closed_form(alpha, given_ages):
    covariance = forecast({"alpha": alpha, "beta": 1e4}, settings={"given_ages": given_ages})
    count = 9e5 * 100 ** (alpha + 1)
    assert covariance.attrs["count"] == pytest.approx(count, rel=1e-3)
    assert errors(covariance)["alpha"] == pytest.approx(abs(alpha + 1) / math.sqrt(count), rel=0.01)
    assert list(covariance.index) == list(covariance.columns) == ["alpha", "beta"][: 2 - given_ages]
    assert covariance.attrs["unconstrained"] == []


def test_the_rate_has_the_error_of_the_count_and_of_the_extrapolation():
    """ln β = ln N − (α + 1) ln 100, and N and α are independent."""
    covariance = forecast()
    assert errors(covariance)["beta"] == pytest.approx(1000 * math.sqrt((1 + math.log(100) ** 2) / COUNT), rel=0.01)
    assert covariance.loc["alpha", "beta"] == pytest.approx(-1000 * math.log(100) / COUNT, rel=0.02)


def test_a_gaussian_prior_adds_its_precision():
    covariance = forecast(priors={"alpha": jaxcamf.Normal(-2, 0.08)})
    assert covariance.loc["alpha", "alpha"] == pytest.approx(1 / (COUNT + 0.08**-2), rel=0.01)


def test_known_bursts_blur_the_rate_and_not_the_slope():
    """Each bin of age measures ln β to a variance of 1/count + ln(1 + s²)."""
    by_bin = 10 * np.diff(np.logspace(1, 2, 11))
    variance = 1 / np.sum(1 / (1 / by_bin + math.log1p(0.3**2)))
    rate_alone = forecast(settings={"bursts": True}, priors=BURSTS | {"alpha": -2.0})
    assert errors(rate_alone) == pytest.approx({"beta": 1000 * math.sqrt(variance)}, rel=0.01)
    assert errors(forecast(settings={"bursts": True}, priors=BURSTS))["alpha"] == pytest.approx(1 / 30, rel=0.01)


def test_the_default_allowances_widen_the_errors():
    plain = errors(forecast())
    allowing = errors(jaxcamf.forecast(TRUTH, planned(), model=POWER_LAW))
    assert set(allowing) == {*TRUTH, *BURSTS, *ROLLOFF, "log_outlier_share"}
    assert all(plain[name] < allowing[name] < 2 * plain[name] for name in TRUTH)


@pytest.mark.long
def test_a_rolloff_that_is_well_measured_has_its_fisher_errors(x64):
    """The integral over its prior must then agree with plain derivatives of the counts."""
    params = TRUTH | ROLLOFF | {"beta": 1e6}
    survey = planned()
    bins = {"age_edges": [7, 8], "mass_edges": np.linspace(3, 7, 81)}

    def expected(p):
        return jaxcamf.expected_counts(p, survey, model=POWER_LAW, **bins)[0]

    gradient = jax.jacfwd(expected)(params)
    design = np.array([gradient[name] for name in params]) / np.sqrt(expected(params))
    fisher = dict(zip(params, np.sqrt(np.diag(np.linalg.inv(design @ design.T))), strict=True))
    assert errors(forecast(params, rolloff=None)) == pytest.approx(fisher, rel=0.1)


def test_a_cutoff_beyond_reach_is_named_and_keeps_its_prior():
    model = replace(POWER_LAW, initial_mass="schechter")
    with pytest.warns(jaxcamf.JaxcamfWarning, match="would not constrain log_m_c"):
        covariance = forecast(TRUTH | {"log_m_c": 7.9}, model, mass_range=(3, 5))
    assert covariance.attrs["unconstrained"] == [{"log_m_c": 1.0}]
    assert errors(covariance)["log_m_c"] == pytest.approx(5 / math.sqrt(12), rel=0.03)


@pytest.mark.long
def test_a_degeneracy_is_named_with_its_direction():
    """Long after t₀, disruption leaves (t/t₀)^−α of the clusters, which a power law in formation makes up for."""
    model = replace(POWER_LAW, formation="power-law", mass_loss="mass-independent")
    (slope,) = (x.name for x in model.formation.parameters)
    params = {slope: 0.0, "alpha": -2.0, "alpha_mid": 0.5, "beta": 1e4}
    with pytest.warns(jaxcamf.JaxcamfWarning, match="trades against"):
        covariance = forecast(params, model, priors={"log_t_mid": 6.0}, age_range=(8.5, 9.5))
    (direction,) = covariance.attrs["unconstrained"]
    assert {name: abs(step) for name, step in direction.items()} == pytest.approx({slope: 1, "alpha_mid": 1}, rel=0.03)


def test_parameters_outside_the_prior_are_warned_of():
    with pytest.warns(jaxcamf.JaxcamfWarning, match="could not reach.*alpha from -4 to -2.5"):
        forecast(priors={"alpha": jaxcamf.Uniform(-4, -2.5)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"alpha": -2}}, "no value for beta"),
        ({"params": TRUTH | {"beta": -1}}, "must be positive"),
        ({"params": TRUTH | {"beta": 1e-3}}, "no forecast"),
        ({"params": TRUTH | {"alfa": 1}}, "unknown parameter"),
        ({"params": TRUTH | BURSTS}, "has bursts"),
        ({"params": TRUTH | {"log_outlier_share": -2}}, "has outliers"),
        ({"params": TRUTH | ROLLOFF}, "rolloff_midpoint cannot be used"),
        ({"priors": {"alpha": -1.9}, "settings": {"bursts": True}}, "make them agree"),
        ({"priors": {"log_count_ratio": 0.0}, "settings": {"bursts": True}}, "leaves the rate free"),
    ],
)
def test_a_forecast_that_would_mislead_is_refused(options, message):
    with pytest.raises(jaxcamf.InputError, match=message):
        forecast(**options)


@pytest.mark.parametrize("function", [jaxcamf.expected_counts, jaxcamf.forecast])
def test_what_is_no_single_survey_is_refused_by_name(function):
    rng = np.random.default_rng(0)
    tests = {"log_age": rng.uniform(6, 10, 9000), "log_mass": rng.uniform(2, 7, 9000), "found": np.ones(9000)}
    injected = cases.survey(completeness=None, injections=tests)
    for survey, message in (
        ({"a": cases.survey()}, "each group"),
        (injected, "injections"),
        ("gaia", "planned_survey"),
    ):
        with pytest.raises(jaxcamf.InputError, match=message):
            function(TRUTH, survey, model=POWER_LAW)


@pytest.mark.parametrize("edges", [[8, 7], [7], [1e7, 1e8], [5, 100]])
def test_bad_edges_are_refused(edges):
    with pytest.raises(jaxcamf.InputError, match="age_edges"):
        counts(TRUTH, planned(), age_edges=edges)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize("case", ["plain", "defaults"])
def test_fits_have_the_forecast_widths_and_scatter(case):
    table = benchmark.compared(benchmark.CASES[case], range(3))
    np.testing.assert_allclose(table["width"], table["forecast"], rtol=0.15)
    # The rms of three normal deviates lies in this range 999 times in 1000.
    assert (table["scatter"] / table["forecast"]).between(0.07, 2.43).all()
