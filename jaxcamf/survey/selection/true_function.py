"""A user's completeness function of true age and mass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.survey.selection.base import Cell, Own, Selection
from jaxcamf.survey.window import Bounds

TRUE_TABLE_BOUNDS: Bounds = ((4.0, 10.6), (-2.0, 9.5))


@dataclass(frozen=True, eq=False)
class TrueFunction(Selection):
    """It is kept as a table of equal cells over `TRUE_TABLE_BOUNDS`, so that a stored result needs no code."""

    table: np.ndarray

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        # Taking the nearest cell would shift a limit wherever the points asked for are as even as the cells.
        in_age = _corners(log_age, TRUE_TABLE_BOUNDS[0], self.table.shape[0])
        in_mass = _corners(log_mass, TRUE_TABLE_BOUNDS[1], self.table.shape[1])
        return sum(self.table[i, j] * by_age * by_mass for i, by_age in in_age for j, by_mass in in_mass)

    @property
    def acts_on_true(self) -> bool:
        return True

    def __str__(self) -> str:
        return "your own completeness function, of true values"

    def stored(self) -> dict[str, Any]:
        return {"true_table": self.table}


def _corners(values: np.ndarray, bounds: tuple[float, float], count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The two cells that interpolate linearly at each value, with their weights."""
    low, high = bounds
    place = np.clip((np.asarray(values) - low) / (high - low) * count - 0.5, 0, count - 1 - 1e-9)
    below = place.astype(int)
    return [(below, 1 + below - place), (below + 1, place - below)]
