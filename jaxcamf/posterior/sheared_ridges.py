"""Coordinates without walls, in which the parameters that data fix are measured from where the others put them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.parameters import Params
from jaxcamf.posterior.density import Record, Ridges
from jaxcamf.posterior.prior import Prior, normal_share
from jaxcamf.posterior.shear import Shear

_SOFT = 0.05
"""The distance over which a parameter is eased onto the end of its interval."""
_STEP = 0.01
_OF_LIFETIME = ("a1", "log_c")
_LOOSE_SLOPES, _LOOSE_LIFETIMES = (1.2, 0.4), (0.3, 0.5)
"""About how far x1 and x2, and the two combinations of the lifetime, stray where the data leave them free."""

Move = Callable[[str, Array, Array, Any, Any], Array]
"""Takes a parameter's name, its interval, and the centre and width of its ridge. Returns its value."""


def _eased(value: Array, low: Array, high: Array, soft: Any = _SOFT) -> tuple[Array, Array]:
    """The value itself well inside the interval, and otherwise a point inside it; and ln of the slope."""
    above, beyond = (value - low) / soft, (value - high) / soft
    log_slope = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond) + jnp.log(-jnp.expm1((low - high) / soft))
    return low + soft * (jax.nn.softplus(above) - jax.nn.softplus(beyond)), log_slope


def _uneased(value: Array, low: Array, high: Array, soft: Any) -> Array:
    above, below = (jnp.maximum(x / soft, 1e-12) for x in (value - low, high - value))
    return value + soft * (jnp.log(-jnp.expm1(-above)) - jnp.log(-jnp.expm1(-below)))


def _last_two(precision: Array, pull: Array) -> tuple[Array, Array]:
    """Normal equations with all the other unknowns eliminated."""
    while len(pull) > 2:
        ratios = precision[1:, 0] / precision[0, 0]
        precision, pull = precision[1:, 1:] - ratios[:, None] * precision[0, 1:], pull[1:] - ratios * pull[0]
    return precision, pull


class _Peak(NamedTuple):
    """What the ridges keep as it is at the peak.

    `log_density` is at the typical clusters, and `responses` are its derivatives by the two `lifetimes`: the
    combinations that `a1` and `log_c` are traded for. `slopes` are x1 and x2.
    """

    log_density: Array
    responses: Array
    lifetimes: Array
    slopes: Array

    @classmethod
    def of(cls, anchor: Array) -> "_Peak":
        fields = anchor[:-4].reshape(3, -1)
        return cls(fields[0], fields[1:], anchor[-4:-2], anchor[-2:])


class ShearedRidges(Ridges):
    shear: Shear
    prior: Prior = eqx.field(static=True)

    def _log_density_at_typical(self, p: Params) -> Array:
        log_initial, rest = self.shear.at_typical(p)
        return jnp.maximum(self.shear.model.initial_mass.log_shape(p, log_initial) + rest, -60).ravel()

    def _with_lifetimes(self, p: Params, lifetimes: Array) -> dict[str, Array]:
        """With `a1` and `log_c` where those combinations put them, as far as the constraints allow."""
        known = {name: x for name, x in p.items() if name not in _OF_LIFETIME or name not in self.shear.names}
        for combination, offsets in zip(lifetimes, (self.shear.lifetime_slope, self.shear.lifetime), strict=True):
            for name, offset in offsets(known).items():
                low, high = self.prior.interval(self.prior.free[self.prior.names.index(name)], known)
                known[name] = _eased(combination - offset, low, jnp.maximum(high, low + _SOFT))[0]
        return known

    def anchor(self, u: Array, stiffness: Array) -> Array:
        p = self.prior.values(self.prior.constrain(u)[0])
        offsets = self.shear.lifetime_slope(p) | self.shear.lifetime(p)
        lifetimes = jnp.array([p[name] + offsets[name] if name in offsets else 0.0 for name in _OF_LIFETIME])
        trials = lifetimes + _STEP * np.vstack([np.eye(2), -np.eye(2)])
        up, down = jnp.split(jax.vmap(lambda x: self._log_density_at_typical(self._with_lifetimes(p, x)))(trials), 2)
        slopes = [p.get(name, 0.0) for name in ("x1", "x2")]
        return jnp.hstack([self._log_density_at_typical(p), (up - down).ravel() / (2 * _STEP), lifetimes, *slopes])

    def _least_squares(self, known: Params, peak: _Peak, with_lifetimes: bool) -> tuple[Array, Array]:
        """The normal equations for the changes in x1, x2 and the lifetimes that restore the peak's density."""
        (log_initial, rest), form = self.shear.at_typical(known), self.shear.model.initial_mass
        free_slopes = "x1" in self.shear.names
        trials = [dict(zip(("x1", "x2"), peak.slopes + step, strict=True)) for step in np.eye(3)[:, 1:]]
        level, *stepped = (form.log_shape({**known, **x}, log_initial) for x in (trials if free_slopes else [{}]))
        # The log density is linear in x1 and x2.
        columns = [x - level for x in stepped] + list(peak.responses.reshape(2, *rest.shape)) * with_lifetimes
        terms = jnp.stack([*columns, peak.log_density.reshape(rest.shape) - jnp.maximum(level + rest, -60)])
        # The rate sets the number of clusters, and a free history the number at each age.
        axes, counts = -1 if "cfr_step_1" in self.shear.names else (-2, -1), self.shear.counts
        means = jnp.sum(terms * counts, axis=axes, keepdims=True) / counts.sum(axis=axes, keepdims=True)
        terms = (terms - means).reshape(len(terms), -1)
        sums = jnp.sum(terms[:-1, None] * terms * counts.ravel(), axis=2)
        loose = np.array([*_LOOSE_SLOPES * free_slopes, *_LOOSE_LIFETIMES * with_lifetimes])
        return sums[:, :-1] + np.diag(loose**-2), sums[:, -1]

    def _walk(self, anchor: Array, move: Move) -> None:
        """Visit every parameter, each after all those that its ridge depends on."""
        prior, shear, peak = self.prior, self.shear, _Peak.of(anchor)
        free, known = {x.name: x for x in prior.free}, {name: jnp.asarray(x) for name, x in prior.fixed}

        def visit(name: str, centre: Any = None, width: Any = 1.0) -> None:
            low, high = prior.interval(free[name], known)
            if centre is not None and width is not _SOFT:
                # Where a constraint cuts the ridge off, the posterior follows the constraint.
                centre = _eased(centre, low - width, jnp.maximum(high, low) + width, width)[0]
            known[name] = move(name, low, high, centre, width)

        def visit_pair(names: tuple[str, str], precision: Array, pull: Array, base: Callable[[int], Array]) -> None:
            (first, both), (_, second) = precision
            marginal = first - both**2 / second
            visit(names[0], base(0) + (pull[0] - both * pull[1] / second) / marginal, marginal**-0.5)
            visit(names[1], base(1) + (pull[1] - both * (known[names[0]] - base(0))) / second, second**-0.5)

        for name in (name for name in free if name not in shear.names):
            visit(name)
        if "a1" in shear.names:
            equations = self._least_squares(self._with_lifetimes(known, peak.lifetimes), peak, True)
            offsets = shear.lifetime_slope, shear.lifetime
            visit_pair(
                _OF_LIFETIME, *_last_two(*equations), lambda i: peak.lifetimes[i] - offsets[i](known)[_OF_LIFETIME[i]]
            )
        if "x1" in shear.names:
            precision, pull = self._least_squares(known, peak, False)
            visit_pair(("x2", "x1"), precision[::-1, ::-1], pull[::-1], lambda i: peak.slopes[1 - i])
        for name, offset in shear.formation(known).items():
            visit(name, -offset, _SOFT)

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
                values[name], log_slope = _eased(centre + width * v[index], low, high, width)
            terms.append(jnp.where(room, log_slope + jnp.log(width), -jnp.inf))
            return values[name]

        self._walk(anchor, move)
        return jnp.stack([values[name] for name in self.prior.names]), jnp.sum(jnp.stack(terms))

    def bend(self, v: Array, anchor: Array) -> tuple[Array, Array]:
        theta, log_jacobian = self._physical(v, anchor)
        u = self.prior.unconstrain(theta)
        return u, log_jacobian + self.prior.log_inside(theta) - self.prior.constrain(u)[1]

    def record(self, target: Any, v: Array, anchor: Array) -> Record:
        theta, log_jacobian = self._physical(v, anchor)
        for wall in self.prior.walls:
            log_jacobian = jnp.where(wall.holds(self.prior.values(theta)), log_jacobian, -jnp.inf)
        return target.record_at(self.prior.unconstrain(theta), theta, log_jacobian + self.prior.log_inside(theta))

    def anchor_shape(self, dim: int) -> tuple[int, ...]:
        return (3 * self.shear.typical[1].size + 4,)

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

        self._walk(anchor, move)
        return jnp.stack([offsets[name] for name in self.prior.names])
