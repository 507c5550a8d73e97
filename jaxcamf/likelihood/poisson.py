"""The catalogue as a Poisson process in measured age and mass, with β integrated out.

ln L = Σ ln ∫ σ̃ Kᵢ − ∫ σ̃ W. Under a log-uniform prior on β what remains is Σ ln pᵢ, where pᵢ = ∫ σ̃ Kᵢ / Vᵢ is the
density of one catalogued cluster, and Vᵢ is the second integral at β = 1, in that cluster's circumstances.

ln L is the sum over groups, each with its own rate, errors and selection, and one sample is one group. What concerns
a group as a whole is stacked and vectorised, so the compiled code does not grow with their number.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.forward.clusters import BLOCK, Kernel, measurement_kernel
from jaxcamf.forward.count_weights import CountWeights
from jaxcamf.forward.expected_counts import ExpectedCounts, expected_counts
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.padding import stacked
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.grouping import group_axes
from jaxcamf.likelihood.base import Evaluation, Likelihood, Problem
from jaxcamf.likelihood.cluster_terms import ClusterTerms
from jaxcamf.likelihood.outliers import OUTLIER_SHARE
from jaxcamf.likelihood.totals import SampleCounts, Totals
from jaxcamf.model.camf import Model
from jaxcamf.parameters import Parameter, Params
from jaxcamf.remembering import recalled
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.conflicts import refuse_conflicts
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import Factor


class Poisson(Likelihood):
    """`outliers` adds a fitted share of stray clusters. `bursts` and `given_ages` choose the `AgeCounts`.

    `on_truth` is any fitted selection on true values. It and `counts` have a first axis of groups.
    """

    defaults: ClassVar[dict[str, Any]] = {"outliers": False, "bursts": False, "given_ages": False}
    calibrated: ClassVar[bool] = True
    can_be_padded: ClassVar[bool] = True

    kernel: Kernel
    expected: ExpectedCounts
    on_truth: tuple[Factor, ...]
    clusters: ClusterTerms
    counts: SampleCounts

    @classmethod
    def grid(cls, sample: AnySample, model: Model, refine: float) -> Grid:
        return Grid.for_samples(list(sample.members.values()), model, refine)

    @classmethod
    def parameters(cls, sample: AnySample, settings: dict[str, Any]) -> tuple[Parameter, ...]:
        """Their ranges hold every group's."""
        age_counts = AgeCounts.of(settings)
        for member in sample.members.values():
            refuse_conflicts([*member.features, *age_counts.features])
        _require_same_parameters(sample)
        parameters = []
        for alike in zip(*(member.selection.parameters for member in sample.members.values()), strict=True):
            parameters.append(replace(alike[0], low=min(x.low for x in alike), high=max(x.high for x in alike)))
        if settings["outliers"]:
            parameters.append(OUTLIER_SHARE)
        return (*parameters, *age_counts.parameters)

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Poisson":
        # The weights know nothing else of the model, so the forms of one command share them.
        samples = tuple(problem.sample.members.values())
        key = cls, samples, problem.grid.key, problem.model.lower_mass, problem.slots, problem.tails, *settings.items()
        return recalled(key, lambda: cls._built(problem, settings))

    @classmethod
    def _built(cls, problem: Problem, settings: dict[str, Any]) -> "Poisson":
        grid = problem.grid
        samples = list(problem.sample.members.values())
        age_counts = AgeCounts.of(settings)
        ranges = [age_counts.ranges(sample) for sample in samples]
        counting = [_counting(grid, own) for own in ranges]
        expected = expected_counts(counting, [own.needed for own in ranges])
        clusters, counts = [], []
        for group, own in enumerate(ranges):
            circumstances = counting[group].circumstances
            node_weights = expected.arranged(circumstances.weights)
            age_term = age_counts.term(own, circumstances, expected.arranged)
            clusters.append(ClusterTerms.of(own, group, node_weights, settings["outliers"]))
            counts.append(SampleCounts.of(own, node_weights, age_term, settings["outliers"]))
        return cls(
            measurement_kernel(grid, samples, problem.model.lower_mass, problem.slots, problem.tails),
            expected,
            stacked([_fitted_on_truth(grid, sample) for sample in samples]),
            ClusterTerms.end_to_end(clusters, problem.slots or BLOCK),
            stacked(counts),
        )

    def log_densities(self, density: Array, p: Params) -> tuple[Array, Totals]:
        """ln pᵢ of each cluster, then of the spare slots; and each group's totals.

        `density` has a first axis of groups, which one sample may leave out.
        """
        density = density.reshape(-1, *density.shape[-2:])
        by_group = (0, 0, group_axes(p))
        if self.on_truth:
            density = jax.vmap(_found, by_group)(self.on_truth, density, dict(p))
        by_range = self.expected(density, p, self.counts.closed.shape[1])
        totals = jax.vmap(SampleCounts.__call__, by_group)(self.counts, by_range, dict(p))
        measured = self.kernel(density, len(self.clusters.used))
        return self.clusters.log_densities(measured, self.clusters.log_volumes(totals.log_volumes), p), totals

    def pointwise(self, density: Array, p: Params) -> Array:
        """As `log_densities`, but each cluster's given all the others."""
        log_densities, totals = self.log_densities(density, p)
        place = self.clusters.group * totals.age_factors.shape[1] + self.clusters.age_range
        return log_densities + take(totals.age_factors.ravel(), place)

    def without_spares(self, by_slot: np.ndarray) -> np.ndarray:
        """The last axis cut to the clusters of the windows, which are in the order of the samples."""
        return by_slot[..., : int(np.sum(self.clusters.used))]

    def __call__(self, density: Array, p: Params) -> Evaluation:
        """The statistic is ln L at the best β, which differs from Σ ln pᵢ by a constant."""
        log_densities, totals = self.log_densities(density, p)
        # Samplers see the first sum alone: the constant would cost float32 its last digits.
        by_cluster = self.clusters.used * log_densities
        total = jnp.sum(by_cluster) + jnp.sum(totals.age_term)
        constant = jnp.sum(self.counts.total * (jnp.log(self.counts.total) - 1))
        groups = density.shape[:-2]
        by_group = segment_sum(by_cluster, self.clusters.group, *groups) + totals.age_term if groups else None
        log_scale = totals.log_scale.reshape(groups)
        return Evaluation(total, log_scale, total + constant, totals.count_share.reshape(groups), by_group)


def _counting(grid: Grid, ranges: AgeRanges) -> CountWeights:
    circumstances = ranges.sample.measurement.circumstances(grid.refinement, ranges.most_age_nodes)
    return CountWeights(grid, ranges.sample, circumstances, ranges.edges, ranges.at_centres)


def _fitted_on_truth(grid: Grid, sample: Sample) -> tuple[Factor, ...]:
    return sample.selection.fitted_on_true(grid.age.nodes[:, None], grid.mass.nodes[None])


def _found(factors: Sequence[Factor], density: Array, p: Params) -> Array:
    return density * math.prod(factor(p, jnp) for factor in factors)


def _require_same_parameters(sample: AnySample) -> None:
    def fitted(member: Sample) -> tuple[Any, ...]:
        return member.selection.is_fitted_on_measured, *(x.name for x in member.selection.parameters)

    (first, model), *others = sample.members.items()
    for name, member in others:
        if fitted(member) != fitted(model):
            raise InputError(
                f"the groups {first!r} and {name!r} differ in what is fitted of their selection. All must fit the same "
                "fields of their completeness, and estimate their area alike"
            )
