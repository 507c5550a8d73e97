"""Maps that place one parameter after another, each near where the earlier ones put it."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.model.special import barrier
from jaxcamf.posterior.coordinates.bijector import Bijector
from jaxcamf.posterior.coordinates.soft_clip import inverse_soft_clip, soft_clip
from jaxcamf.posterior.prior import Prior, normal_share
from jaxcamf.posterior.record import Record


class Conditional(NamedTuple):
    """Where a parameter lies, given the earlier ones: its allowed interval, and the ridge in it if there is one."""

    low: Array
    high: Array
    centre: Any = None
    width: Any = None


Place = Callable[[str, Conditional], Array]
"""Takes a parameter's name and where it lies, and returns its value."""


class Autoregressive(Bijector):
    """θᵢ = soft_clip(centreᵢ + widthᵢ vᵢ), or without a ridge θᵢ = lowᵢ + (highᵢ − lowᵢ) Φ(vᵢ).

    The centre, width and bounds depend only on parameters placed earlier. So ∂θ/∂v is triangular, its determinant
    is the product of the ∂θᵢ/∂vᵢ, and each vᵢ follows from θ alone. Every v gives a θ inside the bounds, so a
    sampler meets no wall. The prior's own map then gives u, and

        ln |∂u/∂v| = ln |∂θ/∂v| − ln |∂θ/∂u|,

    where the last term is the prior's log density of u less that of θ.
    """

    prior: Prior = eqx.field(static=True)

    @abstractmethod
    def walk(self, anchor: Any, place: Place) -> None:
        """Call `place` for every parameter, each after all those that its conditional depends on."""

    def _physical(self, v: Array, anchor: Any) -> tuple[Array, Array]:
        """θ, and ln |∂θ/∂v|."""
        values = {}
        log_slopes = []
        shares = normal_share(v)

        def place(name: str, conditional: Conditional) -> Array:
            index = self.prior.names.index(name)
            low = conditional.low
            has_room = conditional.high > low
            # An empty interval is replaced by a harmless one, so that no NaN enters a gradient.
            high = jnp.where(has_room, conditional.high, low + 1)
            if conditional.centre is None:
                value = low + (high - low) * shares[index]
                log_slope = jnp.log(high - low) - 0.5 * (v[index] ** 2 + math.log(2 * math.pi))
            else:
                width = barrier(conditional.width)
                value, log_slope = soft_clip(barrier(conditional.centre) + width * v[index], low, high, width)
                log_slope += jnp.log(width)
            values[name] = barrier(value)
            log_slopes.append(jnp.where(has_room, log_slope, -jnp.inf))
            return values[name]

        self.walk(anchor, place)
        return jnp.stack([values[name] for name in self.prior.names]), jnp.sum(jnp.stack(log_slopes))

    def forward_and_log_det(self, v: Array, anchor: Any) -> tuple[Array, Array]:
        theta, log_det = self._physical(v, anchor)
        u = self.prior.unconstrain(theta)
        return u, log_det + self.prior.log_inside(theta) - self.prior.constrain(u)[1]

    def prior_record(self, unconstrained: Any, v: Array, anchor: Any) -> Record:
        # Going straight to θ spares the trip to u and back, and the digits that it loses near a bound.
        theta, log_det = self._physical(v, anchor)
        for wall in self.prior.walls:
            log_det = jnp.where(wall.holds(self.prior.values(theta)), log_det, -jnp.inf)
        log_prior = self.prior.log_inside(theta)
        return Record(log_det + log_prior, self.prior.unconstrain(theta), theta, log_prior, None, None)

    def inverse(self, u: Array, anchor: Any) -> Array:
        p = self.prior.values(self.prior.constrain(u)[0])
        v = {}

        def place(name: str, conditional: Conditional) -> Array:
            low, high, centre, width = conditional
            if centre is None:
                signed_share = (2 * p[name] - low - high) / (high - low)
                v[name] = math.sqrt(2) * jax.lax.erf_inv(jnp.clip(signed_share, -1 + 1e-12, 1 - 1e-12))
            else:
                v[name] = (inverse_soft_clip(p[name], low, high, width) - centre) / width
            return p[name]

        self.walk(anchor, place)
        return jnp.stack([v[name] for name in self.prior.names])
