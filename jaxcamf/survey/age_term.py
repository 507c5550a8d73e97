"""What a kind of age count adds to the likelihood of one sample."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcamf.parameters import Params


class AgeTerm(eqx.Module):
    """The defaults add nothing. `shares` are those of the model's clusters in each range of measured age."""

    def log_likelihood(self, shares: Array, p: Params) -> Array:
        return jnp.zeros(())

    def log_count_ratio(self, p: Params) -> Any:
        """ln of the rate, over the rate at which the model expects just the clusters that there are."""
        return 0.0

    def log_factors_without_one(self, shares: Array, p: Params) -> Array:
        """By range: ln of how much likelier the other clusters make it that one more falls there."""
        return jnp.zeros_like(shares)

    def safe_log_volumes(self, log_volumes: Array) -> Array:
        """ln V by node of the circumstances and stratum, raised wherever the grid cannot be trusted."""
        return log_volumes
