"""A cluster's circumstances: all that differs between clusters, and that the model does not predict.

They are its two errors, as ratios to any trend, their correlation, and its own limit. Each cluster is normalised by
V(c), the expected count of clusters that share its circumstances c. ln V is smooth in c, so it is computed at a few
nodes of each circumstance, and interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

AGE_NODES = 5
"""The most for the age errors, where ln V is summed over all clusters."""
_LINEAR_NODES = 32
_LINEAR_BELOW = 0.15
"""In dex."""
_MOST_NODES = 12
_SPANS = (0.01, 0.25, 0.9, 1.4, 1.8, 2.2, 2.6)
"""Of that variable. A range beyond each earns one more node."""

Arrange = Callable[[np.ndarray], np.ndarray]
"""Puts an array with a first axis and the four of the circumstances into the order of some table of V."""


class Mixture(NamedTuple):
    """Some values of an error or a correlation, and the share of the clusters that have each."""

    values: np.ndarray
    shares: np.ndarray

    @classmethod
    def even(cls, values: tuple[float, ...]) -> "Mixture":
        return cls(np.array(values, dtype=float), np.full(len(values), 1 / len(values)))


class ErrorSpread(NamedTuple):
    """How the errors differ between all clusters, found or not."""

    correlation: Mixture
    age: Mixture
    mass: Mixture


class Interpolation(NamedTuple):
    """f(each cluster's value) = `weights` · f(`nodes`)."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def linear(cls, values: np.ndarray) -> "Interpolation":
        """With positive weights, for functions that have edges."""
        nodes = np.linspace(values.min(), values.max() + 1e-6, _LINEAR_NODES)
        hats = [np.interp(values, nodes, unit) for unit in np.eye(_LINEAR_NODES)]
        return cls(nodes, np.stack(hats, axis=1))

    @classmethod
    def gauss(cls, values: np.ndarray, count: int) -> "Interpolation":
        """By a polynomial through the `count` nodes of Gauss's rule for these very values.

        What a fit needs is the sum of f over the clusters, and that is then exact up to twice the polynomial's degree.
        """
        nodes = np.unique(values.round(9))
        if len(nodes) > count:
            nodes = _gauss_nodes(values, count)
        weights = np.ones((len(values), len(nodes)))
        for k, j in permutations(range(len(nodes)), 2):
            weights[:, k] *= (values - nodes[j]) / (nodes[k] - nodes[j])
        return cls(nodes, weights)


def _gauss_nodes(values: np.ndarray, count: int) -> np.ndarray:
    """The eigenvalues of multiplying by the value, among the polynomials of degree below `count`."""
    scaled = 2 * (values - values.min()) / np.ptp(values) - 1
    orthonormal = np.linalg.qr(np.polynomial.chebyshev.chebvander(scaled, count - 1))[0]
    nodes = np.linalg.eigvalsh(orthonormal.T @ (values[:, None] * orthonormal))
    return np.clip(nodes, values.min(), values.max())


class ErrorNodes(NamedTuple):
    """An `Interpolation` whose every node is a mixture of values."""

    nodes: list[Mixture]
    weights: np.ndarray

    @classmethod
    def averaged(cls, values: tuple[float, ...], clusters: int) -> "ErrorNodes":
        """One node for all clusters."""
        return cls([Mixture.even(values)], np.ones((clusters, 1)))

    @classmethod
    def gauss(cls, values: np.ndarray, count: int) -> "ErrorNodes":
        nodes, weights = Interpolation.gauss(values, count)
        return cls([Mixture.even((node,)) for node in nodes], weights)

    @classmethod
    def of_widths(cls, ratios: np.ndarray, typical: float, most: int, refine: float) -> "ErrorNodes":
        """For errors that are `ratios` times a `typical` width in dex. Wider ranges get more nodes, up to `most`.

        A `refine` above 1 multiplies their number, as it does the grid's, so that the check on the grid tests both. A
        coarse grid keeps them all: with half as many, ln L of the LEGUS galaxies is off by 0.6 from draw to draw.

        ln V grows as the square of a narrow error, and levels off for a wide one. A few very wide errors would also
        draw nearly all the nodes to themselves. So the polynomial is in a variable that turns logarithmic.
        """
        scale = _LINEAR_BELOW / typical
        eased = np.arcsinh(ratios / scale)
        count = min(int(np.searchsorted(_SPANS, np.ptp(eased))) + 1, most)
        if count > 1:
            count = min(round(count * max(refine, 1)), _MOST_NODES)
        nodes, weights = Interpolation.gauss(eased, count)
        return cls([Mixture.even((scale * math.sinh(node),)) for node in nodes], weights)


@dataclass(frozen=True, eq=False)
class Circumstances:
    """Those of the clusters in a sample's window. The table of V has these four axes, in this order."""

    correlation: ErrorNodes
    age: ErrorNodes
    mass: ErrorNodes
    limits: Interpolation | None

    @property
    def limit_weights(self) -> np.ndarray:
        return np.ones((len(self.age.weights), 1)) if self.limits is None else self.limits.weights

    @property
    def size(self) -> int:
        """How many nodes the table has."""
        return len(self.correlation.nodes) * len(self.age.nodes) * len(self.mass.nodes) * self.limit_weights.shape[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """By cluster and each of the four axes."""
        each = self.correlation.weights, self.age.weights, self.mass.weights, self.limit_weights
        return np.einsum("ir,iu,im,il->iruml", *each)

    def at_clusters(self, table: np.ndarray) -> np.ndarray:
        """A `table` by the four axes, interpolated at each cluster."""
        return np.tensordot(self.weights, table, 4)

    def population(self, clusters: np.ndarray) -> ErrorSpread:
        """The spread of the errors, if there are so many `clusters` at each node of the table."""
        mixtures = []
        for axis, errors in enumerate((self.correlation, self.age, self.mass)):
            at_nodes = np.moveaxis(clusters, axis, 0).reshape(len(errors.nodes), -1).sum(axis=1)
            at_nodes = np.maximum(at_nodes, 0) + 1e-300
            values = np.concatenate([node.values for node in errors.nodes])
            shares = np.concatenate([count * node.shares for count, node in zip(at_nodes, errors.nodes, strict=True)])
            mixtures.append(Mixture(values, shares / shares.sum()))
        return ErrorSpread(*mixtures)
