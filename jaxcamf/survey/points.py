"""Quadrature over ranges of measured age or mass."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcamf.survey.window import centres, even_edges


class Points(NamedTuple):
    """`weights` is by range and point."""

    positions: np.ndarray
    weights: np.ndarray

    @classmethod
    def over(cls, edges: np.ndarray, step: float, order: int = 1) -> "Points":
        """Gauss's rule of that `order`, on panels about `step` wide."""
        panels = [even_edges(bounds, step) for bounds in pairwise(edges)]
        middle = np.concatenate([centres(x) for x in panels])[:, None]
        half = np.concatenate([np.diff(x) for x in panels])[:, None] / 2
        ranges = np.arange(len(panels))
        range_of_point = np.repeat(ranges, [order * (len(x) - 1) for x in panels])
        nodes, shares = np.polynomial.legendre.leggauss(order)
        positions = (middle + half * nodes).ravel()
        return cls(positions, (half * shares).ravel() * (range_of_point == ranges[:, None]))

    @property
    def step(self) -> float:
        return float(self.weights.max())
