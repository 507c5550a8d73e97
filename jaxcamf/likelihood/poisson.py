"""The catalogue as a Poisson process in measured age and mass, with β integrated out.

ln L = Σ ln ∫ σ̃ Kᵢ − ∫ σ̃ W. Under a log-uniform prior on β what remains is Σ ln pᵢ, where pᵢ = ∫ σ̃ Kᵢ / V is the
density of one catalogued cluster and V is the second integral at β = 1. K and W are weights on the grid: nothing
here knows what kind of error or selection made them.
"""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.forward.clusters import Kernel, measurement_kernel
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.selected import SelectedArea, selection_parameters
from jaxcamf.likelihood import bursts
from jaxcamf.likelihood.base import Evaluation, Likelihood, Problem
from jaxcamf.likelihood.census import OUTLIER_SHARE, Census, Counted, outlier_share
from jaxcamf.likelihood.strata import Lookup, Strata
from jaxcamf.model.camf import Model
from jaxcamf.model.special import log, reciprocal
from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.sample import Sample

FLOOR = 1e-18
"""Added to each pᵢ, per dex². No cluster, however impossible, can then cost more than 41 in ln L."""


class Clusters(eqx.Module):
    """By slot. `lookup` is None if all share one normalisation, and `age_range` places each among the bursts."""

    area: SelectedArea
    used: np.ndarray
    lookup: Lookup | None
    age_range: np.ndarray
    stray_density: np.ndarray

    @classmethod
    def of(cls, strata: Strata, index: np.ndarray, outliers: bool) -> "Clusters":
        """`index` is the row in each slot, or −1."""
        sample = strata.sample
        rows = np.where(index >= 0, index, np.flatnonzero(sample.inside)[0])
        alike = sample.mass_limit is None and strata.merge.shape[1] == 1
        return cls(
            SelectedArea.of_clusters(sample, rows),
            (index >= 0).astype(float),
            None if alike else strata.lookup(rows),
            strata.range_of(rows),
            strata.stray_density(rows) if outliers else np.zeros(len(rows)),
        )

    def log_densities(self, measured: Array, volumes: Array, p: Params) -> Array:
        """ln pᵢ, from ∫ σ̃ Kᵢ and the table of V."""
        if self.lookup is None:
            volume = volumes.ravel()[0]
        else:
            log_volumes = jnp.log(volumes.ravel() + jnp.finfo(volumes.dtype).tiny * 1e6)
            volume = jnp.exp(jnp.sum(jnp.take(log_volumes, self.lookup.place, mode="clip") * self.lookup.weight, 0))
        stray = outlier_share(p)
        explained = self.area(p) * measured * ((1 - stray) * reciprocal(volume))
        # The gradient goes as 1/(volume × floor), which for an absurd model would overflow float32.
        floor = FLOOR if measured.dtype == jnp.float64 else FLOOR + 1e-32 / jax.lax.stop_gradient(volume)
        return log(explained + (stray * self.stray_density + floor))


class Poisson(Likelihood):
    """`outliers` adds a fitted share of clusters that are spread evenly over where clusters can be found.

    `bursts` lets the rate scatter between bins of measured age, and `given_ages` takes the ages as given.
    """

    defaults: ClassVar[dict[str, Any]] = {"outliers": False, "bursts": False, "given_ages": False}
    calibrated: ClassVar[bool] = True

    kernel: Kernel
    clusters: Clusters
    census: Census

    @classmethod
    def grid(cls, sample: Sample, model: Model, refine: float) -> Grid:
        return Grid.for_clusters(sample, model, refine)

    @classmethod
    def parameters(cls, sample: Sample, settings: dict[str, Any]) -> tuple[Parameter, ...]:
        _refuse_contradictions(sample, settings)
        of_bursts = (bursts.SCATTER, bursts.COUNT_RATIO) * settings["bursts"]
        return selection_parameters(sample) + (OUTLIER_SHARE,) * settings["outliers"] + of_bursts

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Poisson":
        strata = Strata(problem.sample, settings["given_ages"], settings["bursts"])
        kernel = measurement_kernel(problem.grid, problem.sample, problem.slots, problem.tails)
        clusters = Clusters.of(strata, kernel.index, settings["outliers"])
        return cls(kernel, clusters, Census.of(problem.grid, strata, problem.slots))

    def log_densities(self, density: Density, p: Params) -> tuple[Array, Counted]:
        """ln pᵢ by slot, and the expected counts for this density."""
        counted = self.census(density, p)
        return self.clusters.log_densities(self.kernel(counted.found), counted.volumes, p), counted

    def pointwise(self, density: Density, p: Params) -> Array:
        """By slot, ln of a cluster's density given all the others."""
        log_densities, counted = self.log_densities(density, p)
        return log_densities + counted.burst_factors.ravel()[self.clusters.age_range]

    def __call__(self, density: Density, p: Params) -> Evaluation:
        """The statistic is ln L at the best β, which differs from Σ ln pᵢ by a constant."""
        log_densities, counted = self.log_densities(density, p)
        n = self.census.total
        # Samplers see the first sum alone: the constant would cost float32 its last digits.
        total = jnp.sum(self.clusters.used * log_densities) + jnp.sum(counted.burst_term)
        return Evaluation(total, counted.log_scale, total + jnp.sum(n * (jnp.log(n) - 1)), counted.count_share)


def _refuse_contradictions(sample: Sample, settings: dict[str, Any]) -> None:
    selection, own_limits = sample.survey.selection, sample.mass_limit is not None
    on_truth, by_age = selection.acting_on("true"), "--bursts" if settings["bursts"] else "--given-ages"
    refusals = {
        "--bursts and --given-ages contradict each other: the second already frees every age": (
            settings["bursts"] and settings["given_ages"]
        ),
        "--bursts cannot be used with a --mass-limit for each cluster; use --given-ages": (
            settings["bursts"] and own_limits
        ),
        f"{by_age} cannot be used with --injections, which do not say at what age a cluster is measured": (
            (settings["bursts"] or settings["given_ages"]) and selection.injections is not None
        ),
        "mass_limit cannot be fitted where each cluster has its own": (
            own_limits and selection.completeness is not None and "mass_limit" in selection.completeness.fit
        ),
        "--selection-on true with a --mass-limit for each cluster allows no fitted completeness and no --area column": (
            own_limits and on_truth is not None and bool(selection_parameters(sample))
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)
