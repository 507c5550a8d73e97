"""The ranges that a right model fills, against catalogues from the simulator, which shares no code with them."""

import numpy as np
import pytest
from scipy import stats

import jaxcamf
from jaxcamf import analysis
from jaxcamf.analysis import Point
from jaxcamf.analysis.chance import expected_cells, poisson_quantile
from jaxcamf.compute.remembering import remembering
from tests import cases

FADING = {"completeness": jaxcamf.Completeness(3.2, 0.3, 8.0, 0.1), "age_error": 0.3, "mass_error": 0.2}


def outside(values, low, high):
    known = np.isfinite(high) & (high > 0)
    return np.asarray((values < low * (1 - 1e-6)) | (values > high * (1 + 1e-6)))[np.asarray(known)]


def shares_outside(points):
    found = []
    for point in points:
        with remembering():
            rate = analysis.reconstructed_formation(point)
            masses = analysis.reconstructed_initial_masses(point)
            maps = analysis.camf_maps(point)
        filled = maps["chance_high"].where(maps["smoothed_model"] > 0.01 * maps["smoothed_model"].max())
        in_rate = outside(rate["rate"], rate["rate_low"], rate["rate_high"])
        in_masses = outside(masses["density"], masses["density_low"], masses["density_high"])
        found.append([in_rate.mean(), in_masses.mean(), outside(maps["smoothed"], maps["chance_low"], filled).mean()])
    return np.mean(found, axis=0)


@pytest.mark.long
def test_a_right_model_fills_its_ranges_and_a_wrong_one_does_not():
    samples = [cases.galaxy(n=2000, seed=seed, **FADING) for seed in range(10)]
    rate, masses, bins = shares_outside(Point(x, x.provenance.truth, cases.MODEL) for x in samples)
    # 300 bins of age and 150 of mass, of which 5% or a little less should be outside; and 1% of the map.
    assert 0.01 < rate < 0.09 and 0.005 < masses < 0.1 and 0.001 < bins < 0.03
    wrong = Point(samples[0], samples[0].provenance.truth | {"log_t0": 5.8}, cases.MODEL)
    assert shares_outside([wrong]).min() > 0.25


def test_the_ranges_allow_for_an_area_that_grows_with_mass():
    samples = [jaxcamf.simulate("gaia", n=2000, seed=seed) for seed in range(4)]
    rate, masses, bins = shares_outside(Point(x, x.provenance.truth) for x in samples)
    assert rate < 0.12 and masses < 0.14 and bins < 0.04


def observed(kind):
    """A power law in mass at even ages, with one way in which the clusters that are found differ from the rest."""
    rng = np.random.default_rng(0)
    count = 30_000
    errors = 0.1 * 10 ** (0.3 * rng.standard_normal(count).clip(-2, 2) * (kind == "errors"))
    log_age = rng.uniform(6.8, 9.2, count)
    log_mass = 2.2 + rng.exponential(0.43, count) + errors * rng.standard_normal(count)
    dust = rng.exponential(1.0, count)
    table = {"log_age": log_age, "log_mass": log_mass, "limit": 3 + 0.4 * dust, "error": errors}
    table["V"] = 1.8 * (log_age - 7) - 2.5 * log_mass + dust
    if kind == "rounded ages":
        table["log_age"] = np.round(log_age * 5) / 5
    limit = {"completeness": jaxcamf.Completeness("limit" if kind == "limits" else 3.0, rolloff=0.01, keep_above=0.5)}
    if kind == "dust":
        limit = {"magnitude": "V", "magnitude_limit": -7.5}
    return jaxcamf.read_sample(table, age_error=0.1, mass_error="error", age_range=(7, 9), **limit)


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize("kind", ["dust", "limits", "errors", "rounded ages"])
def test_the_figures_hold_as_many_clusters_as_the_catalogue(kind):
    sample = observed(kind)
    model = jaxcamf.Model(formation="power-law", initial_mass="power-law", mass_loss="none", stellar_evolution=False)
    point = Point(sample, {"alpha": -2, "slope": -1}, model)
    assert expected_cells(point).total.sum() == pytest.approx(sample.inside.sum(), rel=0.015)


def test_the_poisson_quantile_is_scipy_s():
    levels = np.array([[0.025], [0.975]])
    means = np.append(np.geomspace(1e-3, 1e9, 400), [1e-100, 1e-20])
    np.testing.assert_array_equal(poisson_quantile(levels, means), stats.poisson.ppf(levels, means))
