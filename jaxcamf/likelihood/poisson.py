"""The catalogue as a Poisson process in measured age and mass, with β integrated out.

Under a log-uniform prior on β what remains of ln L is Σ ln pᵢ, where pᵢ = Kᵢ · c / Wᵢ · c is the density of one
catalogued cluster. c holds the coefficients of the model's density in B-splines, Kᵢ is the cluster's measurement, and
Wᵢ its chance of selection with its own errors and limit. Nothing in any of them is negative.

ln L is the sum over groups, each with its own rate, errors and selection, and one sample is one group. What concerns
a group as a whole is stacked and vectorised, so the compiled code does not grow with their number.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxcamf.compute.remembering import recalled
from jaxcamf.compute.threads import for_each
from jaxcamf.errors import InputError
from jaxcamf.forward.measurement_rows import measurement_bands
from jaxcamf.forward.padding import stacked
from jaxcamf.forward.rows import Band, Rows, band_slots
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.forward.spline_grid import NodeValues, SplineFit, SplineGrid, least_density
from jaxcamf.likelihood.base import Evaluation, Likelihood, Problem
from jaxcamf.likelihood.burst_counts import BurstCounts
from jaxcamf.likelihood.cluster_terms import ClusterTerms
from jaxcamf.likelihood.normalisation import Normalisation
from jaxcamf.model.camf import Model
from jaxcamf.model.special import LN10, quotient
from jaxcamf.parameters.grouping import group_axes
from jaxcamf.parameters.parameter import Parameter, Params
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.bursts import COUNT_RATIO, RATIO_RANGE
from jaxcamf.survey.conflicts import refuse_conflicts
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.outliers import OUTLIER_SHARE, outlier_share
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import Factor

_SLOTS = 64
_MOST_IN_FLOAT64 = 10_000
"""Clusters. With more, the rows are multiplied in float32, at a third of the cost. Their rounding averages out."""
_FEW_ROWS = 256
"""Of W. So few are each shared by too many clusters for that, and cost little in float64."""
_NEGLIGIBLE = 2e-5
"""Of the greatest weight in a row of K: a Gaussian at 4.6 deviations."""
_NEGLIGIBLE_WITH_AGES_GIVEN = 1e-9
"""Nothing then keeps a model from explaining a cluster by the far tail of its age error."""
_STIRLING = 20.0


class Terms(NamedTuple):
    """`log_densities` are ln pᵢ of each cluster, then of the spare slots. The rest are by group.

    `bursts` is what those add to ln L, and `of_rate` what a given rate adds besides. `burst_factors` are by bin too,
    as `BurstCounts` gives them.
    """

    coefficients: Array
    log_densities: Array
    log_scale: Array
    count_share: Array
    bursts: Array
    burst_factors: Array
    of_rate: Array


class Poisson(Likelihood):
    """`outliers` adds a fitted share of stray clusters. `bursts` and `given_ages` choose the `AgeCounts`.

    `on_truth` is any fitted selection on true values. It, `bursts` and the `totals` of clusters have a first axis of
    groups. `rough` takes the integrals in float32 at any precision, which halves the time and keeps seven digits.
    """

    defaults: ClassVar[dict[str, Any]] = {"outliers": False, "bursts": False, "given_ages": False}
    calibrated: ClassVar[bool] = True
    can_be_padded: ClassVar[bool] = True

    spline_fit: SplineFit
    measurements: Rows
    normalisation: Normalisation
    on_truth: tuple[Factor, ...]
    clusters: ClusterTerms
    bursts: BurstCounts | None
    totals: np.ndarray
    rough: bool = eqx.field(default=False, static=True)

    @classmethod
    def grid(cls, sample: AnySample, model: Model, refine: float) -> SplineGrid:
        return SplineGrid.for_samples(list(sample.members.values()), model, refine)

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
        # The weights know nothing of the model, so the forms of one command share them.
        samples = tuple(problem.sample.members.values())
        key = cls, samples, problem.grid.key, problem.slots, *settings.items()
        return recalled(key, lambda: cls._built(problem, settings))

    @classmethod
    def _built(cls, problem: Problem, settings: dict[str, Any]) -> "Poisson":
        grid = problem.grid
        samples = list(problem.sample.members.values())
        age_counts = AgeCounts.of(settings)
        outliers = settings["outliers"]
        totals = np.array([sample.inside.sum() for sample in samples])
        length = int(totals.sum() + -totals.sum() % (problem.slots or _SLOTS))
        round_up = problem.slots is not None
        negligible = _NEGLIGIBLE if age_counts.measures_rate else _NEGLIGIBLE_WITH_AGES_GIVEN
        slots = band_slots(len(samples), is_dense=False)

        def measured(group: int) -> list[Band]:
            return measurement_bands(grid, samples[group], group, totals[:group].sum(), slots, negligible)

        clusters = [ClusterTerms.of(sample, group, age_counts, outliers) for group, sample in enumerate(samples)]
        bursts = [BurstCounts.of(age_counts.ranges(x), outliers) if age_counts.has_bursts else None for x in samples]
        return cls(
            grid.fit,
            Rows.of(for_each(measured, range(len(samples))), length, round_up),
            Normalisation.of(grid, samples, age_counts, length, round_up),
            stacked([grid.fitted_on_true(sample) for sample in samples]),
            ClusterTerms.end_to_end(clusters, length),
            stacked(bursts),
            totals.astype(float),
        )

    def coefficients(self, density: NodeValues, p: Params) -> Array:
        """By group, of the clusters that any fitted selection on true values finds.

        `density` has a first axis of groups, which one sample may leave out.
        """
        if density.log_unit.ndim == 0:
            density = jax.tree.map(lambda x: x[None], density)
        return jax.vmap(self.spline_fit.__call__, (0, 0, group_axes(p)))(density, self.on_truth, dict(p))

    def terms(self, density: NodeValues, p: Params, given_scale: Array | None = None) -> Terms:
        """`given_scale` is ln(β k) by group. Without it the rate is integrated out, or is in `p` as bursts have it."""
        dtype = density.smooth.dtype
        coefficients = self.coefficients(density, p).astype(jnp.float32 if self.rough else dtype)
        is_large = len(self.clusters.used) > _MOST_IN_FLOAT64
        for_clusters = coefficients.astype(jnp.float32) if is_large else coefficients
        for_volumes = for_clusters if len(self.normalisation.rows) > _FEW_ROWS else coefficients
        # What is too rare to resolve is counted in V, but explains no cluster. So it can only lower ln L.
        volumes = self.normalisation(for_volumes + least_density(for_clusters.dtype), p, dtype)
        log_densities = self.clusters.log_densities(self.measurements(for_clusters).astype(dtype), volumes.own, p)

        # Each cluster stands for 1/V of the rate, V being what a rate of 1 would give in its own circumstances.
        stands_for = quotient(self.clusters.closed, volumes.for_rate)
        rates = self._by_group(stands_for)
        shares = quotient(stands_for, take(rates, self.clusters.group))
        count_share = quotient(1 / self.totals, self._by_group(shares**2))
        log_scale = jnp.log(rates * (1 - outlier_share(p))) - density.log_unit
        nothing = jnp.zeros_like(rates)
        if self.bursts is None:
            of_rate = nothing
            if given_scale is not None:
                of_rate = _rate_term(given_scale - log_scale, count_share * self.totals, self.totals)
            return Terms(coefficients, log_densities, log_scale, count_share, nothing, nothing[:, None], of_rate)

        assert volumes.by_bin is not None
        p = dict(p)
        of_rate = shared_variance = nothing
        if given_scale is not None:
            p[COUNT_RATIO.name] = (given_scale - log_scale) / LN10
            counted = jnp.sum(self.bursts.term.counts, axis=1)
            of_rate = gammaln(counted) - math.log(RATIO_RANGE)
            shared_variance = jnp.maximum(quotient(1 / self.totals, count_share) - 1 / counted, 0)
        by_group = jax.vmap(BurstCounts.__call__, (0, 0, 0, group_axes(p), 0))
        at_nodes = self.normalisation.at_nodes
        log_likelihood, factors, rate = by_group(self.bursts, volumes.by_bin, at_nodes, p, shared_variance)
        if rate.variance is not None:
            # Unequal weights add to the noise of the rate, as they do without bursts.
            count_share = quotient(count_share, 1 - count_share + self.totals * count_share * rate.variance)
        log_scale += rate.log_ratio
        return Terms(coefficients, log_densities, log_scale, count_share, log_likelihood, factors, of_rate)

    def _by_group(self, by_cluster: Array) -> Array:
        if len(self.totals) == 1:
            return jnp.sum(by_cluster, keepdims=True)
        return segment_sum(by_cluster, self.clusters.group, len(self.totals))

    def pointwise(self, density: NodeValues, p: Params, given_scale: Array | None = None) -> Array:
        """ln pᵢ of each cluster given all the others, then of the spare slots. All share a given rate's term alike."""
        terms = self.terms(density, p, given_scale)
        place = self.clusters.group * terms.burst_factors.shape[1] + self.clusters.age_range
        of_rate = take(terms.of_rate / self.totals, self.clusters.group)
        return terms.log_densities + take(terms.burst_factors.ravel(), place) + of_rate

    def without_spares(self, by_slot: np.ndarray) -> np.ndarray:
        """The last axis cut to the clusters of the windows, which are in the order of the samples."""
        return by_slot[..., : int(np.sum(self.clusters.used))]

    def log_likelihood(self, terms: Terms) -> Array:
        """A rate that is integrated out would add a constant, which would cost float32 its last digits."""
        return jnp.sum(self.clusters.used * terms.log_densities) + jnp.sum(terms.bursts + terms.of_rate)

    def __call__(self, density: NodeValues, p: Params) -> Evaluation:
        """The statistic is ln L at the best β, which differs from Σ ln pᵢ by a constant."""
        terms = self.terms(density, p)
        total = self.log_likelihood(terms)
        constant = jnp.sum(self.totals * (jnp.log(self.totals) - 1))
        groups = density.log_unit.shape
        by_group = self._by_group(self.clusters.used * terms.log_densities) + terms.bursts if groups else None
        log_scale = terms.log_scale.reshape(groups)
        return Evaluation(total, log_scale, total + constant, terms.count_share.reshape(groups), by_group)


def _rate_term(log_ratio: Array, effective: Array, total: Any) -> Array:
    """N ln Λ − Λ, for a count Λ that is exp(`log_ratio`) times the `total` N.

    Clusters of unequal weight measure the rate as a smaller, `effective` number would. The term is then that of so
    many, scaled so that its integral over ln Λ is still Γ(N).
    """
    # n ln n − n − ln Γ(n), which for a large n would cancel its digits.
    few = jnp.minimum(effective, _STIRLING)
    many = jnp.maximum(effective, _STIRLING)
    by_series = jnp.log(many / (2 * math.pi)) / 2 - 1 / (12 * many) + 1 / (360 * many**3)
    peak = jnp.where(effective < _STIRLING, few * (jnp.log(few) - 1) - gammaln(few), by_series)
    return effective * (log_ratio - jnp.expm1(log_ratio)) + peak + gammaln(total)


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
