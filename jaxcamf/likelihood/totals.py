"""The part of the Poisson likelihood that concerns one sample as a whole: its rate, and its counts by age."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.likelihood.outliers import outlier_share
from jaxcamf.model.special import barrier, reciprocal
from jaxcamf.parameters import Params
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.age_term import AgeTerm

_EMPTY = 1e-30
_WIDEST_SPREAD = 30.0
"""In ln V, between circumstances. Where a model leaves next to nothing in the window, only the widest errors reach it,
and ln V spans hundreds. A polynomial through that would undershoot by as much, and make a false peak."""
_LEAST_WITH_GRADIENT = 1e-24
"""The gradient of a share goes as 1/V, and below this V it would overflow float32."""


class Totals(NamedTuple):
    """`log_volumes` is ln V by node of the circumstances and stratum. `age_factors` are by range, for leave-one-out.

    `count_share` is the share of the clusters that the rate is in effect measured from.
    """

    log_volumes: Array
    log_scale: Array
    count_share: Array
    age_term: Array
    age_factors: Array


class SampleCounts(eqx.Module):
    """`at_nodes` holds the clusters that measure the rate, and `strays` the outliers' shares by range."""

    at_nodes: Float[np.ndarray, "*nodes"]
    total: np.ndarray
    closed: Float[np.ndarray, " ranges"]
    merge: Float[np.ndarray, "ranges strata"]
    strays: Float[np.ndarray, " ranges"]
    age_term: AgeTerm

    @classmethod
    def of(cls, ranges: AgeRanges, node_weights: np.ndarray, age_term: AgeTerm, outliers: bool) -> "SampleCounts":
        """`node_weights` place each cluster among the nodes of the circumstances."""
        closed = ranges.closed.astype(float)
        strays = np.zeros(len(closed))
        if outliers:
            by_limit = ranges.findable()[..., 0] * closed
            by_limit /= by_limit.sum(axis=1, keepdims=True) + _EMPTY
            strays = np.mean(ranges.limits.weights, axis=0)[: len(by_limit)] @ by_limit
            strays /= strays.sum()
        at_nodes = np.tensordot(closed[ranges.range_of_cluster], node_weights, 1)
        return cls(at_nodes, np.asarray(float(len(node_weights))), closed, ranges.merge, strays, age_term)

    def __call__(self, by_range: Float[Array, "nodes ranges"], p: Params) -> Totals:
        # Far out in a cut-off the interpolant can dip below zero.
        by_range = barrier(jnp.abs(by_range))
        volumes = (
            jnp.matmul(by_range, self.merge, precision=PRECISION) if by_range.shape[1] > 1 else by_range * self.merge
        )
        log_volumes = self.age_term.safe_log_volumes(jnp.log(volumes + jnp.finfo(volumes.dtype).tiny * 1e6))
        log_volumes = jnp.maximum(log_volumes, jnp.max(log_volumes, axis=0) - _WIDEST_SPREAD)

        # Each cluster stands for 1/V of the rate, V being what a rate of 1 would give in its own circumstances.
        counts = self.at_nodes.ravel()
        if by_range.dtype == jnp.float32 and by_range.shape[1] > 1:
            resolved = jnp.sum(by_range * self.closed, axis=1, keepdims=True) > _LEAST_WITH_GRADIENT
            by_range = jnp.where(resolved, by_range, jax.lax.stop_gradient(by_range))
        measuring = jnp.sum(by_range * self.closed, axis=1)
        # This is below the floor of each cluster's own V, so a share is never lowered more than a density is.
        least = jnp.finfo(by_range.dtype).tiny * 1e8
        greatest = jnp.maximum(jnp.max(measuring), least)
        relative = jnp.maximum(measuring * reciprocal(greatest), 1e-9)
        stands_for = reciprocal(jnp.where(counts != 0, relative, 1))
        # Interpolation may undershoot. The bounds are those that any positive weights of at least 1 obey.
        weighted = jnp.maximum(jnp.sum(counts * stands_for), jnp.sum(counts))
        squared = jnp.maximum(jnp.sum(counts * stands_for**2), weighted**2 / jnp.sum(counts))
        stray = outlier_share(p)
        log_scale = jnp.log(weighted * (1 - stray)) - jnp.log(greatest) + self.age_term.log_count_ratio(p)

        each_stands_for = counts * reciprocal(jnp.maximum(measuring, least))
        shares = jnp.abs(jnp.matmul(each_stands_for, by_range, precision=PRECISION)) * self.closed / jnp.sum(counts)
        shares = (1 - stray) * shares + stray * self.strays
        return Totals(
            barrier(log_volumes),
            log_scale,
            weighted**2 / (squared * self.total),
            self.age_term.log_likelihood(shares, p),
            self.closed * self.age_term.log_factors_without_one(shares, p),
        )
