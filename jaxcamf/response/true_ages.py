"""The true ages that can give a measured one, as a quadrature. K and W take theirs from here, and so agree."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxcamf.response.splines import Splines
from jaxcamf.survey.error_model import ErrorModel

REACH = 5.0
"""In deviations of an error."""
EXACT = 1e-4
"""In dex: the width of an error of 0."""
STEP_PER_WIDTH = 0.7
_WIDEST_STEP = 0.08
"""In dex: close enough for the model's own structure."""
_COUNTS = np.array([16, 24, 32, 48, 64, 96, 128, 192])
_ABOUT_AN_END = np.array([-3.5, -2.2, -1.2, -0.5, 0, 0.5, 1.2, 2.2, 3.5])
"""In deviations: the edges of the panels that resolve one end of a range."""
_FURTHEST = 8.0
_IN_THE_TAIL = 0.14
"""The weight of the lesser of two Gaussians that stand for a cut one. It matches a half-normal's kurtosis too."""
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def widest_step(splines: Splines) -> float:
    return min(splines.fine_spacing, _WIDEST_STEP)


def point_counts(needed: np.ndarray) -> np.ndarray:
    """Rounded up to one of a few numbers, so that many lattices have one shape."""
    return _COUNTS[np.minimum(np.searchsorted(_COUNTS, needed.ravel()), len(_COUNTS) - 1)]


def midpoints(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    """Of `count` equal cells, along the last axis."""
    return low + (high - low) * (np.arange(count) + 0.5) / count


def normal_density(score: np.ndarray) -> np.ndarray:
    # The far tail is held level, since its products would be subnormal in float32, and so slow.
    return np.exp(-0.5 * np.minimum(score * score, 70)) * (1 / math.sqrt(2 * math.pi))


def normal_between(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The probability between two deviates, from whichever tail keeps its digits."""
    return ndtr(np.minimum(last, -first)) - ndtr(np.minimum(first, -last))


class Gaussian(NamedTuple):
    weight: float
    mean: np.ndarray
    variance: np.ndarray | float


def cut_normal(first: np.ndarray, last: np.ndarray) -> list[Gaussian]:
    """Two Gaussians whose sum has the mean, variance and skewness of a standard normal between those deviates."""
    first, last = np.clip(first, -_FURTHEST, _FURTHEST), np.clip(last, -_FURTHEST, _FURTHEST)
    inside = normal_between(first, last) + 1e-300
    at_first, at_last = normal_density(first) / inside, normal_density(last) / inside
    mean = np.clip(at_first - at_last, first, last)
    second = 1 + first * at_first - last * at_last
    third = 2 * mean + first**2 * at_first - last**2 * at_last
    variance = np.clip(second - mean**2, 0, 1)
    third_central = third - 3 * mean * second + 2 * mean**3

    lesser, greater = _IN_THE_TAIL, 1 - _IN_THE_TAIL
    widest_gap = np.sqrt(variance / (lesser * greater))
    gap = np.clip(np.cbrt(third_central / (lesser * greater * (greater - lesser))), -widest_gap, widest_gap)
    rest = np.maximum(variance - lesser * greater * gap**2, 0)
    return [Gaussian(lesser, mean + greater * gap, rest), Gaussian(greater, mean - lesser * gap, rest)]


@dataclass(frozen=True, eq=False)
class TrueAges:
    """For measured ages from `young` to `old`, which are equal unless they are a range. Arrays are by measurement.

    The true ages run from `youngest` to `oldest`, whatever the mass. `end_widths` are the widest errors at the two
    ends. Measurements of one `kind` have lattices of one shape.
    """

    young: np.ndarray
    old: np.ndarray
    youngest: np.ndarray
    oldest: np.ndarray
    end_widths: np.ndarray
    counts: np.ndarray
    has_sharp_ends: np.ndarray

    @classmethod
    def of(
        cls,
        errors: ErrorModel,
        splines: Splines,
        young: np.ndarray,
        old: np.ndarray,
        ratio: np.ndarray,
        correlation: np.ndarray,
    ) -> "TrueAges":
        """`ratio` is that of each age error to any trend."""
        telling_masses = np.array(errors.age_trend.by_mass.knots if errors.age_trend else [0.0])

        def widths(log_age: np.ndarray) -> np.ndarray:
            """By measurement, age and mass."""
            found = errors.in_age(ratio[:, None, None], log_age[:, :, None], telling_masses)
            return np.maximum(found, EXACT) * np.ones((1, log_age.shape[1], 1))

        youngest, oldest = (np.full(len(young), end) for end in splines.bounds)
        # Each pass finds the widest errors on either side, which then shrinks to what those can reach.
        for _ in range(4 if errors.age_trend else 1):
            below = widths(np.linspace(youngest, young, 8, axis=1)).max(axis=(1, 2))
            above = widths(np.linspace(old, oldest, 8, axis=1)).max(axis=(1, 2))
            youngest = np.clip(young - REACH * below, *splines.bounds)
            oldest = np.clip(old + REACH * above, *splines.bounds)

        at_ends = widths(np.stack([young, old], axis=1))
        resolving = STEP_PER_WIDTH * np.sqrt(1 - correlation**2) * at_ends.min(axis=(1, 2))
        is_range = old > young
        step = np.where(is_range, widest_step(splines), np.minimum(resolving, widest_step(splines)))
        counts = point_counts((oldest - youngest) / step)
        return cls(young, old, youngest, oldest, at_ends.max(axis=2), counts, is_range & (resolving < step))

    @cached_property
    def kind(self) -> np.ndarray:
        return 4 * self.counts + 2 * (self.old > self.young) + self.has_sharp_ends

    def lattice(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ages and their quadrature weights, by measurement and point. All those `at` must be of one kind."""
        first = at[0]
        count = self.counts[first]
        youngest, oldest = self.youngest[at, None], self.oldest[at, None]
        if self.old[first] == self.young[first]:
            return midpoints(youngest, oldest, count), (oldest - youngest) / count

        edges = youngest + (oldest - youngest) * np.linspace(0, 1, count // 2 + 1)
        if self.has_sharp_ends[first]:
            ends = np.stack([self.young[at], self.old[at]], axis=1)
            near_ends = ends[:, :, None] + self.end_widths[at, :, None] * _ABOUT_AN_END
            edges = np.sort(np.hstack([edges, np.clip(near_ends.reshape(len(at), -1), youngest, oldest)]), axis=1)
        panels = np.diff(edges)
        points = edges[:, :-1, None] + panels[:, :, None] * _GAUSS_POINTS
        return points.reshape(len(at), -1), np.repeat(panels / 2, 2, axis=1)

    def weights(self, at: np.ndarray, centre: np.ndarray, width: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The density per dex at each measured age, or its mean over the range, times the quadrature's `step`.

        The measured age scatters by `width` about `centre`. Those have three axes, the first of measurements.
        """
        young, old = self.young[at, None, None], self.old[at, None, None]
        width = np.maximum(width, EXACT)
        # They are as precise as the `width`, since float32 takes half the time.
        first, last, span, step = (x.astype(width.dtype) for x in (young - centre, old - centre, old - young, step))
        if self.old[at[0]] > self.young[at[0]]:
            return normal_between(first / width, last / width) * (step / span)
        # A narrower Gaussian would fall between the points.
        width = np.maximum(width, 0.6 * step)
        return normal_density(first / width) * (step / width)

    def deviates(self, at: np.ndarray, log_age: np.ndarray, width: np.ndarray) -> list[Gaussian]:
        """The distribution of the age error's deviate, for a true age that is measured as those `at` are."""
        width = np.maximum(width, EXACT)
        first = (self.young[at, None, None] - log_age) / width
        if self.old[at[0]] == self.young[at[0]]:
            return [Gaussian(1.0, first, 0.0)]
        return cut_normal(first, (self.old[at, None, None] - log_age) / width)
