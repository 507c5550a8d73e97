"""Each kind of measurement and selection against a plain NumPy sum, which shares no code with the package."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, ndtr

import jaxcamf
from benchmarks.surveys import read
from jaxcamf import Completeness
from tests import cases

pytestmark = pytest.mark.usefixtures("x64")
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent", stellar_evolution=(1,), lower_mass=1)
THETAS = np.array([[-2, 5.3, 0.8, 7.5], [-1.7, 5.0, 0.5, 7.0], [-2.3, 6.0, 1.1, 8.0]])
STEP, ERROR, COUNT, AGES, TOP = 0.04, 0.15, 150, (6.8, 9.0), 6.5
AGE, MASS = np.arange(5.5 + STEP / 2, 10.1, STEP)[:, None], np.arange(1 + STEP / 2, 7.5, STEP)


def density(theta, age=AGE, mass=MASS):
    alpha, log_m_c, slope, log_t = theta
    return (
        10**age * (1 + 10 ** (age - log_t)) ** -slope * 10 ** ((alpha + 1) * mass) * np.exp(-(10 ** (mass - log_m_c)))
    )


@cache
def table():
    rng = np.random.default_rng(0)
    columns = {"log_age": rng.uniform(*AGES, COUNT), "log_mass": 3.5 + rng.exponential(0.4, COUNT).clip(max=1.8)}
    errors = {"log_age_error": np.full(COUNT, ERROR), "log_mass_error": np.full(COUNT, ERROR)}
    return columns | errors | {"name": np.arange(COUNT).astype(str)}


@dataclass(frozen=True)
class Sums:
    """Errors and the true selection are by true age and mass. `cell` is the step to which ages are rounded."""

    age_error: object = ERROR
    mass_error: object = ERROR
    rho: float = 0.0
    true: object = 1.0
    cell: float = 0.0

    def _given_age(self, age):
        score = (age - AGE) / self.age_error
        width = self.mass_error * np.sqrt(1 - self.rho**2)
        return stats.norm.pdf(score) / self.age_error * self.true, MASS + self.rho * self.mass_error * score, width

    def kernel(self, age, mass):
        ages = age + self.cell * (np.arange(10) - 4.5) / 10 if self.cell else [age]
        return sum(w * stats.norm.pdf(mass, mean, width) for w, mean, width in map(self._given_age, ages))

    def at_age(self, age, cut):
        weight, mean, width = self._given_age(age)
        return weight * (ndtr((TOP - mean) / width) - ndtr((cut - mean) / width))

    def selection(self, cut, ages=AGES):
        edges = np.linspace(*ages, round(np.ptp(ages) / 0.025) + 1)
        return sum(self.at_age(x, cut(x)) for x in (edges[1:] + edges[:-1]) / 2) * np.diff(edges)[0]

    def kernels(self, sample):
        return np.array([self.kernel(*x) for x in zip(sample.log_age, sample.log_mass, strict=True)])


def integral(weights):
    """By θ and cluster."""
    return np.array([np.sum(weights * density(theta), axis=(-2, -1)) for theta in THETAS]).reshape(len(THETAS), -1)


def sample_of(columns=None, **options):
    return read(table() | (columns or {}), **{"age_range": AGES, "mass_range": (2.8, TOP)} | options)


def ours(sample, extra=(), thetas=THETAS, **options):
    posterior = cases.plain(sample, model=MODEL, **options)
    rows = np.array([[*theta, *extra, *np.zeros(len(posterior.names))][: len(posterior.names)] for theta in thetas])
    return np.asarray(cases.mapped(posterior.log_prob, rows))


def assert_alike(found, by_cluster):
    expected = np.sum(by_cluster, axis=1)
    assert np.ptp(expected) > 2
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.05)


def check(sample, sums, selection):
    assert_alike(ours(sample), np.log(integral(sums.kernels(sample)) / integral(selection)))


def level(log_age):
    return 3.5


def fading(log_age):
    return 3.3 + 0.4 * np.maximum(log_age - 7.5, 0)


@pytest.mark.parametrize("as_function", [False, True])
def test_selection_on_true_values(as_function):
    def found(log_age, log_mass):
        return expit((log_mass - fading(log_age)) / 0.1)

    sample = sample_of(completeness=found if as_function else Completeness(3.3, 0.4, 7.5, 0.1), selection_on="true")
    sums = Sums(true=found(AGE, MASS))
    check(sample, sums, sums.selection(lambda _: 2.8))


def test_a_sharp_limit_on_true_masses():
    sums = Sums(true=MASS > 3.6)
    check(sample_of(completeness=Completeness(3.6, on="true")), sums, sums.selection(lambda _: 2.8))


@pytest.mark.parametrize("by", ["log_age", "log_mass"])
def test_errors_with_a_trend(by):
    errors = 0.08 * 1.8 ** (table()[by] - table()[by].min())
    sample = sample_of({"log_age_error": errors, "log_mass_error": errors})
    trend = sample.survey.scatter.age_trend
    np.testing.assert_allclose(trend(sample.log_age, sample.log_mass), errors, rtol=0.1)
    ratios = errors / trend(sample.log_age, sample.log_mass)

    def sums_at(ratio):
        in_mass = sample.survey.scatter.mass_trend
        # Below the lightest clusters the mass errors go on growing, here to far less than their ceiling.
        return Sums(
            np.minimum(ratio * trend(AGE, MASS), trend.widest), np.minimum(ratio * in_mass(AGE, MASS), in_mass.widest)
        )

    own = [sums_at(ratio) for ratio in ratios]
    kernels = np.array([sums.kernel(*x) for sums, *x in zip(own, sample.log_age, sample.log_mass, strict=True)])
    # V is so nearly linear in the ratio, over the little that it varies, that five values give all.
    steps = np.linspace(ratios.min(), ratios.max(), 5)
    at_steps = [sums_at(x).selection(level) for x in steps]
    volumes = [np.interp(ratios, steps, np.log(row)) for row in integral(np.array(at_steps))]
    assert_alike(ours(sample), np.log(integral(kernels)) - volumes)


def test_correlated_errors():
    sums = Sums(rho=0.7)
    check(sample_of(error_correlation=0.7, completeness=Completeness(3.3, 0.4, 7.5)), sums, sums.selection(fading))


def test_ages_on_a_grid():
    sums = Sums(cell=0.2)
    check(sample_of({"log_age": (table()["log_age"] * 5).round() / 5}), sums, sums.selection(level, (6.7, 9.1)))


def test_a_limit_for_each_cluster():
    sample = sample_of({"limit": np.resize([3.1, 3.37, 3.8], COUNT)}, completeness=Completeness("limit"))
    own = {limit: Sums().selection(lambda _, limit=limit: limit) for limit in set(sample.mass_limit)}
    check(sample, Sums(), np.array([own[limit] for limit in sample.mass_limit]))


def test_keep_above():
    # A logistic is the mean of steps at its quantiles.
    cuts = np.maximum(3.6 + stats.logistic.ppf((np.arange(400) + 0.5) / 400, scale=0.15), 3.6)
    in_mass = np.mean(ndtr((TOP - MASS) / ERROR) - ndtr((cuts[:, None] - MASS) / ERROR), axis=0)
    in_age = ndtr((AGES[1] - AGE) / ERROR) - ndtr((AGES[0] - AGE) / ERROR)
    check(sample_of(completeness=Completeness(3.6, rolloff=0.15, keep_above=0.5)), Sums(), in_age * in_mass)


def test_the_area_of_a_small_sample_follows_the_mass():
    few = {name: values[:60] for name, values in table().items()}
    sample = read(few | {"area": 10 ** (0.5 * few["log_mass"])}, age_range=AGES, mass_range=(3.5, TOP))
    masses = np.arange(3.505, TOP, 0.01)[:, None]
    areas = 10 ** (0.5 * masses.clip(few["log_mass"].min(), few["log_mass"].max()))
    np.testing.assert_allclose(sample.effective_area(8.0, masses), areas, rtol=0.05)
    in_mass = np.sum(sample.effective_area(8.0, masses) * stats.norm.pdf(masses, MASS, ERROR), axis=0)
    check(sample, Sums(), (ndtr((AGES[1] - AGE) / ERROR) - ndtr((AGES[0] - AGE) / ERROR)) * in_mass)


def test_samples_and_injections():
    rng = np.random.default_rng(1)
    draws = {name: np.repeat(table()[name], 40) for name in ("name", "log_age", "log_mass")}
    for name in ("log_age", "log_mass"):
        draws[name] = draws[name] + rng.normal(0, ERROR, len(draws[name]))
    draws |= {"weight": rng.uniform(0.5, 1, 40 * COUNT), "log_prior": -0.5 * draws["log_mass"]}
    tests = {"log_age": rng.uniform(6, 10, 5000), "log_mass": rng.uniform(3, 7, 5000)}
    tests["found"] = 1 * ((tests["log_mass"] > rng.normal(3.6, 0.2, 5000)) & (np.abs(tests["log_age"] - 7.9) < 1.1))
    weights = draws["weight"] / np.exp(draws["log_prior"])
    own = [(weights * density(x, draws["log_age"], draws["log_mass"])).reshape(COUNT, 40).sum(axis=1) for x in THETAS]
    found = [[tests["found"] @ density(x, tests["log_age"], tests["log_mass"])] for x in THETAS]
    assert_alike(ours(sample_of(samples=draws, injections=tests, completeness=None)), np.log(np.divide(own, found)))


def test_outliers_are_spread_over_where_clusters_can_be_found():
    sample = sample_of(completeness=Completeness(3.3, 0.4, 7.5))
    explained = integral(Sums().kernels(sample)) / integral(Sums().selection(fading))
    findable = (TOP - 3.3) * 2.2 - 0.4 * 1.5**2 / 2
    assert_alike(ours(sample, [-1], settings={"outliers": True}), np.log(0.9 * explained + 0.1 / findable))


def test_a_cut_in_where():
    check(sample_of(where="log_mass > 3.77", completeness=None), Sums(), Sums().selection(lambda _: 3.77))


def test_given_ages():
    sample = sample_of(completeness=Completeness(3.3, 0.4, 7.5))
    selections = np.array([Sums().at_age(x, fading(x)) for x in sample.log_age])
    fixed = {"alpha_mid": 0.8, "log_t_mid": 7.5}
    thetas = [[*x[:2], 0.8, 7.5] for x in THETAS]
    ratios = [
        np.sum(Sums().kernels(sample) * density(x), (1, 2)) / np.sum(selections * density(x), (1, 2)) for x in thetas
    ]
    assert_alike(ours(sample, thetas=THETAS[:, :2], priors=fixed, settings={"given_ages": True}), np.log(ratios))


def test_bursts_in_measured_age():
    """Each bin's factor is then independent, so a quadrature gives what Laplace's method approximates."""
    sample, edges, variance = sample_of(), np.linspace(*AGES, 23), np.log1p(0.4**2)
    volumes = integral(np.array([Sums().selection(level, (young, young + 0.1)) for young in edges[:-1]]))
    counts, beta = np.histogram(sample.log_age, edges)[0], 10**0.1 * COUNT / volumes.sum(axis=1, keepdims=True)
    factors = np.exp(np.linspace(-4, 4, 2001))[:, None, None]
    log_prior = stats.norm.logpdf(np.log(factors), -variance / 2, np.sqrt(variance))
    by_bin = logsumexp(log_prior + counts * np.log(factors) - factors * beta * volumes, axis=0)
    by_cluster = np.log(beta * integral(Sums().kernels(sample)))
    assert_alike(
        ours(sample, [0.4, 0.1], settings={"bursts": True}, priors={"history_scatter": 0, "burst_length": 0}),
        np.hstack([by_cluster, by_bin]),
    )


@pytest.mark.parametrize("settings", [{}, {"bursts": True}, {"given_ages": True, "outliers": True}], ids=str)
def test_groups_add_up(settings):
    samples = cases.galaxies((3, 40, 200))
    samples["g0"] = replace(samples["g0"], correlation=np.full(len(samples["g0"]), 0.5))
    options = {"model": cases.MODEL, "settings": settings, "priors": {"gamma": 0.6}}
    alone = {name: cases.plain(sample, **options) for name, sample in samples.items()}
    names = alone["g0"].names
    whole = cases.plain(samples, groups=jaxcamf.Groups(separate=names), **options)
    rng, centre = (
        np.random.default_rng(0),
        cases.TRUTH | {"burst_scatter": 0.4, "history_scatter": 0.4, "log_count_ratio": 0, "burst_length": 0.2},
    )
    values = {x: centre.get(x.split("[")[0], -2) + rng.normal(0, 0.05, 4) for x in whole.names}
    parts = [
        cases.mapped(x.log_prob, np.transpose([values[f"{y}[{group}]"] for y in names])) for group, x in alone.items()
    ]
    assert np.ptp(cases.mapped(whole.log_prob, np.transpose(list(values.values()))) - sum(parts)) < 0.03
