"""A truncated Gaussian, as an exact map from a standard normal."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.model.special import barrier, normal_quantile
from jaxcamf.parameters.parameter import Parameter
from jaxcamf.posterior.prior import normal_share


class Tails(NamedTuple):
    """The probabilities of `less` and of `more` than some values. The smaller of the two keeps its digits."""

    less: Array
    more: Array

    def position(self) -> Array:
        """Where a standard normal has them."""
        return _quantile(self.less, self.more)

    def between(self) -> Array:
        """The probability between each value and the next, along the last axis but one."""
        is_low = self.less[..., 1:, :] < 0.5
        return jnp.maximum(jnp.where(is_low, jnp.diff(self.less, axis=-2), -jnp.diff(self.more, axis=-2)), 0)


class Truncated(NamedTuple):
    """A Gaussian between two bounds, or with no `sd` a flat density.

    The methods are jitted so that the many programs of a fit trace and differentiate them only once.
    """

    low: Array
    high: Array
    mean: Any
    sd: Any

    @classmethod
    def of(cls, parameter: Parameter) -> "Truncated":
        """Its own prior, on its own range."""
        low, high = (jnp.asarray(float(end)) for end in (parameter.low, parameter.high))
        return cls(low, high, parameter.mean, None if math.isinf(parameter.sd) else parameter.sd)

    @jax.jit
    def _shares(self) -> tuple[Array, Array, Array]:
        """Of the whole Gaussian: below, above and inside. Each is taken from the side that keeps its digits."""
        first = (self.low - self.mean) / self.sd
        last = (self.high - self.mean) / self.sd
        below = normal_share(first)
        above = normal_share(-last)
        inside = jnp.where(first + last > 0, normal_share(-first) - above, normal_share(last) - below)
        return below, above, jnp.maximum(inside, 1e-30)

    def log_mass(self) -> Array:
        """ln of the integral of exp(`log_height`) between the bounds."""
        if self.sd is None:
            return jnp.log(self.high - self.low)
        return jnp.log(self._shares()[2] * self.sd * math.sqrt(2 * math.pi))

    def log_height(self, value: Array) -> Any:
        """ln of the density, scaled to 1 at the Gaussian's peak."""
        return 0.0 if self.sd is None else -0.5 * ((value - self.mean) / self.sd) ** 2

    @jax.jit
    def value(self, u: Array) -> Array:
        """The value at the quantile that `u` has in a standard normal."""
        if self.sd is None:
            return self.low + (self.high - self.low) * normal_share(u)
        below, above, inside = self._shares()
        less = below + inside * normal_share(u)
        more = above + inside * normal_share(-u)
        return jnp.clip(self.mean + self.sd * _quantile(less, more), self.low, self.high)

    @jax.jit
    def log_slope(self, u: Array, value: Array) -> Array:
        """ln d`value`/du, which is the ratio of the two densities."""
        return self.log_mass() - self.log_height(value) - 0.5 * (u**2 + math.log(2 * math.pi))

    @jax.jit
    def tails(self, value: Array) -> Tails:
        if self.sd is None:
            width = self.high - self.low
            return Tails((value - self.low) / width, (self.high - value) / width)
        below, above, inside = self._shares()
        score = (value - self.mean) / self.sd
        return Tails((normal_share(score) - below) / inside, (normal_share(-score) - above) / inside)

    def position(self, value: Array) -> Array:
        """The inverse of `value`."""
        return self.tails(value).position()


@jax.jit
def _quantile(less: Array, more: Array) -> Array:
    """Of the standard normal, from the shares on its two sides. It is jitted so that it is traced only once."""
    sign = jnp.where(less < more, 1, -1)
    tail = barrier(jnp.clip(jnp.where(less < more, less, more), 1e-30, 0.75))
    return barrier(sign * normal_quantile(tail))
