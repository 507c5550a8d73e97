"""Each cluster's own term of the Poisson likelihood. Clusters lie end to end, whatever their group."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.padding import joined
from jaxcamf.forward.segments import take
from jaxcamf.likelihood.outliers import outlier_share
from jaxcamf.model.special import barrier, log
from jaxcamf.parameters import Params
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.selection.base import Factor

FLOOR = 1e-18
"""Added to each pᵢ, per dex². No cluster, however impossible, can then cost more than 41 in ln L."""
_LEAST_VOLUME_64 = 1e-280
_LEAST_VOLUME_32 = 1e-26


class ClusterTerms(eqx.Module):
    """Spare slots are zeros, and are not `used`.

    `area` and `factors` are the selection at each cluster's measured values. `node_weights` place it among the nodes
    of the circumstances, and `stratum` and `stratum_weight` among the strata of age.
    """

    used: Float[np.ndarray, " clusters"]
    group: Int[np.ndarray, " clusters"]
    area: Float[np.ndarray, " clusters"]
    factors: tuple[Factor, ...]
    node_weights: Float[np.ndarray, "clusters *nodes"]  # noqa: F821
    stratum: Int[np.ndarray, "clusters corners"]
    stratum_weight: Float[np.ndarray, "clusters corners"]
    age_range: Int[np.ndarray, " clusters"]
    stray_density: Float[np.ndarray, " clusters"]

    @classmethod
    def of(cls, ranges: AgeRanges, group: int, node_weights: np.ndarray, outliers: bool) -> "ClusterTerms":
        """For the clusters in one sample's window."""
        sample = ranges.sample
        selection = sample.selection
        rows = np.flatnonzero(sample.inside)
        place = sample.log_age[rows], sample.log_mass[rows]
        own = sample.own_limits(rows)
        area = selection.coverage.of_clusters(sample, rows) * selection.measured_share(*place, own=own)
        factors = selection.fitted_on_measured(*place, own)
        return cls(
            np.ones(len(rows)),
            np.full(len(rows), group),
            area,
            jax.tree.map(lambda x: x * np.ones(len(rows)), factors),
            node_weights,
            ranges.lookup.stratum.T,
            ranges.lookup.weight.T,
            ranges.range_of_cluster,
            ranges.stray_density() if outliers else np.zeros(len(rows)),
        )

    @staticmethod
    def end_to_end(each: Sequence["ClusterTerms"], slots: int) -> "ClusterTerms":
        """Padded to a multiple of `slots`."""
        length = slots * math.ceil(sum(len(own.used) for own in each) / slots)

        def join(*arrays: np.ndarray) -> np.ndarray:
            return joined(arrays, length)

        # A factor has its clusters along the last axis, and all else along the first.
        turned = [eqx.tree_at(lambda x: x.factors, own, jax.tree.map(np.transpose, own.factors)) for own in each]
        whole = jax.tree.map(join, *turned)
        return eqx.tree_at(lambda x: x.factors, whole, jax.tree.map(np.transpose, whole.factors))

    def own_values(self, p: Params) -> Params:
        """With each cluster's value of any parameter that differs between groups."""
        return {name: take(value, self.group) if jnp.ndim(value) else value for name, value in p.items()}

    def log_volumes(self, table: Float[Array, "groups nodes strata"]) -> Array:
        """ln V of each cluster, from the table of ln V."""
        groups, nodes, strata = table.shape
        weights = self.node_weights.reshape(len(self.used), nodes)
        if table.size == 1:
            return table.reshape(())
        if groups * strata == 1:
            # Rounding in the weights, which sum to 1, would be multiplied by the table's level.
            level = jax.lax.stop_gradient(table[0, 0, 0])
            return level + jnp.matmul(weights, table.ravel() - level, precision=PRECISION)
        rows = take(table.mT.reshape(-1, nodes), self.group[:, None] * strata + self.stratum)
        both = self.stratum_weight[..., None] * weights[:, None]
        return barrier(jnp.sum(rows.reshape(len(rows), -1) * both.reshape(len(rows), -1), axis=1))

    def log_densities(self, measured: Array, log_volume: Array, p: Params) -> Array:
        """ln pᵢ, from ∫ σ̃ Kᵢ and ln Vᵢ."""
        p = self.own_values(p)
        stray = outlier_share(p)
        area = self.area * math.prod(factor(p, jnp) for factor in self.factors)
        precise = measured.dtype == jnp.float64
        # A volume that has all but underflowed is noise. Raising it leaves ln L too low, and never too high.
        least_volume = _LEAST_VOLUME_64 if precise else _LEAST_VOLUME_32
        inverse_volume = jnp.exp(-jnp.maximum(log_volume, math.log(least_volume)))
        explained = area * (1 - stray) * (measured * inverse_volume)
        # The gradient goes as 1/(volume × floor), which for an absurd model would overflow float32.
        floor = FLOOR if precise else FLOOR + 1e-33 * jax.lax.stop_gradient(inverse_volume)
        return log(explained + (stray * self.stray_density + floor))
