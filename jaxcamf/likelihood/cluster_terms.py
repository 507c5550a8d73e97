"""Each cluster's own term of the Poisson likelihood. Clusters lie end to end, whatever their group."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.padding import joined
from jaxcamf.forward.segments import take
from jaxcamf.model.special import log, quotient
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.outliers import outlier_share
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import Factor

FLOOR = 1e-18
"""Added to each pᵢ, per dex². No cluster, however impossible, can then cost more than 41 in ln L."""


class ClusterTerms(eqx.Module):
    """Spare slots are zeros, and are not `used`.

    `area` and `factors` are the selection at each cluster's measured values. `age_range` is the range in which it is
    counted, and `closed` says whether that measures the rate.
    """

    used: Float[np.ndarray, " clusters"]
    group: Int[np.ndarray, " clusters"]
    area: Float[np.ndarray, " clusters"]
    factors: tuple[Factor, ...]
    age_range: Int[np.ndarray, " clusters"]
    closed: Float[np.ndarray, " clusters"]
    stray_density: Float[np.ndarray, " clusters"]

    @classmethod
    def of(cls, sample: Sample, group: int, age_counts: AgeCounts, outliers: bool) -> "ClusterTerms":
        """For the clusters in one sample's window."""
        selection = sample.selection
        rows = np.flatnonzero(sample.inside)
        place = sample.log_age[rows], sample.log_mass[rows]
        own = sample.own_limits(rows)
        area = selection.coverage.of_clusters(sample.columns_at(rows)) * selection.measured_share(*place, own=own)
        # V has each cluster's limit where it takes effect, and a fitted selection must be about the same place.
        factors = selection.fitted_on_measured(*place, response_of(sample).circumstances.axes[-1].values)
        ranges = age_counts.ranges(sample)
        return cls(
            np.ones(len(rows)),
            np.full(len(rows), group),
            area,
            jax.tree.map(lambda x: x * np.ones(len(rows)), factors),
            ranges.range_of_cluster,
            ranges.closed[ranges.range_of_cluster].astype(float),
            age_counts.strata(sample).stray_density() if outliers else np.zeros(len(rows)),
        )

    @staticmethod
    def end_to_end(each: Sequence["ClusterTerms"], length: int) -> "ClusterTerms":
        """Padded to `length`."""

        def join(*arrays: np.ndarray) -> np.ndarray:
            return joined(arrays, length)

        # A factor has its clusters along the last axis, and all else along the first.
        turned = [eqx.tree_at(lambda x: x.factors, own, jax.tree.map(np.transpose, own.factors)) for own in each]
        whole = jax.tree.map(join, *turned)
        return eqx.tree_at(lambda x: x.factors, whole, jax.tree.map(np.transpose, whole.factors))

    def own_values(self, p: Params) -> Params:
        """With each cluster's value of any parameter that differs between groups."""
        return {name: take(value, self.group) if jnp.ndim(value) else value for name, value in p.items()}

    def log_densities(self, measured: Array, volumes: Array, p: Params) -> Array:
        """ln pᵢ, from Kᵢ · c and Wᵢ · c."""
        p = self.own_values(p)
        stray = outlier_share(p)
        area = self.area * math.prod(factor(p, jnp) for factor in self.factors)
        explained = area * (1 - stray) * quotient(measured, volumes)
        return log(explained + (stray * self.stray_density + FLOOR))
