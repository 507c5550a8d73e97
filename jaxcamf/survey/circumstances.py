"""A cluster's circumstances: all that differs between clusters, and that the model does not predict.

They are its two errors, as ratios to any trend, their correlation, and its own limit. Each cluster is normalised by the
selection integral in its own circumstances. That is computed for each cluster where they are few, and otherwise at the
corners of a table, between which it is linear. No weight is negative.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

_SLOPE = math.log(10)
"""Of ln N with log mass or log age, in a usual population. It sets how close the nodes of a table must be."""
_DIGITS = 9
_NARROW = 0.15
"""In dex. What an error does grows as its square below this, and then levels off."""
_LEAST_TERM = 4e-3
_MOST_DEGREE = 9


class Mixture(NamedTuple):
    """Some values of an error or a correlation, and the share of the clusters that have each."""

    values: np.ndarray
    shares: np.ndarray

    @classmethod
    def even(cls, values: Sequence[float]) -> "Mixture":
        return cls(np.array(values, dtype=float), np.full(len(values), 1 / len(values)))

    def times(self, factors: "Mixture") -> "Mixture":
        """Each of these values times each of the `factors`."""
        return Mixture(np.outer(self.values, factors.values).ravel(), np.outer(self.shares, factors.shares).ravel())


class ErrorSpread(NamedTuple):
    """How the errors differ between all clusters, found or not."""

    age: Mixture
    mass: Mixture
    correlation: Mixture


class Interpolation(NamedTuple):
    """f(each value) = Σ `weight` × f(`nodes`[`index`]). The last axis of those two is of corners."""

    nodes: np.ndarray
    index: np.ndarray  # type: ignore[assignment]
    weight: np.ndarray

    @classmethod
    def linear(
        cls, nodes: np.ndarray, values: np.ndarray, coordinate: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> "Interpolation":
        """Linear in an increasing `coordinate` of the values, and level beyond the nodes."""
        if len(nodes) == 1:
            return cls.exact(nodes, np.zeros(len(values), dtype=int))
        place = np.interp(coordinate(values), coordinate(nodes), np.arange(len(nodes)))
        below = np.minimum(place.astype(int), len(nodes) - 2)
        past = place - below
        return cls(nodes, np.stack([below, below + 1], axis=1), np.stack([1 - past, past], axis=1))

    @classmethod
    def exact(cls, nodes: np.ndarray, index: np.ndarray) -> "Interpolation":
        """For values that are those of the nodes."""
        return cls(nodes, index[:, None], np.ones((len(index), 1)))

    def at_values(self, at_nodes: np.ndarray) -> np.ndarray:
        return np.sum(at_nodes[self.index] * self.weight, axis=1)

    def at_nodes(self, counts: np.ndarray | float = 1.0) -> np.ndarray:
        """The `counts` of the values, shared between their nodes."""
        return np.bincount(self.index.ravel(), (self.weight.T * counts).T.ravel(), len(self.nodes))


def corners(each: Sequence[Interpolation]) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Interpolation along several axes at once: the index on each axis, and the weight, by value and corner."""
    choices = np.array(list(product(*(range(axis.index.shape[1]) for axis in each)))).T
    place = tuple(axis.index[:, chosen] for axis, chosen in zip(each, choices, strict=True))
    weights = [axis.weight[:, chosen] for axis, chosen in zip(each, choices, strict=True)]
    return place, np.prod(weights, axis=0)


def _minus_reciprocal(log_mass: np.ndarray) -> np.ndarray:
    return -(10.0**-log_mass)


@dataclass(frozen=True, eq=False)
class Circumstance:
    """One of them, with each cluster's value.

    The selection integral V is nearly linear in `coordinate`, and `curvature` is about V″/V at each value. If that
    is None, V cannot be interpolated. Polynomials follow ln V well in `eased`, by which it changes about one for one.
    """

    values: np.ndarray
    curvature: np.ndarray | float | None
    coordinate: Callable[[np.ndarray], np.ndarray] = np.asarray
    eased: np.ndarray | float = 0.0

    @classmethod
    def of_errors(cls, ratios: np.ndarray, width: float) -> "Circumstance":
        """For errors that are `ratios` times a `width` in dex. V grows as exp(k²σ²/2)."""
        return cls(ratios, (_SLOPE**2 * width**2 / 2) ** 2, np.square, np.arcsinh(ratios * width / _NARROW))

    @classmethod
    def of_correlations(cls, correlations: np.ndarray, age_width: float, mass_width: float) -> "Circumstance":
        slope = _SLOPE**2 * age_width * mass_width
        return cls(correlations, slope**2, eased=slope * correlations)

    @classmethod
    def of_limits(cls, limits: np.ndarray) -> "Circumstance":
        """V is linear in 1/m for a mass function that falls as m⁻², so only the departure from that counts."""
        return cls(limits, (10.0**limits) ** 2, _minus_reciprocal, limits)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values, and which of them each cluster has."""
        return np.unique(self.values.round(_DIGITS), return_inverse=True)

    def nodes(self, tolerance: float, most: float = math.inf) -> np.ndarray:
        """Some of the values, between which a line misses Σ ln V by about `tolerance`. They include both ends."""
        values, which = self.distinct
        if self.curvature is None or not tolerance or len(values) <= 2:
            return values
        # A line misses by curvature × gap²/12 for each cluster, so nodes are best even in this measure.
        demand = np.bincount(which, self.curvature * np.ones(len(which)))
        gaps = np.diff(self.coordinate(values))
        measure = np.append(0, np.cumsum(np.cbrt((demand[1:] + demand[:-1]) / 2 * gaps**2)))
        count = int(np.clip(math.ceil(math.sqrt(measure[-1] ** 3 / (12 * tolerance))) + 1, 2, most))
        if count >= len(values):
            return values
        chosen = np.interp(np.linspace(0, measure[-1], count), measure, np.arange(len(values))).round().astype(int)
        return values[np.union1d(chosen, [0, len(values) - 1])]

    def between(self, nodes: np.ndarray) -> Interpolation:
        values, which = self.distinct
        if len(nodes) == len(values):
            return Interpolation.exact(values, which)
        return Interpolation.linear(nodes, self.values.round(_DIGITS), self.coordinate)


def _combinations(indices: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct combination of the `indices` first occurs, and which of those each entry has."""
    first = which = np.zeros(len(indices[0]), dtype=int)
    for index in indices:
        _, first, which = np.unique(which * (index.max() + 1) + index, return_index=True, return_inverse=True)
    return first, which


def tabulated(axes: Sequence[Circumstance], tolerance: float, most: float = math.inf) -> Interpolation:
    """Each cluster's place among nodes that have a value on each of the `axes`.

    The nodes are the clusters' own values, or the corners of a table if that saves half of them. The table keeps the
    `tolerance` of `Circumstance.nodes` as far as `most` nodes allow.
    """
    first, which = _combinations([axis.distinct[1] for axis in axes])
    own = Interpolation.exact(np.stack([axis.values[first] for axis in axes], axis=1), which)
    while True:
        each = [axis.between(axis.nodes(tolerance)) for axis in axes]
        place, weight = corners(each)
        # A corner that has no weight needs no node.
        heaviest = weight.argmax(axis=1)[:, None]
        place = tuple(np.where(weight > 0, x, np.take_along_axis(x, heaviest, 1)).ravel() for x in place)
        used, index = _combinations(place)
        nodes = np.stack([axis.nodes[x[used]] for axis, x in zip(each, place, strict=True)], axis=1)
        is_worthwhile = len(own.nodes) > max(len(nodes), min(2 * len(nodes), most))
        table = Interpolation(nodes, index.reshape(weight.shape), weight) if is_worthwhile else own
        is_coarsest = all(len(x.nodes) <= 2 or axis.curvature is None for x, axis in zip(each, axes, strict=True))
        if len(table.nodes) <= most or is_coarsest:
            return table
        tolerance *= 3


@dataclass(frozen=True, eq=False)
class Circumstances:
    """Those of the clusters in a sample's window. A limit that they share is given as 0.

    `shared` holds factors on the first three, over which every selection integral averages.
    """

    age: Circumstance
    mass: Circumstance
    correlation: Circumstance
    limit: Circumstance
    shared: ErrorSpread

    @property
    def axes(self) -> tuple[Circumstance, ...]:
        return self.age, self.mass, self.correlation, self.limit

    @property
    def errors_differ(self) -> bool:
        """Whether the clusters are normalised with different errors."""
        return any(np.ptp(axis.values) > 1e-9 for axis in (self.age, self.mass, self.correlation))

    def roughly(self, most: int) -> Interpolation:
        """A table with no more than `most` nodes, for what changes slowly with the circumstances."""
        return tabulated(self.axes, 1e-4 * len(self.age.values), most)

    def quadrature(self, counted: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The circumstances of up to `most` clusters, and a weight for each that is not negative.

        They give the sum over the `counted` clusters of any smooth function, as Gauss's rule would: it is exact for
        the `most` polynomials that matter most.
        """
        from scipy.optimize import nnls

        first, which = _combinations([axis.distinct[1] for axis in self.axes])
        nodes = np.stack([axis.values[first] for axis in self.axes], axis=1)
        counts = np.bincount(which, counted)
        if len(first) <= most:
            return nodes, counts

        eased = np.array([np.broadcast_to(axis.eased, len(which))[first] for axis in self.axes])
        spans = np.ptp(eased, axis=1)
        scaled = 2 * (eased - eased.min(axis=1, keepdims=True)) / (spans[:, None] + 1e-30) - 1
        # Each degree makes a term smaller by this factor. The age error moves clusters between ages the most.
        factors = np.minimum(spans * [0.4, 0.15, 0.15, 0.3], [0.6, 0.35, 0.35, 0.4])
        counts_of_degrees = [min(len(axis.distinct[0]), _MOST_DEGREE + 1) for axis in self.axes]
        degrees = np.indices(counts_of_degrees).reshape(len(self.axes), -1).T
        sizes = np.prod(factors**degrees, axis=1)
        chosen = np.argsort(-sizes, kind="stable")[: min(most, np.sum(sizes > _LEAST_TERM))]
        # Chebyshev's polynomials keep the equations well conditioned.
        terms = np.array([np.prod(np.cos(own[:, None] * np.arccos(scaled)), axis=0) for own in degrees[chosen]])
        weights = nnls(terms, terms @ counts, maxiter=100 * most)[0]
        return nodes[weights > 0], weights[weights > 0]
