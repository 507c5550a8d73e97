"""Which clusters share a normalisation.

A cluster's density is divided by the expected count of those that are like it in all that is taken as given: its
own mass limit, its measured age, or only that it lies in an open end of an age grid.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcamf.forward.tally import Points, limit_table
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import NUDGE, centres, even_edges

_AGE_STEP = 0.04


class Lookup(NamedTuple):
    """Interpolation in a table by limit and stratum: places in the flattened table, by corner and cluster."""

    place: np.ndarray
    weight: np.ndarray


def _between(table: np.ndarray, values: np.ndarray) -> Lookup:
    """Linear interpolation, and beyond the ends extrapolation."""
    below = np.clip(np.searchsorted(table, values) - 1, 0, len(table) - 2)
    share = (values - table[below]) / (table[below + 1] - table[below])
    return Lookup(np.stack([below, below + 1]), np.stack([1 - share, share]))


def _exactly(place: np.ndarray) -> Lookup:
    return Lookup(place[None], np.ones((1, len(place))))


@dataclass(frozen=True, eq=False)
class Strata:
    """Expected counts are taken in ranges of measured age, which `merge` then sums into strata."""

    sample: Sample
    given_ages: bool = False
    by_bin: bool = False

    @cached_property
    def closed_bins(self) -> np.ndarray:
        survey = self.sample.survey
        closed = survey.closed_bins()
        usable = closed[survey.age_bins(self.sample.log_age[self.sample.inside])].any()
        return closed if usable and survey.selection.injections is None else np.ones_like(closed)

    @cached_property
    def edges(self) -> np.ndarray:
        survey, cells = self.sample.survey, self.sample.survey.cell_edges()
        bins = survey.bin_edges()[0]
        if self.given_ages:
            return cells if survey.coarse_ages and cells is not None else even_edges(survey.age_span, _AGE_STEP)
        changes = np.flatnonzero(np.diff(self.closed_bins)) + 1
        return bins if self.by_bin else bins[[0, *changes, -1]]

    @cached_property
    def closed(self) -> np.ndarray:
        """The ranges whose counts measure the rate."""
        return self.closed_bins[self.sample.survey.age_bins(centres(self.edges))]

    @cached_property
    def merge(self) -> np.ndarray:
        """By range and stratum."""
        if self.given_ages:
            return np.diag(1 / np.diff(self.edges))
        stratum = np.append(0, np.cumsum(np.diff(self.closed) != 0))
        return np.eye(stratum[-1] + 1)[stratum]

    def range_of(self, rows: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, self.sample.log_age[rows] + NUDGE) - 1, 0, len(self.edges) - 2)

    def limit_lookup(self, rows: np.ndarray) -> Lookup:
        limits, own = limit_table(self.sample), self.sample.own_limits(rows)
        return _exactly(np.zeros(len(rows), dtype=int)) if limits is None or own is None else _between(limits, own)

    def lookup(self, rows: np.ndarray, strata: int | None = None) -> Lookup:
        """`strata` is the width of the table, if that is padded."""
        if self.given_ages and not self.sample.survey.coarse_ages:
            age = _between(centres(self.edges), self.sample.log_age[rows])
        else:
            age = _exactly(self.merge.argmax(axis=1)[self.range_of(rows)])
        limit = self.limit_lookup(rows)
        place = limit.place[:, None] * (strata or self.merge.shape[1]) + age.place
        return Lookup(place.reshape(-1, len(rows)), (limit.weight[:, None] * age.weight).reshape(-1, len(rows)))

    @cached_property
    def counts(self) -> np.ndarray:
        """The clusters in the window, by limit and range."""
        rows, limits = np.flatnonzero(self.sample.inside), limit_table(self.sample)
        counts, limit = np.zeros((1 if limits is None else len(limits), len(self.closed))), self.limit_lookup(rows)
        np.add.at(counts, (limit.place, self.range_of(rows)), limit.weight)
        return counts

    def findable(self, mass_edges: np.ndarray | None = None) -> np.ndarray:
        """The dex² in which clusters can be found, weighted by completeness: by limit, range and range of mass."""
        limits, window = limit_table(self.sample), np.array(self.sample.survey.window.mass)
        ages, masses = Points.over(self.edges, 0.025), Points.over(window if mass_edges is None else mass_edges, 0.01)
        own = None if limits is None else limits[:, None, None]
        share = self.sample.findable(ages.positions[:, None], masses.positions, masses.step, own)
        return ages.weights @ share.reshape(-1, *share.shape[-2:]) @ masses.weights.T

    def stray_density(self, rows: np.ndarray) -> np.ndarray:
        """Per dex², at each cluster, of clusters that are spread evenly and then found or missed."""
        sample, lookup = self.sample, self.lookup(rows)
        sizes = (self.findable()[..., 0] @ self.merge).ravel()
        size = np.sum(sizes[lookup.place] * lookup.weight, axis=0)
        share = sample.findable(sample.log_age[rows], sample.log_mass[rows], own=sample.own_limits(rows))
        return share / np.maximum(size, 1e-6)
