"""The gathers and the sums by segment of the likelihood. Each is the other's transpose.

A CPU scatters quickly and in order. For any other device they are written without scatters.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.compute.devices import is_for_cpu
from jaxcamf.forward import sorted_segments


def take(values: Array, index: ArrayLike) -> Array:
    """`values[index]`, along the first axis."""
    if is_for_cpu():
        return jnp.take(values, index, axis=0, mode="clip")
    return sorted_segments.take(jnp.asarray(values), jnp.asarray(index))


def segment_sum(values: Array, index: ArrayLike, count: int) -> Array:
    """The sum of the rows of `values` that have each `index`, from 0 to `count`. Padding is zeros, with index 0."""
    if is_for_cpu():
        return jax.ops.segment_sum(values, index, count, mode="promise_in_bounds")
    return sorted_segments.segment_sum(jnp.asarray(values), jnp.asarray(index), count)
