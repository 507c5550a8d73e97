"""Cubic B-splines along one axis. None is negative anywhere, so neither is any integral against them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.survey.axis import node_count, node_index


@dataclass(frozen=True, eq=False)
class Splines:
    """One spline for each node. The nodes are evenly spaced in a smooth function of the coordinate, their index.

    The first and the last node lie beyond the `bounds`. `table_index` is the index at each value of `table`.
    """

    nodes: np.ndarray
    table: np.ndarray
    table_index: np.ndarray

    @classmethod
    def between(cls, low: float, high: float, spacing: Callable[[np.ndarray], np.ndarray]) -> "Splines":
        table, index = node_index(low, high, spacing)
        count = node_count(index[-1] + 3)
        index = 1 + index * (count - 3) / index[-1]
        inner = np.interp(np.arange(1, count - 1), index, table)
        # A parabola through the three nodes at each end gives the one beyond.
        first = 3 * (inner[0] - inner[1]) + inner[2]
        last = 3 * (inner[-1] - inner[-2]) + inner[-3]
        return cls(np.concatenate([[first], inner, [last]]), table, index)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.table[0]), float(self.table[-1])

    @property
    def spacing(self) -> np.ndarray:
        return np.gradient(self.nodes)

    @property
    def fine_spacing(self) -> float:
        """That of the nodes where they are close. A quadrature with this step follows all that they can show."""
        return float(np.quantile(self.spacing, 0.25))

    def lattice(self, each: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and the weights of the midpoint rule, with `each` points from one node to the next."""
        index = np.linspace(1, len(self) - 2, 2 * each * (len(self) - 3) + 1)
        places = np.interp(index, self.table_index, self.table)
        return places[1::2], np.diff(places[::2])

    def stencil(self, points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The first of the four splines that reach each point, and their values there: 0 beyond the `bounds`."""
        index = np.interp(points, self.table, self.table_index)
        below = np.clip(index.astype(int), 1, len(self) - 3)
        past = np.clip(index - below, 0, 1)
        rest = 1 - past
        scale = ((points >= self.table[0]) & (points <= self.table[-1])) / 6
        values = [rest * rest * rest, 4 - 3 * past * past * (1 + rest), 4 - 3 * rest * rest * (1 + past), past**3]
        return below - 1, [scale * value for value in values]

    def basis(self, points: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """The value of every spline at each point, along a new last axis."""
        first, values = self.stencil(points.ravel())
        basis: np.ndarray = np.zeros(math.prod(points.shape) * len(self), dtype)
        first += len(self) * np.arange(len(first))
        for k, value in enumerate(values):
            basis[first + k] = value
        return basis.reshape(*points.shape, len(self))
