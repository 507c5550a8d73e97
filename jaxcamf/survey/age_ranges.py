"""The ranges of measured age in which expected counts are taken, and the strata that they add up to.

A stratum holds the clusters that are alike in all that is taken as given of their age: the age itself, or only that
it lies in an open end of a grid of ages.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcamf.survey.circumstances import Circumstance, Interpolation, corners
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import NUDGE, centres, even_edges

_GIVEN_AGE_STEP = 0.04
_CURVATURE_IN_AGE = 50.0
"""V″/V per dex² of age, where a model destroys clusters quickly."""
_LIMIT_NODES = 32


def closed_bins(sample: Sample) -> np.ndarray:
    """The bins of age whose counts measure the rate."""
    survey = sample.survey
    closed = survey.closed_bins()
    any_cluster = closed[survey.age_bins(sample.log_age[sample.inside])].any()
    return closed if any_cluster and sample.selection.injections is None else np.ones_like(closed)


@dataclass(frozen=True, eq=False)
class AgeRanges:
    """Neighbouring ranges are one stratum, unless one is open and the other closed."""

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
    def stratum(self) -> np.ndarray:
        """Of each range."""
        return np.append(0, np.cumsum(np.diff(self.closed) != 0))

    @cached_property
    def log_age(self) -> np.ndarray:
        """Of the clusters in the window, which are those that all here is by."""
        return self.sample.log_age[self.sample.inside]

    @cached_property
    def range_of_cluster(self) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, self.log_age + NUDGE) - 1, 0, len(self.edges) - 2)

    @cached_property
    def lookup(self) -> Interpolation:
        """Each cluster's place among the ranges."""
        return Interpolation.exact(centres(self.edges), self.range_of_cluster)

    @property
    def age_axis(self) -> Circumstance:
        """What a cluster's selection integral takes of its age: the middle of its range."""
        return Circumstance(centres(self.edges)[self.range_of_cluster], None)

    def around(self, log_age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The measured ages that the integral spans, for some values of the `age_axis`."""
        own = np.searchsorted(self.edges, log_age)
        return self.edges[own - 1], self.edges[own]

    @property
    def extent(self) -> np.ndarray:
        """By cluster, the dex of age that its density is spread over."""
        return np.diff(self.edges)[self.range_of_cluster]

    def counts(self) -> np.ndarray:
        """The clusters by node of the `limits`, and by range."""
        counts = np.zeros((len(self.limits.nodes), len(self.closed)))
        np.add.at(counts, (self.limits.index, self.range_of_cluster[:, None]), self.limits.weight)
        return counts

    @cached_property
    def limits(self) -> Interpolation:
        """Close nodes of the clusters' own limits; or one, if they have none."""
        own = self.sample.own_limits(self.sample.inside)
        if own is None:
            return Interpolation.linear(np.zeros(1), self.log_age)
        return Interpolation.linear(np.linspace(own.min(), own.max() + NUDGE, _LIMIT_NODES), own)

    def findable(self, mass_edges: np.ndarray | None = None) -> np.ndarray:
        """The dex² in which clusters can be found, weighted by completeness: by limit, range and range of mass."""
        ages = Points.over(self.edges, 0.025)
        masses = Points.over(np.array(self.sample.survey.mass_span) if mass_edges is None else mass_edges, 0.01)
        own = self.limits.nodes[:, None, None]
        share = self.sample.selection.findable(ages.positions[:, None], masses.positions, masses.step, own)
        return ages.weights @ share.reshape(-1, *share.shape[-2:]) @ masses.weights.T

    def stray_density(self) -> np.ndarray:
        """Per dex², at each cluster, of clusters that are spread evenly over its range and then found or missed."""
        sample = self.sample
        per_dex = self.findable()[..., 0] / np.diff(self.edges)
        per_dex = np.broadcast_to(per_dex, (len(self.limits.nodes), len(self.closed)))
        place, weight = corners([self.limits, self.lookup])
        size = self.extent * np.sum(per_dex[place] * weight, axis=1)
        selection = sample.selection
        if selection.injections is not None and selection.table is not None:
            # The model's density then leaves out the chance that each cluster is found, so this must too.
            share = np.full(len(size), selection.area / selection.table.max())
        else:
            own = sample.own_limits(sample.inside)
            share = selection.findable(self.log_age, sample.log_mass[sample.inside], own=own)
        return share / np.maximum(size, 1e-6)


class GivenAgeRanges(AgeRanges):
    """Each age is a stratum. The ranges are the cells of a coarse grid of ages, or steps to interpolate between."""

    @classmethod
    def of(cls, sample: Sample) -> "GivenAgeRanges":
        survey = sample.survey
        cells = survey.cell_edges() if survey.coarse_ages else None
        return cls(sample, even_edges(survey.age_span, _GIVEN_AGE_STEP) if cells is None else cells)

    @cached_property
    def lookup(self) -> Interpolation:
        if self.sample.survey.coarse_ages:
            return super().lookup
        return Interpolation.linear(centres(self.edges), self.log_age)

    @property
    def age_axis(self) -> Circumstance:
        return super().age_axis if self.sample.survey.coarse_ages else Circumstance(self.log_age, _CURVATURE_IN_AGE)

    def around(self, log_age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super().around(log_age) if self.sample.survey.coarse_ages else (log_age, log_age)

    @property
    def extent(self) -> np.ndarray:
        # The integral is per dex of age, as each cluster's own density is.
        return np.ones(len(self.log_age))
