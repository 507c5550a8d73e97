"""The part of the Poisson likelihood that bursts add: each group's counts by age, against the model's shares."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.model.special import quotient
from jaxcamf.parameters.parameter import Params
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import BurstTerm, Rate
from jaxcamf.survey.outliers import outlier_share


class BurstCounts(eqx.Module):
    """For one group. `strays` are the outliers' shares by bin."""

    term: BurstTerm
    strays: Float[np.ndarray, " bins"]

    @classmethod
    def of(cls, ranges: AgeRanges, outliers: bool) -> "BurstCounts":
        strays = np.zeros(len(ranges.closed))
        if outliers:
            by_limit = ranges.findable()[..., 0] * ranges.closed
            strays = ranges.limits.at_nodes()[: len(by_limit)] @ quotient(by_limit, by_limit.sum(axis=1)[:, None], np)
            strays /= strays.sum()
        return cls(BurstTerm.of(ranges), strays)

    def __call__(
        self, volumes: Float[Array, "nodes bins"], at_nodes: Any, p: Params, shared_variance: Array
    ) -> tuple[Array, Array, Rate]:
        """The term of ln L; by bin, ln of the factor on a cluster's density when it is left out; and the rate.

        Args:
            volumes: the selection integrals.
            at_nodes: how many clusters have the circumstances of each node.
            p: the group's parameters.
            shared_variance: what unequal weights add to that of ln of a given rate.
        """
        closed = self.term.closed
        volumes = volumes * closed
        by_node = quotient(volumes, jnp.sum(volumes, axis=1, keepdims=True))
        explained = jnp.sum(at_nodes[:, None] * by_node, axis=0) / jnp.sum(at_nodes)
        stray = outlier_share(p)
        shares = (1 - stray) * explained + stray * self.strays
        peak = self.term.peak(shares, p, shared_variance=shared_variance)
        factors = closed * self.term.log_factors_without_one(shares, peak)
        return self.term.log_likelihood(shares, peak), factors, peak.rate
