"""The factors on the rate that a fit with bursts implies, and whether they scatter or run in a trend."""

from typing import NamedTuple

import numpy as np

from jaxcamf.checks.counts import REPLICAS, p_value
from jaxcamf.checks.expected import measured_counts
from jaxcamf.checks.findings import Findings, Prediction
from jaxcamf.parameters import Parameter
from jaxcamf.survey.age_ranges import closed_bins
from jaxcamf.survey.bursts import COUNT_RATIO, SCATTER
from jaxcamf.survey.window import centres

_DEGREE = 4
"""Of the polynomials in log age that count as a trend."""


class Factors(NamedTuple):
    """By bin of age. `smooth` is what each draw expects without bursts, and `shape` its k, in a column."""

    young: np.ndarray
    old: np.ndarray
    observed: np.ndarray
    smooth: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, prediction: Prediction) -> "Factors":
        counts, closed = measured_counts(prediction, False), closed_bins(prediction.sample)
        ratio, scatter = np.array([[p[COUNT_RATIO.name], p[SCATTER.name]] for p in prediction.values]).T
        smooth = counts.expected.sum(axis=2) * 10 ** ratio[:, None]
        ends = counts.age_edges[:-1][closed], counts.age_edges[1:][closed]
        return cls(*ends, counts.observed.sum(axis=1)[closed], smooth[:, closed], scatter[:, None] ** -2)

    def draw(self, repeats: int, rng: np.random.Generator) -> np.ndarray:
        """From each factor's posterior."""
        shape, rate = np.tile(self.shape + self.observed, (repeats, 1)), np.tile(self.shape + self.smooth, (repeats, 1))
        return rng.gamma(shape, 1 / rate)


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
    draws = np.arange(REPLICAS) % len(factors.smooth)
    smooth, shape = np.maximum(factors.smooth[draws][:, telling], 1e-9), factors.shape[draws]
    replicas = rng.poisson(smooth * rng.gamma(shape, 1 / shape, smooth.shape))
    observed = _trend_strength(factors.observed[telling], smooth, shape, basis)
    return p_value(_trend_strength(replicas, smooth, shape, basis), observed)


def check_scatter(findings: Findings, prior: Parameter, draws: np.ndarray) -> None:
    if (median := float(np.median(draws))) > prior.mean + 2 * min(prior.sd, SCATTER.sd):
        findings.warnings.append(
            f"The data push burst_scatter to {median:.2g}, past its prior. The bursts are then absorbing a trend, "
            "and the mass-loss law can bend to fit incompleteness. Check the mass limit, or use --given-ages."
        )
