"""The selection integrals V of the Poisson likelihood: which rows of W are needed, and how they are combined."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.compute.threads import for_each
from jaxcamf.forward.fitted_selection import FittedSelection, RatioTable
from jaxcamf.forward.padding import joined, padded, rounded_up, stacked
from jaxcamf.forward.rows import Band, Rows, band_slots, bands_of
from jaxcamf.forward.segments import take
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.parameters.grouping import group_axes
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.circumstances import Interpolation, corners, tabulated
from jaxcamf.survey.sample import Sample

_TOLERANCE = 6e-3
"""Of Σ ln V, over the square root of the number of clusters. It moves no parameter by more than about 0.03σ."""
_LEAST_TOLERANCE = 3e-3
_CHEAP_ROWS = 96
"""A table this small costs next to nothing, and so is made as accurate as it can be."""
_FEW_CLUSTERS = 160
"""So few have each a row of their own."""
_MOST_ROWS = 4096
_MOST_ROUGH_NODES = 20
"""For what needs only a mean over the clusters: the counts by age, and a rate that only sets a scale."""
_NEGLIGIBLE = 1e-12
"""Of a row's greatest weight. It is below any of K's, so that W holds all that K does."""
_AT_ONCE = 1024
"""Rows whose weights are held at every node."""
_FOR_A_THREAD = 128


class Lookup(eqx.Module):
    """Σ `weight` × a table's entries at `place`, which has an index for each of its axes."""

    place: tuple[Int[np.ndarray, "*entries corners"], ...]
    weight: Float[np.ndarray, "*entries corners"]

    def __call__(self, table: Array) -> Float[Array, "*entries"]:
        index = 0
        for size, own in zip(table.shape, self.place, strict=True):
            index = index * size + own  # type: ignore[assignment]
        return jnp.sum(self.weight * take(table.ravel(), index), axis=-1)


class Integrals(eqx.Module):
    """Some selection integrals: from the rows of W, times the change that any fitted selection makes."""

    stated: Lookup
    change: Lookup | None

    def __call__(self, by_row: Array, ratios: Array | None) -> Array:
        if self.change is None or ratios is None:
            return self.stated(by_row)
        return self.stated(by_row) * self.change(ratios)


class _GroupRows:
    """The rows that one group needs, numbered from `first_row`, and the integrals that they give."""

    def __init__(self, grid: SplineGrid, sample: Sample, age_counts: AgeCounts, group: int, first_row: int) -> None:
        self.grid = grid
        self.group = group
        self.first_row = self.next_row = first_row
        self.wanted: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.response = response_of(sample)
        self.circumstances = self.response.circumstances
        strata = age_counts.strata(sample)
        counted = age_counts.ranges(sample)
        is_fitted = sample.selection.is_fitted_on_measured
        self.ratios = RatioTable(grid, sample, [strata.edges, counted.edges]) if is_fitted else None

        self.own = self._of_clusters(strata, self._fine_table(strata), 0)
        self.for_rate = self.by_bin = self.at_nodes = None
        # The table of ratios has the counted ranges after the strata.
        first_counted = len(strata.closed)
        if not age_counts.measures_rate:
            axes = [counted.age_axis, *self.circumstances.axes]
            rough = tabulated(axes, 1e-3 * len(counted.log_age), _MOST_ROUGH_NODES)
            self.for_rate = self._of_clusters(counted, rough, first_counted)
        if age_counts.has_bursts:
            most = round(_MOST_ROUGH_NODES * max(grid.refinement, 1))
            nodes, self.at_nodes = self.circumstances.quadrature(counted.closed[counted.range_of_cluster], most)
            self.by_bin = self._of_ranges(counted, nodes, first_counted)

    def _fine_table(self, strata: AgeRanges) -> Interpolation:
        axes = [strata.age_axis, *self.circumstances.axes]
        # The check on a finer grid tests the table too.
        finer = max(self.grid.refinement, 1) ** 2
        tolerance = _TOLERANCE * math.sqrt(len(strata.log_age)) / finer
        if len(strata.log_age) <= _FEW_CLUSTERS:
            return tabulated(axes, 0.0)
        table = tabulated(axes, tolerance, _MOST_ROWS * finer)
        if len(table.nodes) < _CHEAP_ROWS * finer:
            return tabulated(axes, _LEAST_TOLERANCE / finer, _CHEAP_ROWS * finer)
        return table

    def _added(self, young: np.ndarray, old: np.ndarray, circumstances: np.ndarray) -> int:
        """The number of the first of these further rows."""
        self.wanted.append((young, old, circumstances))
        self.next_row += len(young)
        return self.next_row - len(young)

    def _change(self, circumstances: np.ndarray, ranges: Interpolation, first_range: int) -> Lookup | None:
        if self.ratios is None:
            return None
        age, mass, limit = self.ratios.between(circumstances)
        group = Interpolation.exact(np.empty(0), np.full(len(circumstances), self.group))
        return Lookup(*corners([group, age, ranges._replace(index=first_range + ranges.index), mass, limit]))

    def _of_clusters(self, ranges: AgeRanges, table: Interpolation, first_range: int) -> Integrals:
        """Each cluster's, over its own of the `ranges`. The nodes of the `table` are an age and the circumstances."""
        first = self._added(*ranges.around(table.nodes[:, 0]), table.nodes[:, 1:])
        # One corner would be a shape of its own, which other cuts of the table could not share.
        shape = len(table.index), max(table.index.shape[1], 2)
        stated = Lookup((padded(first + table.index, shape),), padded(table.weight * ranges.extent[:, None], shape))
        own = np.stack([axis.values for axis in self.circumstances.axes], axis=1)
        return Integrals(stated, self._change(own, ranges.lookup, first_range))

    def _of_ranges(self, ranges: AgeRanges, nodes: np.ndarray, first_range: int) -> Integrals:
        """By each of the `nodes` of the circumstances, and by range."""
        shape = len(nodes), len(ranges.closed)
        node, own_range = np.indices(shape).reshape(2, -1)
        first = self._added(ranges.edges[own_range], ranges.edges[own_range + 1], nodes[node])
        stated = Lookup((first + np.arange(len(node))[:, None],), np.diff(ranges.edges)[own_range, None])
        change = self._change(nodes[node], Interpolation.exact(ranges.edges, own_range), first_range)
        return jax.tree.map(lambda x: x.reshape(*shape, -1), Integrals(stated, change))

    def bands(self, slots: int) -> list[Band]:
        wanted = [np.concatenate(x) for x in zip(*self.wanted, strict=True)]
        rows = np.arange(self.next_row - self.first_row)

        def weights(some: np.ndarray) -> np.ndarray:
            return self.response.selection_rows(self.grid, *(x[some] for x in wanted))

        bands = []
        for some in _in_parts(rows, _AT_ONCE):
            joined_weights = np.concatenate(for_each(weights, _in_parts(some, _FOR_A_THREAD)))
            bands += bands_of(joined_weights, self.first_row + some, self.group, slots, _NEGLIGIBLE)
        return bands


def _in_parts(rows: np.ndarray, size: int) -> list[np.ndarray]:
    return np.split(rows, range(size, len(rows), size))


class Volumes(NamedTuple):
    """At a rate of 1. `own` normalises each cluster, and `for_rate` is its integral over all ages of its kind.

    `by_bin` is by group, node of the circumstances and bin of measured age, if there are bursts.
    """

    own: Array
    for_rate: Array
    by_bin: Array | None


class Normalisation(eqx.Module):
    """Makes the `Volumes`. `at_nodes` counts the clusters that measure the rate at each node of `by_bin`."""

    rows: Rows
    fitted: FittedSelection | None
    own: Integrals
    for_rate: Integrals | None
    by_bin: Integrals | None
    at_nodes: Float[np.ndarray, "groups nodes"] | None

    @classmethod
    def of(
        cls, grid: SplineGrid, samples: Sequence[Sample], age_counts: AgeCounts, length: int, round_up: bool
    ) -> "Normalisation":
        """The clusters lie end to end, and are padded to `length`. `round_up` is as for `Rows`."""
        groups: list[_GroupRows] = []
        for group, sample in enumerate(samples):
            groups.append(_GroupRows(grid, sample, age_counts, group, groups[-1].next_row if groups else 0))

        def end_to_end(each: list[Integrals | None]) -> Integrals:
            return jax.tree.map(lambda *arrays: joined(arrays, length), *each)

        slots = band_slots(len(groups), is_dense=age_counts.has_bursts or groups[-1].next_row > _FEW_CLUSTERS)
        count = max(groups[-1].next_row, 2)
        count = rounded_up(max(count, 4 * _CHEAP_ROWS)) if round_up else count
        tables = [own.ratios for own in groups if own.ratios is not None]
        return cls(
            Rows.of(for_each(lambda own: own.bands(slots), groups), count, round_up),
            FittedSelection.of(tables) if tables else None,
            end_to_end([own.own for own in groups]),
            end_to_end([own.for_rate for own in groups]),
            stacked([own.by_bin for own in groups]),
            stacked([own.at_nodes for own in groups]),
        )

    def __call__(self, coefficients: Float[Array, "groups ages masses"], p: Params, dtype: np.dtype) -> Volumes:
        """The integrals are taken in the precision of the `coefficients`, and given as `dtype`."""
        by_row = self.rows(coefficients).astype(dtype)
        ratios = None
        if self.fitted is not None:
            ratios = jax.vmap(FittedSelection.__call__, (0, 0, group_axes(p)))(self.fitted, coefficients, dict(p))
        own = self.own(by_row, ratios)
        for_rate = own if self.for_rate is None else self.for_rate(by_row, ratios)
        return Volumes(own, for_rate, None if self.by_bin is None else self.by_bin(by_row, ratios))
