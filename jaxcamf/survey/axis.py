"""One axis of the grid of the paper's scores, and the weights that integrate a Gaussian against values on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.errors import InputError

MOST_NODES = 2048
_STENCIL = 6
_REACH = 6.0
# Gregory's end weights: they keep the trapezoid rule's order high where formation stops abruptly.
_END_WEIGHTS = np.array([95 / 288, 317 / 240, 23 / 30, 793 / 720, 157 / 160])


def node_index(low: float, high: float, spacing: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Close values from `low` to `high`, and how many steps of that `spacing` lie below each."""
    table = np.linspace(low, high, 8001)
    density = 1 / spacing(table)
    return table, np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(table))])


def node_count(needed: float) -> int:
    # A multiple of 8 fills vector registers, and lets similar catalogues share compiled code.
    count = max(16, 8 * math.ceil(needed / 8))
    if count > MOST_NODES:
        raise InputError(f"the grid needs {count} nodes on one axis, past the limit of {MOST_NODES}")
    return count


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes that are evenly spaced in a smooth function of the coordinate, so the trapezoid rule stays fast."""

    nodes: np.ndarray
    spacing: np.ndarray
    table: np.ndarray
    table_index: np.ndarray

    @classmethod
    def between(cls, low: float, high: float, spacing: Callable[[np.ndarray], np.ndarray]) -> "Axis":
        table, index = node_index(low, high, spacing)
        count = node_count(index[-1] + 1)
        stretch = (count - 1) / index[-1]
        nodes = np.interp(np.arange(count), index * stretch, table)
        return cls(nodes, spacing(nodes) / stretch, table, index * stretch)

    def __len__(self) -> int:
        return len(self.nodes)

    def gaussian(self, centre: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """Rows w such that w · g(nodes) = ∫ N(x; centre, width) g(x) dx, for any width down to 0."""
        centre, width = np.broadcast_arrays(centre, width)
        shape, centre, width = centre.shape, centre.ravel(), width.ravel()
        narrow = width < 0.8 * np.interp(centre, self.nodes, self.spacing)
        weights = np.empty((len(centre), len(self)))
        weights[narrow] = self._against_basis(centre[narrow], width[narrow])
        weights[~narrow] = self._at_nodes(centre[~narrow], width[~narrow])
        return weights.reshape(*shape, len(self))

    def binned(self, edges: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """Like `gaussian`, averaged over each bin: shape (*width.shape, bins, nodes)."""
        points, shares = np.polynomial.legendre.leggauss(3)
        inside = edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2
        return np.einsum("...pk,p->...k", self.gaussian(inside, np.asarray(width)[..., None, None]), shares / 2)

    def _at_nodes(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        quadrature = self.spacing.copy()
        quadrature[-len(_END_WEIGHTS) :] *= _END_WEIGHTS[::-1]
        quadrature[0] /= 2
        squared = ((self.nodes - centre[:, None]) / width[:, None]) ** 2
        # Subnormal numbers are slow on many processors, so the far tail is cut before it reaches them.
        gaussian = np.exp(-np.minimum(squared, 600) / 2) * (squared < 600)
        return gaussian * quadrature / (math.sqrt(2 * math.pi) * width[:, None])

    def _against_basis(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """A Gaussian that falls between the nodes is integrated against their interpolating polynomials."""
        width = np.maximum(width, 1e-9)[:, None]
        centre = centre[:, None]
        first, last = (np.clip((end - centre) / width, -_REACH, _REACH) for end in self.nodes[[0, -1]])
        points, shares = np.polynomial.legendre.leggauss(24)
        z = first + (last - first) * (points + 1) / 2
        mass = (last - first) / 2 * shares * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return self.spread(centre + width * z, mass)

    def stencil(self, points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The first of the nodes that interpolate at each point, and the weight of it and of each that follows."""
        index = np.interp(points, self.table, self.table_index)
        first = np.clip(index.astype(int) - _STENCIL // 2 + 1, 0, len(self) - _STENCIL)
        distances = [index - first - k for k in range(_STENCIL)]
        weights: list[Any] = []
        for k in range(_STENCIL):
            others = [j for j in range(_STENCIL) if j != k]
            weights.append(math.prod(distances[j] for j in others) / math.prod(k - j for j in others))
        return first, weights

    def spread(self, points: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """For each row of points, the w such that w · g(nodes) = Σ masses × g(points)."""
        first, weights = self.stencil(points)
        slots = (first + len(self) * np.arange(len(points))[:, None]).ravel()
        size = len(points) * len(self)
        total = sum(np.bincount(slots + k, (masses * weight).ravel(), size) for k, weight in enumerate(weights))
        return np.reshape(total, (len(points), len(self)))
