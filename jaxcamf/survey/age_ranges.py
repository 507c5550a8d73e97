"""The ranges of measured age in which expected counts are taken, and the strata that they add up to.

A stratum holds the clusters that are alike in all that is taken as given of their age: the age itself, or only that
it lies in an open end of a grid of ages.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import ClassVar, NamedTuple

import numpy as np

from jaxcamf.survey.circumstances import AGE_NODES, Interpolation
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import NUDGE, centres, even_edges

_GIVEN_AGE_STEP = 0.04


class Lookup(NamedTuple):
    """By corner and cluster: the strata between which each cluster lies, and their weights."""

    stratum: np.ndarray
    weight: np.ndarray


def closed_bins(sample: Sample) -> np.ndarray:
    """The bins of age whose counts measure the rate."""
    survey = sample.survey
    closed = survey.closed_bins()
    any_cluster = closed[survey.age_bins(sample.log_age[sample.inside])].any()
    return closed if any_cluster and sample.selection.injections is None else np.ones_like(closed)


@dataclass(frozen=True, eq=False)
class AgeRanges:
    """Neighbouring ranges are one stratum, unless one is open and the other closed."""

    most_age_nodes: ClassVar[int] = AGE_NODES

    sample: Sample
    edges: np.ndarray

    @classmethod
    def by_bin(cls, sample: Sample) -> "AgeRanges":
        return cls(sample, sample.survey.bin_edges()[0])

    @classmethod
    def fewest(cls, sample: Sample) -> "AgeRanges":
        changes = np.flatnonzero(np.diff(closed_bins(sample))) + 1
        return cls(sample, sample.survey.bin_edges()[0][[0, *changes, -1]])

    @cached_property
    def closed(self) -> np.ndarray:
        """The ranges whose counts measure the rate."""
        return closed_bins(self.sample)[self.sample.survey.age_bins(centres(self.edges))]

    @cached_property
    def merge(self) -> np.ndarray:
        """By range and stratum."""
        stratum = np.append(0, np.cumsum(np.diff(self.closed) != 0))
        return np.eye(stratum[-1] + 1)[stratum]

    @cached_property
    def log_age(self) -> np.ndarray:
        """Of the clusters in the window, which are those that all here is by."""
        return self.sample.log_age[self.sample.inside]

    @cached_property
    def range_of_cluster(self) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, self.log_age + NUDGE) - 1, 0, len(self.edges) - 2)

    @cached_property
    def lookup(self) -> Lookup:
        stratum = self.merge.argmax(axis=1)[self.range_of_cluster]
        return Lookup(stratum[None], np.ones((1, len(stratum))))

    @property
    def needed(self) -> np.ndarray:
        """The ranges whose expected count the likelihood reads."""
        return np.ones(len(self.closed), dtype=bool)

    @property
    def at_centres(self) -> bool:
        """Whether a range stands for the age at its centre, and not for all that it spans."""
        return False

    def counts(self, weights: np.ndarray) -> np.ndarray:
        """`weights` has a first axis of clusters, which becomes a last axis of ranges."""
        counts = np.zeros((len(self.closed), *weights.shape[1:]))
        np.add.at(counts, self.range_of_cluster, weights)
        return np.moveaxis(counts, 0, -1)

    @cached_property
    def limits(self) -> Interpolation:
        """Close nodes of the clusters' own limits; or one, if they have none."""
        own = self.sample.own_limits(self.sample.inside)
        return Interpolation(np.zeros(1), np.ones((len(self.log_age), 1))) if own is None else Interpolation.linear(own)

    def findable(self, mass_edges: np.ndarray | None = None) -> np.ndarray:
        """The dex² in which clusters can be found, weighted by completeness: by limit, range and range of mass."""
        ages = Points.over(self.edges, 0.025)
        masses = Points.over(np.array(self.sample.survey.mass_span) if mass_edges is None else mass_edges, 0.01)
        own = self.limits.nodes[:, None, None]
        share = self.sample.selection.findable(ages.positions[:, None], masses.positions, masses.step, own)
        return ages.weights @ share.reshape(-1, *share.shape[-2:]) @ masses.weights.T

    def stray_density(self) -> np.ndarray:
        """Per dex², at each cluster, of clusters that are spread evenly and then found or missed."""
        sample = self.sample
        by_stratum = self.limits.weights @ self.findable()[..., 0] @ self.merge
        at_corners = np.take_along_axis(by_stratum.T, self.lookup.stratum, axis=0)
        size = np.sum(at_corners * self.lookup.weight, axis=0)
        selection = sample.selection
        if selection.injections is not None and selection.table is not None:
            # The model's density then leaves out the chance that each cluster is found, so this must too.
            share = np.full(len(size), selection.area / selection.table.max())
        else:
            own = sample.own_limits(sample.inside)
            share = selection.findable(self.log_age, sample.log_mass[sample.inside], own=own)
        return share / np.maximum(size, 1e-6)


class GivenAgeRanges(AgeRanges):
    """Each range is a stratum: a cell of a coarse grid of ages, or else a step between which ages are interpolated."""

    most_age_nodes: ClassVar[int] = 8
    """Gauss's rule is not exact over a stratum's few clusters: with five nodes, ln L of LEGUS is off by 3 to 6."""

    @classmethod
    def of(cls, sample: Sample) -> "GivenAgeRanges":
        survey = sample.survey
        cells = survey.cell_edges() if survey.coarse_ages else None
        return cls(sample, even_edges(survey.age_span, _GIVEN_AGE_STEP) if cells is None else cells)

    @cached_property
    def merge(self) -> np.ndarray:
        # Per dex of age, as each cluster's own density is.
        return np.diag(1 / np.diff(self.edges))

    @cached_property
    def lookup(self) -> Lookup:
        if self.sample.survey.coarse_ages:
            return super().lookup
        ages = centres(self.edges)
        # A straight line would miss ln V by the same sign at every cluster, which adds up to half a deviation.
        corners = min(3, len(ages))
        first = np.clip(self.range_of_cluster - 1, 0, len(ages) - corners)
        strata = first + np.arange(corners)[:, None]
        weights = np.ones(strata.shape)
        for k, j in permutations(range(corners), 2):
            weights[k] *= (self.log_age - ages[strata[j]]) / (ages[strata[k]] - ages[strata[j]])
        return Lookup(strata, weights)

    @property
    def at_centres(self) -> bool:
        return not self.sample.survey.coarse_ages

    @property
    def needed(self) -> np.ndarray:
        return np.isin(np.arange(len(self.closed)), self.lookup.stratum)
