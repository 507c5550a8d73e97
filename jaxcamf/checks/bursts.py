"""The factors on the rate that a fit with bursts implies, and whether they scatter or run in a trend."""

from typing import NamedTuple

import numpy as np

from jaxcamf.checks.counts import REPLICAS, p_value
from jaxcamf.checks.expected import measured_counts
from jaxcamf.checks.findings import Findings, Prediction
from jaxcamf.checks.remedies import Remedies
from jaxcamf.parameters.parameter import Parameter
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import SCATTER, BurstTerm
from jaxcamf.survey.window import centres

_DEGREE = 4
"""Of the polynomials in log age that count as a trend."""


class Factors(NamedTuple):
    """By bin of measured age. `smooth` is what each draw expects without bursts.

    By draw too are the covariances of the factors' logarithms, `prior` and `posterior`, and their most probable values.
    """

    young: np.ndarray
    old: np.ndarray
    observed: np.ndarray
    smooth: np.ndarray
    prior: np.ndarray
    log_factors: np.ndarray
    posterior: np.ndarray

    @classmethod
    def of(cls, prediction: Prediction) -> "Factors":
        ranges = AgeRanges.by_bin(prediction.sample)
        term = BurstTerm.of(ranges)
        closed = ranges.closed
        expected = measured_counts(prediction, False).expected.sum(axis=2) * closed
        by_draw = []
        for counts, p in zip(expected, prediction.values, strict=True):
            peak = term.peak(counts / counts.sum(), p, np)
            log_smooth = peak.prior_mean + np.diag(peak.covariance) / 2
            posterior = term.posterior_covariance(peak, np)
            both = np.ix_(closed, closed)
            log_factors = peak.log_rates - log_smooth
            by_draw.append((np.exp(log_smooth[closed]), peak.covariance[both], log_factors[closed], posterior[both]))
        ends = ranges.edges[:-1][closed], ranges.edges[1:][closed]
        return cls(*ends, term.counts[closed], *map(np.array, zip(*by_draw, strict=True)))

    @property
    def shape(self) -> np.ndarray:
        """One over each factor's prior variance."""
        return 1 / np.expm1(np.diagonal(self.prior, axis1=1, axis2=2) + 1e-9)

    def draw(self, repeats: int, rng: np.random.Generator) -> np.ndarray:
        """From the factors' posterior."""
        return np.exp(_gaussian(self.log_factors, self.posterior, repeats, rng))

    def draw_prior(self, repeats: int, rng: np.random.Generator) -> np.ndarray:
        return np.exp(_gaussian(-np.diagonal(self.prior, axis1=1, axis2=2) / 2, self.prior, repeats, rng))


def _gaussian(means: np.ndarray, covariances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """One row for each of the `means` in turn, and that `repeats` times."""
    roots = np.linalg.cholesky(covariances + 1e-9 * np.eye(means.shape[1]))
    deviates = roots @ rng.standard_normal((*means.shape, repeats))
    return (means + np.moveaxis(deviates, 2, 0)).reshape(-1, means.shape[1])


def _trend_strength(counts: np.ndarray, smooth: np.ndarray, shape: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The power of the residuals along the polynomials, over that of the rest. A wide scatter cannot hide it."""
    half = counts * np.log(np.maximum(counts, 0.5) / smooth) - (counts + shape) * np.log(
        (counts + shape) / (smooth + shape)
    )
    residuals = np.sign(counts - smooth) * np.sqrt(2 * np.maximum(half, 0))
    along = np.sum((residuals @ basis) ** 2, axis=1)
    return along / np.maximum(np.sum(residuals**2, axis=1) - along, 1e-9)


def trend_p_value(factors: Factors, rng: np.random.Generator) -> float:
    mean = factors.smooth.mean(axis=0)
    telling = (mean > 0.5) | (factors.observed > 0)
    if (degree := min(_DEGREE, int(telling.sum()) // 3)) < 1:
        return 1.0
    age = centres(np.array([factors.young, factors.old]))[0, telling]
    weight = np.sqrt(mean / (1 + mean / np.median(factors.shape)) + 1e-6)[telling]
    basis = np.linalg.qr(np.vander(age - age.mean(), degree + 1) * weight[:, None])[0]
    repeats = REPLICAS // len(factors.smooth)
    smooth = np.tile(np.maximum(factors.smooth[:, telling], 1e-9), (repeats, 1))
    shape = np.tile(factors.shape[:, telling], (repeats, 1))
    replicas = rng.poisson(smooth * factors.draw_prior(repeats, rng)[:, telling])
    observed = _trend_strength(factors.observed[telling], smooth, shape, basis)
    return p_value(_trend_strength(replicas, smooth, shape, basis), observed)


def check_scatter(findings: Findings, prior: Parameter, draws: np.ndarray, remedies: Remedies) -> None:
    centre = prior.mean if prior.distribution is None else prior.distribution.ppf(0.5)
    if (median := float(np.median(draws))) > centre + 2 * min(prior.width, SCATTER.sd):
        instead = ", or use --given-ages instead" if remedies.allows_given_ages else ""
        findings.warnings.append(
            f"The data push {prior.name} to {median:.2g}, past its prior. The bursts are then absorbing a trend, "
            f"and the mass-loss law can bend to fit incompleteness. Check the mass limit{instead}."
        )
