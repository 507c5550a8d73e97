"""The prior: a product of densities on an allowed region, and an exact map onto it from the real line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.errors import InputError, require_choice
from jaxcamf.model.special import barrier
from jaxcamf.parameters.parameter import (
    Constraint,
    IntervalConstraint,
    LinearConstraint,
    Parameter,
    Params,
)
from jaxcamf.posterior.choices import PriorChoice, with_prior

_BATCH = 2**14
_MOST_BATCHES = 1600


@jax.jit
def normal_share(u: Array) -> Array:
    """The standard normal CDF."""
    return barrier(0.5 * jax.lax.erfc(-u * math.sqrt(0.5)))


def log_heights(parameters: Sequence[Parameter], theta: Array | np.ndarray) -> Array:
    """ln of the product of their own priors, along the last axis of `theta`. A Gaussian is 1 at its peak."""
    mean, precision = np.array([(x.mean, x.sd**-2) for x in parameters]).T
    total = -0.5 * jnp.sum(precision * (theta - mean) ** 2, axis=-1)
    for index, parameter in enumerate(parameters):
        if parameter.distribution is not None:
            total += parameter.distribution.log_height(theta[..., index], jnp)
    return total


@dataclass(frozen=True)
class Prior:
    """Hashable, so that compiled code can be specialised to it.

    Each free parameter is mapped onto the interval that the constraints leave it, given the earlier ones.
    """

    free: tuple[Parameter, ...]
    fixed: tuple[tuple[str, float], ...]
    constraints: tuple[Constraint, ...]

    @classmethod
    def build(
        cls, declared: Sequence[Parameter], constraints: Sequence[Constraint], choices: Mapping[str, PriorChoice]
    ) -> "Prior":
        for name in choices:
            require_choice("parameter", name, (parameter.name for parameter in declared))
        chosen = [with_prior(parameter, choices.get(parameter.name)) for parameter in declared]
        fixed = tuple((parameter.name, parameter.low) for parameter in chosen if parameter.low == parameter.high)
        prior = cls(tuple(x for x in chosen if x.low < x.high), fixed, tuple(constraints))
        for constraint in constraints:
            if isinstance(constraint, LinearConstraint):
                best = sum(prior._most_favourable(name, factor) for name, factor in constraint.terms)
                if best <= constraint.minimum:
                    raise InputError(f"these priors leave no room for the constraint {constraint.text}")
        return prior

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.free)

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return self.free

    def by_name(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The free parameters, from vectors along the last axis."""
        return {name: theta[..., i] for i, name in enumerate(self.names)}

    @property
    def walls(self) -> tuple[IntervalConstraint, ...]:
        """Constraints on a fixed parameter. They hold exactly, but as a wall that a sampler can hit."""
        intervals = (x for x in self.constraints if isinstance(x, IntervalConstraint))
        return tuple(x for x in intervals if x.name not in self.names)

    def values(self, theta: Array | np.ndarray) -> dict[str, Array]:
        """Every parameter by name, the fixed ones too."""
        return self._fixed_values() | {name: jnp.asarray(theta[i]) for i, name in enumerate(self.names)}

    def _fixed_values(self) -> dict[str, Array]:
        return {name: jnp.asarray(value) for name, value in self.fixed}

    def _most_favourable(self, name: str, factor: float) -> float:
        ends = {x.name: (x.low, x.high) for x in self.free} | {key: (x, x) for key, x in self.fixed}
        return max(factor * end for end in ends[name])

    def interval(self, parameter: Parameter, known: Params) -> tuple[Array, Array]:
        low, high = jnp.asarray(float(parameter.low)), jnp.asarray(float(parameter.high))
        for constraint in self.constraints:
            if isinstance(constraint, IntervalConstraint):
                if constraint.name == parameter.name:
                    least, most = constraint.interval(known)
                    low, high = jnp.maximum(low, least), jnp.minimum(high, most)
            elif own := dict(constraint.terms).get(parameter.name):
                # Later parameters count at their most favourable, so that they are always left some room.
                others = sum(
                    factor * known[name] if name in known else self._most_favourable(name, factor)
                    for name, factor in constraint.terms
                    if name != parameter.name
                )
                edge = (constraint.minimum - others) / own
                low, high = (jnp.maximum(low, edge), high) if own > 0 else (low, jnp.minimum(high, edge))
        return low, high

    def log_inside(self, theta: Array) -> Array:
        """`log_prob` of a point known to be allowed, which rounding may have put a hair outside."""
        return log_heights(self.free, theta)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """θ, and the log prior density of u (unnormalised, as `log_prob` is).

        The map is the normal CDF, under which a flat prior becomes a standard normal.
        """
        shares = normal_share(u)
        known, widths = self._fixed_values(), []
        for i, parameter in enumerate(self.free):
            low, high = self.interval(parameter, known)
            widths.append(high - low)
            known[parameter.name] = barrier(low + widths[-1] * shares[i])
        theta, width = jnp.stack([known[name] for name in self.names]), jnp.stack(widths)
        allowed = jnp.all(width > 0)
        for wall in self.walls:
            allowed &= wall.holds(known)
        log_jacobian = jnp.sum(jnp.log(jnp.where(width > 0, width, 1)) - 0.5 * u**2 - 0.5 * math.log(2 * math.pi))
        return theta, jnp.where(allowed, self.log_inside(theta) + log_jacobian, -jnp.inf)

    def unconstrain(self, theta: Array) -> Array:
        known, shares = self._fixed_values(), []
        for i, parameter in enumerate(self.free):
            low, high = self.interval(parameter, known)
            shares.append((theta[i] - low) / (high - low))
            known[parameter.name] = theta[i]
        margin = jnp.finfo(shares[0].dtype).eps
        return math.sqrt(2) * jax.lax.erf_inv(2 * jnp.clip(jnp.stack(shares), margin, 1 - margin) - 1)

    def allows(self, theta: Array) -> Array:
        low, high = np.array([(x.low, x.high) for x in self.free]).T
        allowed, p = jnp.all((theta >= low) & (theta <= high)), self.values(theta)
        for constraint in self.constraints:
            allowed &= constraint.holds(p)
        return allowed

    def log_prob(self, theta: Array) -> Array:
        """`log_heights`, and −∞ outside the allowed region."""
        return jnp.where(self.allows(theta), self.log_inside(theta), -jnp.inf)

    def _candidates(self, rng: np.random.Generator) -> np.ndarray:
        """The allowed ones among a batch of draws that ignore the joint constraints."""
        theta = np.stack([Marginal(x).ppf(rng.random(_BATCH)) for x in self.free], axis=1)
        if not self.constraints:
            return theta
        return theta[local_executor().map(_allows, Static(self), theta, Layout(_BATCH, _BATCH, effort="least"))]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent, exact draws of θ, by rejection."""
        found: list[np.ndarray] = []
        while sum(map(len, found)) < count:
            found.append(self._candidates(rng))
            if len(found) == 80 and not any(map(len, found)):
                texts = "; ".join(constraint.text for constraint in self.constraints)
                raise InputError(f"these priors leave no room for the constraints: {texts}")
        return np.concatenate(found)[:count]

    def draw_values(self, count: int, seed: int = 0) -> list[dict[str, float]]:
        """Draws by name, the fixed parameters too."""
        thetas = self.draw(count, np.random.default_rng(seed))
        return [dict(self.fixed) | dict(zip(self.names, theta, strict=True)) for theta in thetas]

    def log_normaliser(self, rng: np.random.Generator) -> tuple[float, float]:
        """ln ∫ exp(`log_prob`) dθ and its Monte Carlo error, which the joint constraints bring in."""
        log_box = sum(Marginal(x).log_mass for x in self.free)
        allowed = tried = 0
        while allowed < 40_000 and tried < _MOST_BATCHES * _BATCH:
            allowed, tried = allowed + len(self._candidates(rng)), tried + _BATCH
        return log_box + math.log(allowed / tried), math.sqrt((1 - allowed / tried) / allowed)


def _allows(prior: Static, theta: Array) -> Array:
    return prior.value.allows(theta)


class Marginal:
    """A parameter's own prior, cut to its range but not by the joint constraints."""

    def __init__(self, parameter: Parameter) -> None:
        from scipy.special import ndtr

        x = self.parameter = parameter
        # A range above the mean is mirrored, since the CDF keeps its digits only in the lower tail.
        self.scale = -x.sd if x.low > x.mean else x.sd
        self.standard = (lambda v: v) if math.isinf(x.sd) else (lambda v: ndtr((v - x.mean) / self.scale))
        self.first, self.span = self.standard(x.low), self.standard(x.high) - self.standard(x.low)

    @property
    def log_mass(self) -> float:
        """ln of the integral of exp(`log_heights`)."""
        x = self.parameter
        if x.distribution is not None:
            return x.distribution.log_mass
        return math.log(abs(self.span) * (1 if math.isinf(x.sd) else x.sd * math.sqrt(2 * math.pi)))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        if self.parameter.distribution is not None:
            return self.parameter.distribution.cdf(values)
        return (self.standard(values) - self.first) / self.span

    def ppf(self, shares: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        if self.parameter.distribution is not None:
            return self.parameter.distribution.ppf(shares)
        level = self.first + self.span * shares
        return level if math.isinf(self.scale) else self.parameter.mean + self.scale * ndtri(level)
