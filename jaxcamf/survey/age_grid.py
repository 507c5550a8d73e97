"""Ages that take only certain values, because they were rounded or came from a grid of models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FINE_STEP = 0.0501
"""In dex. Rounding this fine changes nothing but where the window ends."""
_STEPS = (0.5, 0.25, 0.2, 0.1, 0.05, 0.04, 0.025, 0.02, 0.01)
_LEAST_CLUSTERS = 15
_SURE_GAP = 12.0
"""Clusters that a gap would have held, were it chance."""


@dataclass(frozen=True)
class AgeGrid:
    """A reported age stands for the cell between the midpoints to its neighbours.

    With a `step`, the grid is every multiple of it from the one entry of `ages`.
    """

    ages: tuple[float, ...]
    step: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "ages", tuple(map(float, self.ages)))

    @cached_property
    def values(self) -> np.ndarray:
        if not self.step:
            return np.array(self.ages)
        first, last = np.round((np.array([3.0, 12.0]) - self.ages[0]) / self.step)
        return (self.ages[0] + self.step * np.arange(first, last)).round(9)

    @cached_property
    def edges(self) -> np.ndarray:
        """The outermost two are guesses, which mirror the midpoint on the other side."""
        middles = (self.values[1:] + self.values[:-1]) / 2
        return np.concatenate([[2 * self.values[0] - middles[0]], middles, [2 * self.values[-1] - middles[-1]]])

    @property
    def coarse(self) -> bool:
        return not 0 < self.step <= FINE_STEP

    def cell_of(self, log_age: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, log_age) - 1, 0, len(self.values) - 1)

    def cell_bounds(self, log_age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = self.cell_of(log_age)
        return self.edges[cell], self.edges[cell + 1]

    def rounded(self, log_age: np.ndarray) -> np.ndarray:
        """NaN beyond the outermost cells."""
        covered = (log_age > self.edges[0]) & (log_age < self.edges[-1])
        return np.where(covered, self.values[self.cell_of(log_age)], np.nan)

    def __str__(self) -> str:
        if self.step:
            return f"rounded to {self.step:g} dex"
        return f"from a grid of {len(self.ages)} values, up to {np.diff(self.values).max():.2g} dex apart"


def find_age_grid(log_age: np.ndarray) -> AgeGrid | None:
    """None unless the ages repeat so often that they can take few other values."""
    _, first, counts = np.unique(log_age.round(4), return_index=True, return_counts=True)
    ages, gaps = log_age[first], np.diff(log_age[first])
    if len(log_age) < _LEAST_CLUSTERS or len(ages) < 3:
        return None
    repeated = counts[counts > 1].sum() / len(log_age)
    step = next((x for x in _STEPS if np.abs(gaps / x - np.round(gaps / x)).max() < 2e-4 / x), 0.0)

    # A model grid shows in wide gaps between well-populated ages.
    wide = gaps > 1.5 * max(step, FINE_STEP)
    if step:
        missing = (gaps / step - 1) * np.minimum(counts[1:], counts[:-1])
        sure = wide & (missing > _SURE_GAP)
        beside_gap = np.append(sure, False) | np.append(False, sure)
        typical_gap = np.median(np.repeat(gaps, np.minimum(counts[1:], counts[:-1])))
        sparse = repeated > 0.8 and len(log_age) > 3 * len(ages) and typical_gap > 1.5 * max(step, FINE_STEP / 1.5)
        if counts[beside_gap].sum() < 0.1 * len(log_age) and not sparse:
            return AgeGrid((round(float(ages[0]), 4),), step)

    cell_widths = np.gradient(ages)
    in_wide_cells = counts[cell_widths > FINE_STEP].sum() / len(log_age)
    few_values = len(log_age) > 2.2 * len(ages)
    return AgeGrid(tuple(ages)) if repeated > 0.7 and few_values and in_wide_cells > 0.1 else None
