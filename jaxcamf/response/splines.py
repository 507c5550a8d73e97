"""Cubic B-splines in true age and mass. None is negative anywhere, so neither is any integral against them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.errors import InputError

_MOST_NODES = 2048
_NARROW = 0.6
"""In steps between nodes. A narrower Gaussian is integrated on points of its own."""
_REACH = 6.0
"""In deviations of a narrow Gaussian."""


def _gauss_rule(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the weights in each panel between the `edges`, along a new last axis."""
    points, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[..., None] / 2
    return edges[..., :-1, None] + half * (points + 1), half * weights


def _normal_density(score: np.ndarray) -> np.ndarray:
    # Subnormal numbers are slow on many processors, so the far tail is cut before it reaches them.
    squared = score**2
    return np.exp(-np.minimum(squared, 600) / 2) * (squared < 600) / math.sqrt(2 * math.pi)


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
        table = np.linspace(low, high, 8001)
        per_dex = 1 / spacing(table)
        index = np.append(0, np.cumsum((per_dex[1:] + per_dex[:-1]) / 2 * np.diff(table)))
        # A multiple of 8 fills vector registers, and lets similar catalogues share compiled code.
        count = max(16, 8 * math.ceil((index[-1] + 3) / 8))
        if count > _MOST_NODES:
            raise InputError(f"the grid needs {count} nodes on one axis, past the limit of {_MOST_NODES}")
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

    def values(self, points: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """The value of every spline at each point, along a new last axis."""
        first, values = self.stencil(points.ravel())
        basis: np.ndarray = np.zeros(math.prod(points.shape) * len(self), dtype)
        first += len(self) * np.arange(len(first))
        for k, value in enumerate(values):
            basis[first + k] = value
        return basis.reshape(*points.shape, len(self))

    def gaussian(self, centre: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """∫ N(x; centre, width) B(x) dx for every spline B, along a new last axis. A width may be 0."""
        centre, width = np.broadcast_arrays(centre, width)
        is_narrow = width < _NARROW * np.interp(centre, self.nodes, self.spacing)
        weights = np.empty((*centre.shape, len(self)))
        weights[is_narrow] = self._narrow_gaussian(centre[is_narrow, None], width[is_narrow, None])
        weights[~is_narrow] = self._wide_gaussian(centre[~is_narrow, None], width[~is_narrow, None])
        return weights

    def binned(self, edges: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """The mean of `gaussian` over each bin, of shape (*width.shape, bins, splines)."""
        centres, weights = _gauss_rule(edges, 3)
        shares = weights / np.diff(edges)[:, None]
        return np.einsum("...bpk,bp->...bk", self.gaussian(centres, np.asarray(width)[..., None, None]), shares)

    def _wide_gaussian(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        points, weights = (x.ravel() for x in _gauss_rule(self.nodes[1:-1], 3))
        return _normal_density((points - centre) / width) / width @ (weights[:, None] * self.values(points, float))

    def _narrow_gaussian(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        width = np.maximum(width, 1e-9)
        scores, weights = (x[:, 0] for x in _gauss_rule(np.clip((self.bounds - centre) / width, -_REACH, _REACH), 24))
        weights = weights * _normal_density(scores)
        first, values = self.stencil(centre + width * scores)
        slots = (first + len(self) * np.arange(len(centre))[:, None]).ravel()
        size = len(centre) * len(self)
        total = sum(np.bincount(slots + k, (weights * value).ravel(), size) for k, value in enumerate(values))
        return np.reshape(total, (len(centre), len(self)))


@dataclass(frozen=True, eq=False)
class Basis:
    """The products of each spline in true log age with each in true log mass."""

    age: Splines
    mass: Splines

    def density_at(self, coefficients: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """The density that has those `coefficients`. It is 0 beyond the splines."""
        first_age, in_age = self.age.stencil(log_age)
        first_mass, in_mass = self.mass.stencil(log_mass)
        total = np.zeros(np.broadcast(log_age, log_mass).shape)
        for j, age_value in enumerate(in_age):
            by_mass = (value * coefficients[first_age + j, first_mass + k] for k, value in enumerate(in_mass))
            total += age_value * sum(by_mass)
        return total
