"""A smooth map of the real line onto an interval, which leaves points well inside it where they are.

With a = (x − low)/w and b = (x − high)/w, for a softness w,

    y = low + w [softplus(a) − softplus(b)],
    dy/dx = σ(a) − σ(b) = σ(a) σ(−b) [1 − exp((low − high)/w)].

The product keeps its digits far outside the interval, where the difference does not. Solving for x gives

    x = y + w [ln(1 − exp(−(y − low)/w)) − ln(1 − exp(−(high − y)/w))].
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

SOFTNESS = 0.05


def soft_clip(x: Array, low: Array, high: Array, softness: Any = SOFTNESS) -> tuple[Array, Array]:
    """y and ln dy/dx."""
    past_low = (x - low) / softness
    past_high = (x - high) / softness
    log_room = jnp.log(-jnp.expm1((low - high) / softness))
    log_slope = jax.nn.log_sigmoid(past_low) + jax.nn.log_sigmoid(-past_high) + log_room
    return low + softness * (jax.nn.softplus(past_low) - jax.nn.softplus(past_high)), log_slope


def inverse_soft_clip(y: Array, low: Array, high: Array, softness: Any) -> Array:
    """x. It is finite even if rounding has put y on a bound."""
    above_low = jnp.maximum((y - low) / softness, 1e-12)
    below_high = jnp.maximum((high - y) / softness, 1e-12)
    return y + softness * (jnp.log(-jnp.expm1(-above_low)) - jnp.log(-jnp.expm1(-below_high)))


def along_bounds(centre: Array, width: Array, low: Array, high: Array) -> Array:
    """A ridge's centre, kept within a width of the interval: where a bound cuts it off, the posterior follows that."""
    return soft_clip(centre, low - width, jnp.maximum(high, low) + width, width)[0]
