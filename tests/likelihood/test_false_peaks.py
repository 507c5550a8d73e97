"""Anywhere in the prior ln L may be too low, but never NaN, nor so high as to rival the peak."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import jax
import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import read
from jaxcamf import Completeness
from tests import cases
from tests.plain_sums import LatticeSum, log_disrupted, log_evaporated

AS_BORN = {"initial_mass": "schechter", "stellar_evolution": (1,), "lower_mass": 1}
LAWS = {
    "evaporated": (jaxcamf.Model(mass_loss="mass-dependent", **AS_BORN), log_evaporated),
    "disrupted": (jaxcamf.Model(mass_loss="mass-independent", **AS_BORN), log_disrupted),
}
TRUTH = {"alpha": -2.0, "log_m_c": 5.5, "gamma": 0.62, "log_t0": 6.5, "alpha_mid": 0.9, "log_t_mid": 8.0}
NO_BURSTS = {"burst_scatter": 0.05, "history_scatter": 0.05, "log_count_ratio": 0.0, "burst_length": 0.1}
COUNTS = ("smooth", "bursts", "given_ages")
LIMIT = 3.5
POINTS = 600
RIVALS = 20
"""A point this near to the truth in ln L is a rival, and must be as near in the exact calculation, give or take 5."""


@dataclass(frozen=True)
class Survey:
    error: float = 0.1
    spread: float = 0.0
    own_limits: bool = False
    on_true: bool = False
    ages: tuple = (8.0, 9.0)

    def observe(self, log_density, p, count=250, seed=0):
        """Clusters drawn from a lattice of the density, each with errors and a limit that it had before any cut."""
        rng = np.random.default_rng(seed)
        ages = np.arange(self.ages[0] - 1, min(self.ages[1] + 1, 10.1), 0.01) + 0.005
        masses = np.arange(2.8, 7, 0.01) + 0.005
        weights = np.exp(log_density(p, ages[:, None], masses))
        cells = rng.choice(weights.size, 400_000, p=weights.ravel() / weights.sum())
        true = np.array([ages[cells // len(masses)], masses[cells % len(masses)]])
        true += rng.uniform(-0.005, 0.005, true.shape)
        errors = self.error * 10 ** (self.spread * rng.standard_normal(true.shape).clip(-2, 2))
        log_age, log_mass = rng.normal(true, errors)
        limits = LIMIT + (0.025 * rng.integers(0, 24, len(cells)) if self.own_limits else np.zeros(len(cells)))
        found = (true[1] if self.on_true else log_mass) > limits
        rows = np.flatnonzero(found & (log_age > self.ages[0]) & (log_age < self.ages[1]))[:count]
        table = {"log_age": log_age, "log_mass": log_mass, "log_age_error": errors[0], "log_mass_error": errors[1]}
        table = {name: values[rows] for name, values in (table | {"limit": limits}).items()}
        limit = Completeness("limit" if self.own_limits else LIMIT, on="true" if self.on_true else "measured")
        return read(table, completeness=limit, age_range=self.ages, mass_range=(2.5, 7), error_trend=False)


SURVEYS = {
    "equal": [Survey()],
    "varied": [Survey(0.12, spread=0.25)],
    "exact": [Survey(0.0)],
    "own_limits": [Survey(spread=0.1, own_limits=True)],
    "true_limit": [Survey(spread=0.1, on_true=True)],
    "all_ages": [Survey(0.15, spread=0.15, ages=(6.5, 9.8))],
    "groups": [Survey(), Survey(0.15, spread=0.2, ages=(7.0, 8.5))],
}


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def evaluated(target, thetas):
    def log_likelihood(theta):
        return target.evaluate(target.prior.values(theta)).log_likelihood

    return jax.lax.map(jax.value_and_grad(log_likelihood), thetas)


def finite_values(posterior, thetas, precision):
    with jax.enable_x64(precision == 64):
        values, gradients = map(np.asarray, evaluated(posterior.engine.target, thetas))
    bad = ~np.isfinite(values) | ~np.isfinite(gradients).all(axis=1)
    assert not bad.any(), f"{bad.sum()} points, as {dict(zip(posterior.names, thetas[bad][0].round(3), strict=True))}"
    return values


def over_the_prior(posterior, count):
    """Draws from the prior; a third of them moved onto some of its faces, and a third into its corners."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((count, len(posterior.names)))
    at_an_end = rng.random(u.shape) < np.resize([0, 0.3, 1], count)[:, None]
    with jax.enable_x64(True):
        return np.array(cases.mapped(posterior.constrain, np.where(at_an_end, 4.5 * np.sign(u), u)))


class Fit:
    """A posterior beside its exact ln L."""

    def __init__(self, law, samples, counts, truth, on_true=False):
        model, log_density = LAWS[law]
        self.settings = {} if counts == "smooth" else {counts: True}
        by_age_alone = counts == "given_ages" and law == "disrupted"
        self.fixed = {name: truth[name] for name in ("alpha_mid", "log_t_mid") if by_age_alone}
        sample = samples[0] if len(samples) == 1 else {str(i): x for i, x in enumerate(samples)}
        self.posterior = cases.plain(sample, model=model, settings=self.settings, priors=self.fixed)
        self.sums = [LatticeSum(x, log_density, on_true, LIMIT) for x in samples]
        self.truth = np.array([(truth | NO_BURSTS)[name.split("[")[0]] for name in self.posterior.names])

    def exact(self, theta):
        p = self.fixed | dict(zip(self.posterior.names, theta, strict=True))
        total = 0
        for i, plain in enumerate(self.sums):
            own = {name.removesuffix(f"[{i}]"): value for name, value in p.items()}
            total += plain.log_likelihood(own, **self.settings)
        return total

    def gains(self, thetas, precision):
        """In ln L, over the truth."""
        values = finite_values(self.posterior, np.vstack([self.truth, thetas]), precision)
        return values[1:] - values[0]

    def assert_no_false_peak(self, thetas, precisions):
        at_truth = self.exact(self.truth)
        exact = cache(lambda i: self.exact(thetas[i]) - at_truth)
        for precision in precisions:
            gains = self.gains(thetas, precision)
            for i in np.flatnonzero(gains > -RIVALS):
                where = dict(zip(self.posterior.names, thetas[i].round(3).tolist(), strict=True))
                assert gains[i] < exact(i) + 5, f"{gains[i]:.1f} for {exact(i):.1f} in float{precision}, at {where}"


def fit_of(law, survey, counts, truth=TRUTH):
    samples = [x.observe(LAWS[law][1], truth, seed=i) for i, x in enumerate(SURVEYS[survey])]
    return Fit(law, samples, counts, truth, SURVEYS[survey][0].on_true)


def search(law, survey, counts, points, precisions):
    fit = fit_of(law, survey, counts)
    fit.assert_no_false_peak(over_the_prior(fit.posterior, points), precisions)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("survey", "counts", "precision"),
    [("exact", "given_ages", 32), ("own_limits", "bursts", 32), ("varied", "bursts", 64)],
)
def test_no_false_peak(survey, counts, precision):
    search("evaporated", survey, counts, POINTS, [precision])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "survey", "counts"),
    [*product(["evaporated"], SURVEYS, COUNTS), *product(["disrupted"], ["all_ages"], COUNTS)],
)
def test_no_false_peak_anywhere(law, survey, counts):
    search(law, survey, counts, 1500, [32, 64])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("likelihood", "settings"),
    [*(("poisson", x) for x in ({}, {"bursts": True}, {"given_ages": True})), ("kld", {}), ("chi2", {}), ("ell", {})],
    ids=str,
)
def test_the_published_model_is_finite_everywhere(likelihood, settings):
    posterior = cases.plain(jaxcamf.simulate("gaia", "gaia", n=200), likelihood, settings=settings)
    finite_values(posterior, over_the_prior(posterior, 1200), 32)


@pytest.mark.statistical
@pytest.mark.parametrize(("survey", "log_t0"), [("equal", 5.0), ("varied", 5.0), ("varied", 4.3)])
def test_a_true_peak_is_exact_where_the_model_all_but_empties_the_old_ages(survey, log_t0):
    """Clusters at the limit live for 24 Myr, or 5, and the window ends at 1 Gyr."""
    fit = fit_of("evaporated", survey, "given_ages", TRUTH | {"log_t0": log_t0})
    thetas = fit.truth + np.random.default_rng(0).normal(0, 1, (POINTS, 4)) * [0.3, 0.2, 0.05, 0.3]
    gains = fit.gains(thetas, 32)[:50]
    exact = np.array([fit.exact(theta) for theta in thetas[:50]]) - fit.exact(fit.truth)
    # K and W end at five deviations of an age error, which is too soon for a model that leaves next to no clusters
    # at an age where the catalogue has one.
    rarest = [fit.sums[0].rarest_age(dict(zip(fit.posterior.names, x, strict=True))) for x in thetas[:50]]
    near = (exact > -8) & (np.array(rarest) > 1e-4)
    assert near.sum() >= 10
    np.testing.assert_allclose(gains[near], exact[near], atol=0.3)
