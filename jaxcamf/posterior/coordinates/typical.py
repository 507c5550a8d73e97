"""A few points in age and mass that stand for a catalogue, at which the model is cheap to evaluate."""

from typing import NamedTuple

import numpy as np

from jaxcamf.model.special import LN10
from jaxcamf.survey.sample import Sample

_POINTS_A_KNOT = 16
_AGE_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_GOLDEN_RATIO = 0.618


class TypicalClusters(NamedTuple):
    """The arrays have a row for each knot in age.

    Attributes:
        median_log_mass: of the whole catalogue, in log10 M☉.
        age: in Myr.
        log_mass: ln(m/M☉).
        counts: how many clusters each point stands for.
    """

    median_log_mass: np.ndarray
    age: np.ndarray
    log_mass: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, sample: Sample, knot_ages: tuple[float, ...] | None) -> "TypicalClusters":
        """A spread of the clusters nearest to each of `knot_ages`, in log10 yr, or else to quantiles of the ages."""
        knots = np.quantile(sample.log_age, _AGE_QUANTILES) if knot_ages is None else np.array(knot_ages)
        distances = np.abs(sample.log_age - knots[:, None])
        nearest = np.argsort(distances, axis=1)[:, : len(sample) // len(knots) + 1]

        # The points crowd towards the heaviest clusters, which alone measure the cutoff.
        ranks = (np.arange(_POINTS_A_KNOT) + 0.5) / _POINTS_A_KNOT
        log_mass = np.quantile(sample.log_mass[nearest], 1 - ranks**2, axis=1).T
        # A low-discrepancy sequence spreads the ages evenly, with no trend in mass.
        shifts = (np.arange(_POINTS_A_KNOT) * _GOLDEN_RATIO) % 1 - 0.5
        log_age = knots[:, None] + np.gradient(knots)[:, None] * shifts

        sizes = np.bincount(distances.argmin(axis=0), minlength=len(knots)) + 0.1
        # A few clusters may be strays, where the model's logarithm swings wildly and means nothing.
        sizes *= np.where(sizes > 0.4 * sizes.mean(), 1, 1e-3)
        counts = np.outer(sizes, ranks / ranks.sum())
        return cls(np.asarray(np.median(sample.log_mass)), 10 ** (log_age - 6), LN10 * log_mass, counts)
