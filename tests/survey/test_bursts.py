"""Laplace's method against the integral itself, by importance sampling."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

from benchmarks.surveys import read
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import COUNT_RATIO, BurstTerm, draw_factors
from tests.plain_sums import burst_covariance

pytestmark = pytest.mark.usefixtures("x64")
EDGES = np.linspace(7, 8, 11)
COUNTS = np.array([22, 31, 58, 74, 40, 25, 19, 37, 66, 48])
SHARES = np.linspace(1, 2, 10) / 15
ERROR = 0.12
NAMES = "burst_scatter", "history_scatter", "log_count_ratio", "burst_length"
VALUES = [(0.3, 0.5, 0.0, 0.3), (0.05, 0.9, 0.2, 0.05), (0.6, 0.05, -0.3, 0.1), (1.0, 2.0, 0.8, 0.0)]
POINTS = [dict(zip(NAMES, x, strict=True)) for x in VALUES]


@cache
def term():
    rng = np.random.default_rng(0)
    log_age = np.repeat(EDGES[:-1], COUNTS) + rng.uniform(0.001, 0.099, COUNTS.sum())
    table = {"log_age": log_age, "log_mass": rng.uniform(3.5, 5, len(log_age))}
    return BurstTerm.of(AgeRanges.by_bin(read(table, age_error=ERROR, mass_error=0.1, age_range=(7, 8))))


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def evaluated(term, shares, p):
    def log_likelihood(shares, p):
        return term.log_likelihood(shares, term.peak(shares, p))

    factors = term.log_factors_without_one(shares, term.peak(shares, p))
    return *jax.value_and_grad(log_likelihood, (0, 1))(shares, p), factors


def weighted_rates(p):
    """Draws of the bins' rates, and ln of weights that add up to the chance of the counts."""
    true_ages = np.arange(6.0025, 9, 0.005)
    from_slices = np.diff(ndtr((EDGES[:, None] - true_ages) / ERROR), axis=0).reshape(10, -1, 20).sum(axis=2)
    covariance = burst_covariance(p, from_slices)
    mean = np.log(10 ** p["log_count_ratio"] * COUNTS.sum() * SHARES) - np.diag(covariance) / 2
    spread = np.linalg.inv(np.linalg.inv(covariance) + np.diag(COUNTS))
    centre = spread @ (np.linalg.solve(covariance, mean) + COUNTS * np.log(COUNTS))
    proposal = stats.multivariate_t(centre, spread, df=20, seed=0)
    z = proposal.rvs(40_000)
    log_weights = stats.multivariate_normal.logpdf(z, mean, covariance) - proposal.logpdf(z)
    return np.exp(z), log_weights + np.sum(COUNTS * z - np.exp(z), axis=1)


def test_the_term_is_the_integral_over_the_rates():
    found = np.array([evaluated(term(), SHARES, p)[0] for p in POINTS])
    expected = np.array([logsumexp(weighted_rates(p)[1]) for p in POINTS])
    assert np.ptp(expected) > 2
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.05)


def test_without_scatter_the_evidence_is_that_of_a_plain_fit():
    ratios = np.linspace(-0.15, 0.15, 61)
    values = [evaluated(term(), SHARES, dict(zip(NAMES, (1e-6, 1e-6, float(x), 0.1), strict=True)))[0] for x in ratios]
    assert np.trapezoid(np.exp(values), ratios) / (COUNT_RATIO.high - COUNT_RATIO.low) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("p", POINTS[:3], ids=str)
def test_a_rate_that_is_no_parameter_is_integrated_out(p):
    ratios = np.linspace(-1.2, 1.2, 121)
    values = np.array([evaluated(term(), SHARES, p | {"log_count_ratio": float(x)})[0] for x in ratios])
    weights = np.exp(values - logsumexp(values))
    mean = np.log(10) * weights @ ratios
    variance = weights @ (np.log(10) * ratios - mean) ** 2
    expected = logsumexp(values) + np.log(np.diff(ratios)[0] / (COUNT_RATIO.high - COUNT_RATIO.low))

    without = {name: value for name, value in p.items() if name != "log_count_ratio"}
    rate = term().peak(SHARES, without, np).rate
    assert evaluated(term(), SHARES, without)[0] == pytest.approx(expected, abs=0.01)
    assert rate.log_ratio == pytest.approx(mean, abs=0.1 * variance**0.5)
    assert rate.variance == pytest.approx(variance, rel=0.02)


def test_simulated_factors_have_their_mean_scatter_and_length():
    rng = np.random.default_rng(0)
    factors = np.array([draw_factors(0.5, 8, rng, length=0.3) for _ in range(4000)])
    assert factors.mean() == pytest.approx(1, abs=0.02) and factors.std() == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(np.corrcoef(np.log(factors).T)[0], np.exp(-np.arange(8) / 3), atol=0.05)


@pytest.mark.parametrize("p", POINTS[:3], ids=str)
def test_the_gradient_is_that_of_the_value(p):
    by_share, by_name = jax.device_get(evaluated(term(), SHARES, p)[1])
    step = 1e-6
    for name in NAMES:
        above, below = (evaluated(term(), SHARES, p | {name: p[name] + x})[0] for x in (step, -step))
        assert by_name[name] == pytest.approx(float(above - below) / (2 * step), rel=1e-3, abs=1e-4)
    for slope, shift in zip(by_share, step * np.eye(10), strict=True):
        above, below = (evaluated(term(), SHARES + x, p)[0] for x in (shift, -shift))
        assert slope == pytest.approx(float(above - below) / (2 * step), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("p", POINTS[:3], ids=str)
def test_a_cluster_left_out_is_predicted_by_the_rest(p):
    rates, log_weights = weighted_rates(p)
    # Row b weights the draws as if bin b held one cluster less.
    expected_rates = (np.exp(log_weights - log_weights.max()) / rates.T) @ rates
    expected = np.log(np.diag(expected_rates) / expected_rates.sum(axis=1) / SHARES)
    np.testing.assert_allclose(evaluated(term(), SHARES, p)[2], expected, atol=0.03)
