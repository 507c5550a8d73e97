"""The prior of a fit to several groups, as an exact map from the real line.

Each value is a quantile of its own prior, cut to the interval that the constraints leave it. For a pooled value that
prior is the groups' Gaussian, so the map is the non-centred form, and it meets no wall.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.errors import InputError
from jaxcamf.grouping import Groups, member_name
from jaxcamf.model.special import barrier
from jaxcamf.parameters import Constraint, Hyper, IntervalConstraint, Parameter, Params, Role
from jaxcamf.posterior.prior import Prior, PriorChoice, normal_share
from jaxcamf.survey.groups import GroupedSample

_FEWEST_POOLED = 3
_LAYOUT = Layout(256, 256, effort="least")
_NORMALISER_DRAWS = 50_000


class Block(NamedTuple):
    """A parameter's place in the vector. `offsets` are the covariate of its trend, less their mean.

    The prior mass of its interval counts to the `power` 1 where constraints act jointly, as in a plain fit.
    """

    parameter: Parameter
    start: int
    varies: bool
    pooled: bool
    power: float
    offsets: tuple[float, ...] | None


class _Cut(NamedTuple):
    """A Gaussian between two bounds, or with no `sd` a flat density."""

    low: Array
    high: Array
    mean: Any
    sd: Any

    def _tails(self) -> tuple[Array, Array, Array]:
        """The shares below, above and inside. Each is taken from the side that keeps its digits."""
        first, last = (self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd
        below, above = normal_share(first), normal_share(-last)
        inside = jnp.where(first + last > 0, normal_share(-first) - above, normal_share(last) - below)
        return below, above, jnp.maximum(inside, 1e-30)

    def log_mass(self) -> Array:
        if self.sd is None:
            return jnp.log(self.high - self.low)
        return jnp.log(self._tails()[2] * self.sd * math.sqrt(2 * math.pi))

    def log_height(self, value: Array) -> Any:
        return 0.0 if self.sd is None else -0.5 * ((value - self.mean) / self.sd) ** 2

    def value(self, u: Array) -> Array:
        if self.sd is None:
            return self.low + (self.high - self.low) * normal_share(u)
        below, above, inside = self._tails()
        less, more = below + inside * normal_share(u), above + inside * normal_share(-u)
        return jnp.clip(self.mean + self.sd * _quantile(less, more), self.low, self.high)

    def position(self, value: Array) -> Array:
        if self.sd is None:
            return _quantile((value - self.low) / (self.high - self.low), (self.high - value) / (self.high - self.low))
        (below, above, inside), score = self._tails(), (value - self.mean) / self.sd
        return _quantile((normal_share(score) - below) / inside, (normal_share(-score) - above) / inside)


def _quantile(less: Array, more: Array) -> Array:
    """Of the standard normal, from the shares on its two sides."""
    return barrier(
        jnp.where(less < more, 1, -1) * ndtri(barrier(jnp.clip(jnp.where(less < more, less, more), 1e-30, 0.75)))
    )


def _hyperparameters(parameter: Parameter, covariate: np.ndarray | None) -> list[Parameter]:
    name, symbol = parameter.name, parameter.label or rf"\mathrm{{{parameter.name.replace('_', ' ')}}}"
    unit = "dex" if parameter.unit.startswith("log") else parameter.unit
    # Much wider priors would put most groups against the ends of the parameter's range.
    scale = min(parameter.sd, (parameter.high - parameter.low) / 5)
    mean = replace(parameter, name=f"{name}_mean", hyper=Hyper(name, "mean"), label=rf"\langle {symbol} \rangle")
    scatter = Parameter(
        f"{name}_scatter", scale / 1000, 3 * scale, 0, scale / 2, rf"\sigma({symbol})", unit, (0, math.inf)
    )
    found = [
        replace(mean, description=f"mean of the groups' {name}"),
        replace(
            scatter, description=f"scatter of {name} between groups", role=Role.SCATTER, hyper=Hyper(name, "scatter")
        ),
    ]
    if covariate is not None:
        sd = scale / float(covariate.std())
        slope = Parameter(f"{name}_slope", -5 * sd, 5 * sd, 0, sd, rf"b({symbol})", unit, hyper=Hyper(name, "slope"))
        found.append(replace(slope, description=f"change of {name} for a unit of the trend's column"))
    return found


def _tied(constraints: Sequence[Constraint], name: str, siblings: Sequence[str]) -> set[str]:
    """The parameters that constraints tie to one. An interval may depend on all the `siblings` of its own."""
    sets = [set(siblings) if isinstance(x, IntervalConstraint) else set(dict(x.terms)) for x in constraints]
    return set().union(*(names for names in sets if name in names))


@dataclass(frozen=True)
class GroupPrior:
    """Has the methods of `Prior`. A parameter that varies is an array by group wherever values go by name."""

    single: Prior
    hyper: Prior
    groups: tuple[str, ...]
    blocks: tuple[Block, ...]

    @classmethod
    def build(
        cls,
        declared: Sequence[Parameter],
        constraints: Sequence[Constraint],
        choices: Mapping[str, PriorChoice],
        groups: Groups,
        samples: GroupedSample,
        siblings: Sequence[str],
    ) -> "GroupPrior":
        """`siblings` are the parameters on which an interval constraint may depend."""
        groups.require_known(x.name for x in declared)
        if groups.pooled and len(samples) < _FEWEST_POOLED:
            raise InputError(f"[groups] pooled needs three or more groups, not {len(samples)}; use separate")
        of_hyper = {x for name in groups.pooled for x in groups.hyperparameters(name)}
        single = Prior.build(declared, constraints, {x: choices[x] for x in choices if x not in of_hyper})
        if fixed := [name for name in groups.varying if name not in single.names]:
            raise InputError(f"{fixed[0]} is fixed in [priors], so it cannot vary between groups")
        covariates = {name: samples.covariate(column) for name, column in groups.trend.items()}
        added = [y for x in single.free if x.name in groups.pooled for y in _hyperparameters(x, covariates.get(x.name))]
        hyper = Prior.build(added, (), {x: choices[x] for x in choices if x in of_hyper})
        scatters = {Hyper(name, "scatter").name for name in groups.pooled}
        if any(name in scatters and value <= 0 for name, value in hyper.fixed):
            raise InputError("a scatter can be fixed only above 0; to have none, do not pool the parameter")
        # Shared parameters go first, so that they leave every group room; those with an interval must wait for theirs.
        late = {x.name for x in constraints if isinstance(x, IntervalConstraint)}
        ordered = sorted((*hyper.free, *single.free), key=lambda x: (x.name in late, x.name in groups.varying))
        blocks, start = [], 0
        for parameter in ordered:
            name, varies = parameter.name, parameter.name in groups.varying
            alone = _tied(constraints, name, siblings) & set(single.names) <= set(groups.separate)
            # A product over many groups would push a shared parameter to wherever the others have most room.
            power = 0.0 if name in groups.pooled else 1 / len(samples) if varies and not alone else 1.0
            offsets = tuple((covariates[name] - covariates[name].mean()).tolist()) if name in covariates else None
            blocks.append(Block(parameter, start, varies, name in groups.pooled, power, offsets))
            start += len(samples) if varies else 1
        return cls(single, hyper, tuple(samples), tuple(blocks))

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return tuple(block.parameter for block in self.blocks)

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        return tuple(
            replace(x.parameter, name=member_name(x.parameter.name, group)) if x.varies else x.parameter
            for x in self.blocks
            for group in (self.groups if x.varies else self.groups[:1])
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.free)

    @property
    def fixed(self) -> tuple[tuple[str, float], ...]:
        return self.single.fixed + self.hyper.fixed

    @property
    def walls(self) -> tuple[IntervalConstraint, ...]:
        return self.single.walls

    def part(self, vector: Any, block: Block) -> Any:
        return vector[..., block.start : block.start + len(self.groups)] if block.varies else vector[..., block.start]

    def by_name(self, theta: Any) -> dict[str, Any]:
        return {block.parameter.name: self.part(theta, block) for block in self.blocks}

    def values(self, theta: Array | np.ndarray) -> dict[str, Array]:
        return {name: jnp.asarray(x) for name, x in (dict(self.fixed) | self.by_name(theta)).items()}

    def centre(self, block: Block, known: Params) -> Array:
        """By group, the mean of a pooled parameter's Gaussian."""
        name = block.parameter.name
        centre = known[f"{name}_mean"] * jnp.ones(len(self.groups))
        return centre if block.offsets is None else centre + known[f"{name}_slope"] * np.array(block.offsets)

    def _cut(self, block: Block, known: Params) -> tuple[_Cut, Array]:
        """A block's prior given the blocks before it, and whether those leave it any room."""
        parameter = block.parameter
        low, high = self.single.interval(parameter, known)
        if block.varies:
            low, high = (jnp.broadcast_to(x, len(self.groups)) for x in (low, high))
        else:
            low, high = jnp.max(low), jnp.min(high)
        room, high = jnp.all(high > low), jnp.where(high > low, high, low + 1)
        if block.pooled:
            centre = jnp.clip(self.centre(block, known), low, high)
            return _Cut(low, high, centre, known[f"{parameter.name}_scatter"]), room
        return _Cut(low, high, parameter.mean, None if math.isinf(parameter.sd) else parameter.sd), room

    def _walk(self, vector: Array, constrained: bool) -> tuple[list[_Cut], dict[str, Array], Array]:
        """Each block's prior and value in turn, from θ or from u, and whether the point is allowed."""
        known, cuts, allowed = {name: jnp.asarray(x) for name, x in self.fixed}, [], jnp.array(True)
        for block in self.blocks:
            (cut, room), own = self._cut(block, known), self.part(vector, block)
            known[block.parameter.name] = own if constrained else barrier(cut.value(own))
            allowed &= room & (jnp.all((own >= cut.low) & (own <= cut.high)) if constrained else True)
            cuts.append(cut)
        for wall in self.walls:
            allowed &= jnp.all(wall.holds(known))
        return cuts, known, allowed

    def constrain(self, u: Array) -> tuple[Array, Array]:
        cuts, known, allowed = self._walk(u, constrained=False)
        theta = jnp.hstack([known[block.parameter.name] for block in self.blocks])
        weight = sum(x.power * jnp.sum(cut.log_mass()) for x, cut in zip(self.blocks, cuts, strict=True) if x.power)
        return theta, jnp.where(allowed, weight - 0.5 * jnp.sum(u**2 + math.log(2 * math.pi)), -jnp.inf)

    def unconstrain(self, theta: Array) -> Array:
        cuts = self._walk(theta, constrained=True)[0]
        return jnp.hstack([cut.position(self.part(theta, x)) for x, cut in zip(self.blocks, cuts, strict=True)])

    def log_inside(self, theta: Array) -> Array:
        total = jnp.zeros(())
        for block, cut in zip(self.blocks, self._walk(theta, constrained=True)[0], strict=True):
            total += jnp.sum(cut.log_height(self.part(theta, block)) - (1 - block.power) * cut.log_mass())
        return total

    def log_prob(self, theta: Array) -> Array:
        return jnp.where(self._walk(theta, constrained=True)[2], self.log_inside(theta), -jnp.inf)

    def _weighed(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ, and ln of the prior's density over that of a standard normal."""
        theta, log_density = local_executor().map(_constrain, Static(self), u, _LAYOUT)
        return theta, log_density + 0.5 * np.sum(u**2 + math.log(2 * math.pi), axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws of θ. They are exact with no constraints, and otherwise the ends of Metropolis chains."""
        u = rng.standard_normal((count, len(self.names)))
        theta, weight = self._weighed(u)
        step = min(1, 3 / math.sqrt(len(self.names)))
        for _ in range(round(60 / step**2) if self.single.constraints else 0):
            # This move leaves a standard normal as it is, so the weight alone decides.
            moved = math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            there, other = self._weighed(moved)
            taken = other > weight - rng.exponential(size=count)
            u[taken], theta[taken], weight[taken] = moved[taken], there[taken], other[taken]
        return theta

    def draw_values(self, count: int, seed: int = 0) -> list[dict[str, float]]:
        thetas = self.draw(count, np.random.default_rng(seed))
        return [dict(self.fixed) | dict(zip(self.names, theta, strict=True)) for theta in thetas]

    def log_normaliser(self, rng: np.random.Generator) -> tuple[float, float]:
        count = _NORMALISER_DRAWS if self.single.constraints else 2
        log_weights = self._weighed(rng.standard_normal((count, len(self.names))))[1]
        weights = np.exp(log_weights - log_weights.max())
        return float(log_weights.max() + np.log(weights.mean())), float(weights.std() / weights.mean() / count**0.5)


def _constrain(prior: Static, u: Array) -> tuple[Array, Array]:
    return prior.value.constrain(u)
