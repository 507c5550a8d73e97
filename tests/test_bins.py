"""Groups of equal counts in a column of numbers."""

import numpy as np
import pytest
from astropy.table import Table

import jaxcamf
from jaxcamf import Completeness, Groups, InputError

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
READ = {"mass": "m", "mass_unit": "log_msun", "completeness": Completeness(3.0), "by": "r"}


def table(slope=0.0, count=3000):
    """A power law whose index runs with the radius, from below the limit."""
    rng = np.random.default_rng(0)
    radius = rng.uniform(0, 10, count)
    alpha = -2 + slope * (radius - 5)
    log_mass = 2.9 + rng.exponential(1 / (-(alpha + 1) * np.log(10)))
    return {"m": log_mass, "r": radius, "ring": radius // 4, "square": radius**2}


def test_bins_hold_equal_numbers_of_the_fitted_clusters_and_lie_at_their_means(tmp_path):
    rows = table()
    rows["r"][:7] = np.nan
    groups = jaxcamf.read_sample(rows, **READ, bins=4)
    assert groups.provenance.dropped["r is blank"] == 7
    assert np.ptp([len(x) for x in groups.values()]) <= 1
    radii = np.sort(rows["r"][7:][rows["m"][7:] >= 3])
    parts = np.split(radii, np.cumsum([len(x) for x in groups.values()])[:-1])
    np.testing.assert_allclose(groups.covariate("r"), [x.mean() for x in parts])
    np.testing.assert_allclose(groups.covariate("square"), [np.mean(x**2) for x in parts])
    jaxcamf.write_sample(groups, tmp_path / "bins.csv")
    np.testing.assert_array_equal(jaxcamf.read_sample(tmp_path / "bins.csv").covariate("r"), groups.covariate("r"))


def test_equal_values_stay_together():
    assert list(jaxcamf.read_sample(table(), **READ | {"by": "ring"}, bins=3)) == ["0", "1", "2"]
    assert list(jaxcamf.read_sample(table(), **READ | {"by": "ring"}, bins=2)) == ["0", "1 to 2"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"by": "ring", "bins": 4}, "more than the 3 distinct values"),
        ({"bins": 1}, "2 or more"),
        ({"by": None, "bins": 3}, "the column to split"),
        ({"by": "m", "bins": 3}, "would cut on the mass"),
        ({"by": "kind", "bins": 2}, "kind"),
    ],
)
def test_bad_input_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        jaxcamf.read_sample(table(count=100) | {"kind": ["arm", "bar"] * 50}, **READ | keywords)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("slope", [-0.05, 0.0])
def test_a_binned_trend_is_recovered(slope):
    groups = jaxcamf.read_sample(table(slope), **READ, bins=4)
    found = jaxcamf.mass_function(groups, forms=["power-law"], groups=Groups(trend={"alpha": "r"}), progress=False)
    draws = found.fits["power_law"].draws["alpha_slope"]
    assert abs(draws.mean() - slope) < 3 * draws.std() < 0.03


def slope_by_quadrature(masses, radii):
    """The 16th, 50th and 84th percentiles of the slope of log Δ, for an evolved Schechter function above 10^3.5."""
    cutoffs = 10 ** np.linspace(4.8, 8, 65)
    log_deltas = np.linspace(3, 7, 161)
    fine = 10 ** np.linspace(3.5, 8.5, 400)
    slopes = np.linspace(-1.6, 0.6, 67)
    own = np.clip(np.linspace(4.8, 6.6, 46)[:, None, None] + slopes[:, None] * (radii - radii.mean()), 3, 7)
    in_power_law = -2 * np.log(masses + 10**own).sum(axis=-1)
    log_like = []
    for cutoff in cutoffs:
        log_totals = np.log(np.sum(fine * np.exp(-fine / cutoff) / (fine + 10 ** log_deltas[:, None]) ** 2, axis=1))
        log_like.append(in_power_law - masses.sum() / cutoff - np.interp(own, log_deltas, log_totals).sum(axis=-1))
    chance = np.exp(log_like - np.max(log_like)).sum(axis=(0, 1))
    return np.interp([0.16, 0.5, 0.84], (np.cumsum(chance) - chance / 2) / chance.sum(), slopes)


@pytest.mark.statistical
@pytest.mark.long
def test_the_globular_clusters_binned_trend_agrees_with_the_unbinned_one(data):
    rows = Table.read(data / "globulars.csv")
    rows["log_r"] = np.log10(rows["r_eff"])
    options = {"mass": "mass", "mass_unit": "msun", "mass_error": 0, "completeness": Completeness(3.5)}
    bins = jaxcamf.read_sample(rows, **options, by="log_r", bins=6)
    trend = Groups(trend={"log_delta": "log_r"})
    plainly = {"settings": {"outliers": False}, "ess": 1000, "progress": False}
    found = jaxcamf.mass_function(bins, forms=["evolved-schechter"], groups=trend, **plainly)
    quantiles = np.percentile(found.fits["evolved_schechter"].draws["log_delta_slope"], [16, 50, 84])

    masses = 10 ** np.concatenate([x.log_mass for x in bins.values()])
    radii = np.repeat(bins.covariate("log_r"), [len(x) for x in bins.values()])
    np.testing.assert_allclose(quantiles, slope_by_quadrature(masses, radii), atol=0.04)
    # Bins discard what differs within them, so the two agree only as two estimates from like data do.
    kept = rows[rows["mass"] > 10**3.5]
    low, median, high = slope_by_quadrature(np.array(kept["mass"]), np.array(kept["log_r"]))
    np.testing.assert_allclose([low, median, high], [-0.64, -0.44, -0.26], atol=0.02)
    assert low < quantiles[1] < high
