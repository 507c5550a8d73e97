"""Coordinates without walls: each parameter is an offset from where the earlier ones put it, eased into its range."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcamf.model.special import once
from jaxcamf.posterior.density import Record, Ridges
from jaxcamf.posterior.prior import Prior, normal_share

SOFT = 0.05
"""The distance over which a parameter is eased onto the end of its interval."""

Move = Callable[[str, Array, Array, Any, Any], Array]
"""Takes a parameter's name, its interval, and the centre and width of its ridge. Returns its value."""


def eased(value: Array, low: Array, high: Array, soft: Any = SOFT) -> tuple[Array, Array]:
    """The value itself well inside the interval, and otherwise a point inside it; and ln of the slope."""
    above, beyond = (value - low) / soft, (value - high) / soft
    log_slope = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond) + jnp.log(-jnp.expm1((low - high) / soft))
    return low + soft * (jax.nn.softplus(above) - jax.nn.softplus(beyond)), log_slope


def _uneased(value: Array, low: Array, high: Array, soft: Any) -> Array:
    above, below = (jnp.maximum(x / soft, 1e-12) for x in (value - low, high - value))
    return value + soft * (jnp.log(-jnp.expm1(-above)) - jnp.log(-jnp.expm1(-below)))


def along_bounds(centre: Array, width: Array, low: Array, high: Array) -> Array:
    """Where a bound cuts a ridge off, the posterior follows the bound."""
    return eased(centre, low - width, jnp.maximum(high, low) + width, width)[0]


class EasedRidges(Ridges):
    prior: Prior = eqx.field(static=True)

    @abstractmethod
    def walk(self, anchor: Array, move: Move) -> None:
        """Visit every parameter, each after all those that its ridge depends on."""

    def _physical(self, v: Array, anchor: Array) -> tuple[Array, Array]:
        """θ, and the log Jacobian of that."""
        values, terms, shares = {}, [], normal_share(v)

        def move(name: str, low: Array, high: Array, centre: Any, width: Any) -> Array:
            index, room = self.prior.names.index(name), high > low
            high = jnp.where(room, high, low + 1)
            if centre is None:
                values[name] = low + (high - low) * shares[index]
                log_slope = jnp.log(high - low) - 0.5 * (v[index] ** 2 + math.log(2 * math.pi))
            else:
                centre, width = once(centre), once(width)
                values[name], log_slope = eased(centre + width * v[index], low, high, width)
            values[name] = once(values[name])
            terms.append(jnp.where(room, log_slope + jnp.log(width), -jnp.inf))
            return values[name]

        self.walk(anchor, move)
        return jnp.stack([values[name] for name in self.prior.names]), jnp.sum(jnp.stack(terms))

    def bend(self, v: Array, anchor: Array) -> tuple[Array, Array]:
        theta, log_jacobian = self._physical(v, anchor)
        u = self.prior.unconstrain(theta)
        return u, log_jacobian + self.prior.log_inside(theta) - self.prior.constrain(u)[1]

    def prior_record(self, coordinates: Any, v: Array, anchor: Array) -> Record:
        theta, log_jacobian = self._physical(v, anchor)
        for wall in self.prior.walls:
            log_jacobian = jnp.where(wall.holds(self.prior.values(theta)), log_jacobian, -jnp.inf)
        log_prior = self.prior.log_inside(theta)
        return Record(log_jacobian + log_prior, self.prior.unconstrain(theta), theta, log_prior, None, None)

    def straighten(self, u: Array, anchor: Array) -> Array:
        p, offsets = self.prior.values(self.prior.constrain(u)[0]), {}

        def move(name: str, low: Array, high: Array, centre: Any, width: Any) -> Array:
            if centre is None:
                offsets[name] = np.sqrt(2) * jax.lax.erf_inv(
                    jnp.clip((2 * p[name] - low - high) / (high - low), -1 + 1e-12, 1 - 1e-12)
                )
            else:
                offsets[name] = (_uneased(p[name], low, high, width) - centre) / width
            return p[name]

        self.walk(anchor, move)
        return jnp.stack([offsets[name] for name in self.prior.names])


class LinearRidges(EasedRidges):
    """For any model: the ridges are the straight lines, in the physical parameters, of the Gaussian at the peak.

    The anchor's rows are the peak, each parameter's width given the earlier ones, and its slopes with those.
    """

    def anchor(self, u: Array, covariance: Array) -> Array:
        jacobian, theta = jax.jacfwd(lambda x: (self.prior.constrain(x)[0],) * 2, has_aux=True)(u)
        factor = jnp.linalg.cholesky(jacobian @ covariance @ jacobian.T)
        widths = jnp.diag(factor)
        return jnp.vstack([theta, widths, jnp.tril(-widths[:, None] * jnp.linalg.inv(factor), -1)])

    def anchor_shape(self, dim: int) -> tuple[int, ...]:
        return dim + 2, dim

    def walk(self, anchor: Array, move: Move) -> None:
        peak, widths, slopes = anchor[0], anchor[1], anchor[2:]
        known, centres = {name: jnp.asarray(x) for name, x in self.prior.fixed}, peak
        for i, parameter in enumerate(self.prior.free):
            low, high = self.prior.interval(parameter, known)
            centre = along_bounds(centres[i], widths[i], low, high)
            known[parameter.name] = move(parameter.name, low, high, centre, widths[i])
            centres = centres + slopes[:, i] * (known[parameter.name] - peak[i])
