"""Bursts: log-normal factors of mean 1 on the rate, integrated out by Laplace's method.

There is one for each slice of true age, which the age errors blur, and one for each bin of measured age, as
age-dating makes them. With P the share of a bin's clusters that come from each slice, and C the slices' correlation
exp(−distance/length), the bins' log rates are

    z ~ Normal(ln(β V) − diag Σ/2, Σ),    Σ = ln(1 + s_history²) P C Pᵀ + ln(1 + s_burst²) I,

and their counts are Poisson with means exp(z). P barely depends on the model, since a slope in the true ages only
shifts it along its slices. It is therefore computed once, for a level history.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxcamf.model.special import INCALCULABLE, LN10, PRECISION
from jaxcamf.parameters.parameter import Parameter, Params, Role
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.cholesky import log_determinant, solved
from jaxcamf.survey.window import centres

SCATTER = Parameter(
    "burst_scatter",
    0.005,
    3,
    0,
    0.5,
    r"s_\mathrm{burst}",
    limits=(0, 10),
    description="scatter of the rate between measured ages",
    role=Role.SCATTER,
)
HISTORY_SCATTER = replace(
    SCATTER, name="history_scatter", label=r"s_\mathrm{history}", description="scatter of the rate between true ages"
)
LENGTH = Parameter(
    "burst_length",
    0,
    0.5,
    label=r"\ell_\mathrm{burst}",
    unit="dex",
    limits=(0, 3),
    description="stretch of true ages over which the rate is correlated",
    role=Role.ALLOWANCE,
)
COUNT_RATIO = Parameter(
    "log_count_ratio",
    -3,
    2,
    label=r"\log(\bar N/N)",
    description="smooth count over the count seen",
    role=Role.NUISANCE,
)
"""β, as the count that it gives without bursts over the count seen. Flat in this is log-uniform in β."""
PARAMETERS: tuple[Parameter, ...] = (SCATTER, COUNT_RATIO, HISTORY_SCATTER, LENGTH)
RATIO_RANGE = LN10 * (COUNT_RATIO.high - COUNT_RATIO.low)

SLICE_EDGES = np.arange(30, 116) / 10
"""In true log age."""
_SLICE = 0.1
_LEAST_SHARE = 1e-6
"""Of a bin's clusters. Slices that give no bin more are left out."""
_SHORTEST = 1e-3
_POINTS_PER_SLICE = 4
_ERROR_QUANTILES = (np.arange(12) + 0.5) / 12
_NEWTON_STEPS = 4
_LOG_RATES = (-60.0, 25.0)
"""Within these, the square root of a rate and its reciprocal are finite in float32."""
_MOST_EXCESS = 5.0
"""In ln of a rate over its count. Newton's method can overshoot by far more, and would then lose the curvature."""
_UNEXPLAINED = 1e-15
"""Added to each bin's share. It is more than the constant that is added to each cluster's density puts in any bin."""


class Rate(NamedTuple):
    """ln of the rate, over the rate at which the model expects just the clusters that there are.

    If that is no parameter it is integrated out. `log_ratio` is then its most probable value, with that `variance`.
    """

    log_ratio: Any
    variance: Any = None


def _from_slices(ranges: AgeRanges) -> np.ndarray:
    """P, by bin and slice."""
    sample = ranges.sample
    errors = sample.survey.scatter
    ratios = errors.ratios(sample.log_age_error, sample.log_mass_error, sample.log_age, sample.log_mass)[0]
    ratios = np.quantile(ratios, _ERROR_QUANTILES)[:, None]
    points = _POINTS_PER_SLICE * (len(SLICE_EDGES) - 1)
    true_ages = centres(np.linspace(SLICE_EDGES[0], SLICE_EDGES[-1], points + 1))
    widths = errors.widths(ratios, ratios, true_ages, np.asarray(np.median(sample.log_mass)))[0]
    # The floor smears each point over the ages that it stands for.
    widths = np.maximum(widths, 0.01)
    in_bins = np.diff(ndtr((ranges.edges[:, None, None] - true_ages) / widths), axis=0).mean(axis=1)
    by_slice = in_bins.reshape(len(in_bins), -1, _POINTS_PER_SLICE).sum(axis=2)
    shares = by_slice / by_slice.sum(axis=1, keepdims=True)
    reached = np.flatnonzero(shares.max(axis=0) > _LEAST_SHARE)
    return shares[:, reached[0] : reached[-1] + 1]


def _correlation(count: int, length: Any, xp: Any) -> Any:
    """Between so many slices in a row."""
    ages = _SLICE * xp.arange(count)
    distances = xp.abs(ages[:, None] - ages)
    return xp.exp(-distances * (1 / xp.maximum(length, _SHORTEST)))


class Peak(NamedTuple):
    """The most probable log rates, which are `prior_mean` + `covariance` · `pull`."""

    log_rates: Any
    pull: Any
    prior_mean: Any
    covariance: Any
    rate: Rate


def _diagonal(matrix: Any, xp: Any) -> Any:
    """Without indexing, whose gradient is a scatter: on a GPU that has no fixed order."""
    return xp.sum(matrix * xp.eye(len(matrix)), axis=1)


def _solved(matrix: Any, vector: Any, xp: Any) -> Any:
    return np.linalg.solve(matrix, vector) if xp is np else solved(matrix, vector)


class BurstTerm(eqx.Module):
    """`counts` and `closed` are by bin. An open bin, and a spare one, has no count and no rate."""

    counts: np.ndarray
    closed: np.ndarray
    from_slices: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, ranges: AgeRanges) -> "BurstTerm":
        counts = np.bincount(ranges.range_of_cluster, minlength=len(ranges.closed)) * ranges.closed * 1.0
        total = counts.sum()
        # With this constant, the evidence tends to that of a plain fit as the scatters go to 0.
        constant = total * (math.log(total) - 1) - math.lgamma(total) + math.log(RATIO_RANGE)
        return cls(counts, ranges.closed.astype(float), _from_slices(ranges), np.asarray(constant))

    def covariance(self, p: Params, xp: Any = jnp) -> Any:
        correlation = _correlation(self.from_slices.shape[1], p[LENGTH.name], xp)
        matmul = np.matmul if xp is np else partial(jnp.matmul, precision=PRECISION)
        overlap = matmul(matmul(self.from_slices, correlation), self.from_slices.T)
        in_true_age = xp.log1p(p[HISTORY_SCATTER.name] ** 2) * overlap
        return in_true_age + xp.log1p(p[SCATTER.name] ** 2) * xp.eye(len(self.counts))

    def _log_smooth(self, shares: Any, xp: Any) -> Any:
        """ln of the count that each bin expects without bursts, if the model expects as many in all as there are."""
        return xp.log(xp.sum(self.counts) * (shares + _UNEXPLAINED))

    def _root_rates(self, log_rates: Any, xp: Any) -> Any:
        return xp.where(self.closed > 0, xp.exp(xp.clip(log_rates, *_LOG_RATES) / 2), 1e-10)

    def _bounded(self, log_rates: Any, xp: Any) -> Any:
        """Where the curvature is taken."""
        return xp.minimum(log_rates, xp.log(self.counts + 1) + _MOST_EXCESS)

    def _curvature(self, roots: Any, covariance: Any, xp: Any) -> Any:
        """I + W^½ Σ W^½ for rates W. Unlike Σ it is never singular."""
        return xp.eye(len(roots)) + roots[:, None] * covariance * roots

    def _newton_step(self, log_rates: Any, smooth: Any, covariance: Any, log_ratio: Any, xp: Any) -> Peak:
        """With no `log_ratio`, the step moves that too."""
        log_rates = self._bounded(log_rates, xp)
        roots = self._root_rates(log_rates, xp)
        curvature = self._curvature(roots, covariance, xp)
        residuals = roots * (log_rates - smooth - 1) + self.counts / roots
        rate = Rate(log_ratio)
        if log_ratio is None:
            weights = _solved(curvature, roots, xp)
            variance = 1 / (weights @ roots)
            rate = Rate(variance * (weights @ residuals), variance)
        pull = roots * _solved(curvature, residuals - roots * rate.log_ratio, xp)
        prior_mean = smooth + rate.log_ratio
        return Peak(prior_mean + covariance @ pull, pull, prior_mean, covariance, rate)

    def peak(self, shares: Any, p: Params, xp: Any = jnp, shared_variance: Any = 0.0) -> Peak:
        """`shared_variance` is that of a further error, the same in the log rates of all bins."""
        covariance = self.covariance(p, xp) + shared_variance
        smooth = self._log_smooth(shares, xp) - _diagonal(covariance, xp) / 2
        given = smooth, covariance, LN10 * p[COUNT_RATIO.name] if COUNT_RATIO.name in p else None
        # At the peak, one more step has the peak's own derivative, so the earlier steps need none.
        held = given if xp is np else jax.lax.stop_gradient(given)

        def improved(_: int, log_rates: Any) -> Any:
            return self._newton_step(log_rates, *held, xp).log_rates

        log_rates = xp.log(self.counts + 0.5).astype(smooth.dtype)
        if xp is np:
            log_rates = reduce(lambda x, step: improved(step, x), range(_NEWTON_STEPS - 1), log_rates)
        else:
            # Written out, the steps would take far longer to compile.
            log_rates = jax.lax.fori_loop(0, _NEWTON_STEPS - 1, improved, log_rates)
        return self._newton_step(log_rates, *given, xp)

    def posterior_covariance(self, peak: Peak, xp: Any = jnp) -> Any:
        roots = self._root_rates(self._bounded(peak.log_rates, xp), xp)
        scaled = roots[:, None] * peak.covariance
        return peak.covariance - scaled.T @ _solved(self._curvature(roots, peak.covariance, xp), scaled, xp)

    def log_likelihood(self, shares: Array, peak: Peak) -> Array:
        """The bins' counts under bursts, in place of the multinomial that Σ ln pᵢ holds.

        Steps that stop short of the peak leave it too low, and never too high.
        """
        rates = self._root_rates(peak.log_rates, jnp) ** 2
        poisson = self.counts * (peak.log_rates - self._log_smooth(shares, jnp) + 1) - rates
        roots = self._root_rates(self._bounded(peak.log_rates, jnp), jnp)
        prior = -0.5 * peak.pull * (peak.log_rates - peak.prior_mean)
        width = -log_determinant(self._curvature(roots, peak.covariance, jnp)) / 2
        if peak.rate.variance is not None:
            width += jnp.log(2 * math.pi * peak.rate.variance / RATIO_RANGE**2) / 2
        total = jnp.sum(poisson + prior) + width + self.constant
        # Only a model that misses the counts by many decades can leave the curvature beyond float32.
        return jnp.where(jnp.isfinite(total), total, INCALCULABLE)

    def log_factors_without_one(self, shares: Array, peak: Peak) -> Array:
        """By bin: ln of how much likelier the other clusters make it that one more falls there."""
        spread = self.posterior_covariance(peak)
        # Row b holds the mean log rates had bin b one cluster less.
        log_means = peak.log_rates + jnp.diag(spread) / 2 - spread
        totals = jnp.sum(self.closed * jnp.exp(log_means), axis=1)
        return jnp.diag(log_means) - jnp.log(totals * shares + 1e-30)


def draw_factors(scatter: float, count: int, rng: np.random.Generator, length: float = 0.0) -> np.ndarray:
    """For slices or bins in a row, with mean 1 and that standard deviation. `length` is as `burst_length`."""
    variance = math.log1p(scatter**2)
    deviates = np.linalg.cholesky(_correlation(count, length, np)) @ rng.standard_normal(count)
    return np.exp(math.sqrt(variance) * deviates - variance / 2)
