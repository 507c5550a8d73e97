"""The gathers and the sums by segment of the likelihood. Each is the other's transpose."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def take(values: Array, index: ArrayLike) -> Array:
    """`values[index]`, along the first axis."""
    return jnp.take(values, index, axis=0, mode="clip")


def segment_sum(values: Array, index: ArrayLike, count: int) -> Array:
    """The sum of the rows of `values` that have each `index`, from 0 to `count`. Padding is zeros, with index 0."""
    return jax.ops.segment_sum(values, index, count, mode="promise_in_bounds")
