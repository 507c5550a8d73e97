"""The prior of a fit to several groups, as an exact map from the real line.

Each value is a quantile of its own prior, cut to the interval that the constraints leave it. For a pooled value that
prior is the groups' Gaussian, so the map is the non-centred form, and it meets no wall. A value on a trend with no
scatter has no place in the vector: it follows from the mean and the slope.

A group's own prior, and one from NumPyro, are weights on a map that is flat.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.errors import InputError, require_choice
from jaxcamf.model.special import barrier
from jaxcamf.parameters.grouping import Groups, base_name, by_member, member_name
from jaxcamf.parameters.parameter import Constraint, Hyper, IntervalConstraint, Parameter, Params, Role, Uniform
from jaxcamf.posterior.choices import PriorChoice, with_prior
from jaxcamf.posterior.prior import Marginal, Prior, log_heights
from jaxcamf.posterior.truncated import Truncated
from jaxcamf.survey.groups import GroupedSample

_FEWEST_POOLED = 3
_LAYOUT = Layout(256, 256, effort="least")
_NORMALISER_DRAWS = 50_000


class Kind(Enum):
    """How a parameter's values in the groups are related."""

    SHARED = auto()
    SEPARATE = auto()
    POOLED = auto()
    EXACT_TREND = auto()


class Block(NamedTuple):
    """A parameter's place in the vector.

    Attributes:
        parameter: with its prior.
        kind: how it varies between the groups.
        start: the index of its first value.
        power: to which the prior mass of its interval counts: 1 where constraints act jointly, as in a plain fit.
        offsets: by group, the covariate of its trend, less their mean.
        within: for a mean that obeys the constraints of its parameter, that parameter.
        members: if any group has a prior of its own, each one's. The range of `parameter` then holds them all.
    """

    parameter: Parameter
    kind: Kind
    start: int
    power: float
    offsets: tuple[float, ...] | None
    within: Parameter | None
    members: tuple[Parameter, ...] = ()

    @property
    def is_free(self) -> np.ndarray:
        """By member."""
        return np.array([x.low < x.high for x in self.members])

    def of_free(self, by_group: Array) -> Array:
        """Without the groups whose value is fixed."""
        return by_group[np.flatnonzero(self.is_free)] if self.members else by_group

    @property
    def varies(self) -> bool:
        return self.kind is not Kind.SHARED

    @property
    def pooled(self) -> bool:
        return self.kind is Kind.POOLED

    @property
    def is_sampled(self) -> bool:
        return self.kind is not Kind.EXACT_TREND


def _kind(name: str, groups: Groups) -> Kind:
    if name in groups.separate:
        return Kind.SEPARATE
    if name in groups.pooled:
        return Kind.POOLED
    return Kind.EXACT_TREND if name in groups.trend else Kind.SHARED


def _hyperparameters(parameter: Parameter, pooled: bool, covariate: np.ndarray | None) -> list[Parameter]:
    """The mean, any scatter and any slope, with their default priors."""
    name = parameter.name
    symbol = parameter.label or rf"\mathrm{{{name.replace('_', ' ')}}}"
    unit = "dex" if parameter.unit.startswith("log") else parameter.unit
    # Much wider priors would put most groups against the ends of the parameter's range.
    scale = min(parameter.width, (parameter.high - parameter.low) / 5)

    hyper = Hyper(name, "mean")
    description = f"mean of the groups' {name}"
    added = [
        replace(parameter, name=hyper.name, label=rf"\langle {symbol} \rangle", description=description, hyper=hyper)
    ]
    if pooled:
        hyper = Hyper(name, "scatter")
        scatter = Parameter(
            hyper.name,
            low=scale / 1000,
            high=3 * scale,
            mean=0,
            sd=scale / 2,
            label=rf"\sigma({symbol})",
            unit=unit,
            limits=(0, math.inf),
            description=f"scatter of {name} between groups",
            role=Role.SCATTER,
            hyper=hyper,
        )
        added.append(scatter)
    if covariate is not None:
        hyper = Hyper(name, "slope")
        sd = scale / float(covariate.std())
        slope = Parameter(
            hyper.name,
            low=-5 * sd,
            high=5 * sd,
            mean=0,
            sd=sd,
            label=rf"b({symbol})",
            unit=unit,
            description=f"change of {name} for a unit of the trend's column",
            hyper=hyper,
        )
        added.append(slope)
    return added


def _check_hyperparameters(hyper: Prior, single: Prior, groups: Groups) -> None:
    fixed = dict(hyper.fixed)
    if any(fixed.get(Hyper(name, "scatter").name, 1) <= 0 for name in groups.pooled):
        raise InputError("a scatter can be fixed only above 0; to have none, do not pool the parameter")
    ranges = {x.name: (x.low, x.high) for x in hyper.free} | {name: (x, x) for name, x in hyper.fixed}
    for parameter in single.free:
        if parameter.name in groups.exact_trends:
            mean = Hyper(parameter.name, "mean").name
            low, high = ranges[mean]
            if low < parameter.low or high > parameter.high:
                raise InputError(
                    f"the prior of {mean} leaves the range of {parameter.name}, {parameter.low:g} to "
                    f"{parameter.high:g}, which holds every group's value; widen that in [priors] too"
                )


def _own_priors(
    declared: Sequence[Parameter], choices: Mapping[str, PriorChoice], groups: Groups, labels: Sequence[str]
) -> dict[str, tuple[Parameter, ...]]:
    """For each parameter of which the `choices` name a group's own value, every group's prior."""
    by_name = {x.name: x for x in declared}
    members = {}
    for own in (name for name in choices if name != base_name(name)):
        name = base_name(own)
        require_choice("parameter", name, by_name)
        names = [member_name(name, label) for label in labels]
        require_choice("parameter", own, names)
        if name not in groups.separate:
            raise InputError(f"{own} can have a prior of its own only if [groups] lists {name} in separate")
        # Its usual range cuts a group's own prior, unless the prior of all groups sets another.
        shared = with_prior(by_name[name], choices.get(name))
        usual = shared if shared.low < shared.high else by_name[name]
        members[name] = tuple(
            with_prior(replace(usual, name=x), choices[x]) if x in choices else replace(shared, name=x) for x in names
        )
        if all(x.low == x.high for x in members[name]):
            raise InputError(f"{name} is fixed in every group; leave it free in one, or fit the groups one by one")
    return members


def _hull(members: Sequence[Parameter]) -> Uniform:
    return Uniform(min(x.low for x in members), max(x.high for x in members))


def _in_order(
    hyper: Prior, single: Prior, groups: Groups, chosen: Collection[str]
) -> list[tuple[Parameter, Parameter | None]]:
    """Each parameter after those that its prior depends on, with its block's `within`. `chosen` have the user's."""
    # Shared parameters go first, so that they leave every group room; those with an interval must wait for theirs.
    late = {x.name for x in single.constraints if isinstance(x, IntervalConstraint)}
    means = {x.hyper.of: x for x in hyper.free if x.hyper and x.hyper.kind == "mean"}
    # Such an interval is a small part of the range, and all means beyond one of its ends would fit equally well.
    held = {name for name in late & means.keys() if means[name].name not in chosen}
    means = {name: mean for name, mean in means.items() if name in held or name in groups.exact_trends}
    ordered: list[tuple[Parameter, Parameter | None]] = [(x, None) for x in hyper.free if x not in means.values()]
    for parameter in sorted(single.free, key=lambda x: (x.name in late, x.name in groups.varying)):
        if parameter.name in means:
            ordered.append((means[parameter.name], parameter))
        ordered.append((parameter, None))
    return ordered


def tied_to(constraints: Sequence[Constraint], name: str, siblings: Sequence[str]) -> set[str]:
    """The parameters that constraints tie to one. An interval may depend on the `siblings` before its own."""
    sets = []
    for constraint in constraints:
        if isinstance(constraint, IntervalConstraint):
            sets.append({*takewhile(constraint.name.__ne__, siblings), constraint.name})
        else:
            sets.append(set(dict(constraint.terms)))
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
        of_hyper = groups.all_hyperparameters
        members = _own_priors(declared, choices, groups, list(samples))
        choices = {x: choices[x] for x in choices if x == base_name(x)} | {x: _hull(members[x]) for x in members}
        single = Prior.build(declared, constraints, {x: choices[x] for x in choices if x not in of_hyper})
        if fixed := [name for name in groups.varying if name not in single.names]:
            raise InputError(f"{fixed[0]} is fixed in [priors], so it cannot vary between groups")
        covariates = {name: samples.covariate(column) for name, column in groups.trend.items()}
        added = []
        for parameter in single.free:
            if groups.hyperparameters(parameter.name):
                added += _hyperparameters(parameter, parameter.name in groups.pooled, covariates.get(parameter.name))
        hyper = Prior.build(added, (), {x: choices[x] for x in choices if x in of_hyper})
        _check_hyperparameters(hyper, single, groups)

        blocks = []
        start = 0
        for parameter, within in _in_order(hyper, single, groups, choices):
            name = parameter.name
            kind = _kind(name, groups)
            tied = tied_to(constraints, name, siblings) & set(single.names)
            if kind in (Kind.POOLED, Kind.EXACT_TREND):
                power = 0.0
            elif kind is Kind.SEPARATE and not tied <= set(groups.separate):
                # A product over many groups would push a shared parameter to wherever the others have most room.
                power = 1 / len(samples)
            else:
                power = 1.0
            offsets = tuple((covariates[name] - covariates[name].mean()).tolist()) if name in covariates else None
            block = Block(parameter, kind, start, power, offsets, within, members.get(name, ()))
            blocks.append(block)
            if block.members:
                start += int(block.is_free.sum())
            elif block.is_sampled:
                start += len(samples) if block.varies else 1
        return cls(single, hyper, tuple(samples), tuple(blocks))

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return tuple(block.parameter for block in self.blocks)

    @property
    def held_means(self) -> tuple[str, ...]:
        """The means of pooled parameters that obey a constraint, as they do only under their default priors."""
        return tuple(block.parameter.name for block in self.blocks if block.within and block.within.name in self.pooled)

    @property
    def pooled(self) -> set[str]:
        return {block.parameter.name for block in self.blocks if block.pooled}

    @property
    def own_priors(self) -> tuple[Parameter, ...]:
        """Those of single groups, the fixed ones too."""
        return tuple(member for block in self.blocks for member in block.members)

    @cached_property
    def weighted(self) -> dict[int, Parameter]:
        """By place in the vector, the parameters whose priors the map leaves out."""
        return {
            index: x
            for index, x in enumerate(self.free)
            if x in self.own_priors or (x.distribution is not None and base_name(x.name) not in self.pooled)
        }

    def _log_weight(self, theta: Array | np.ndarray) -> Any:
        if not self.weighted:
            return 0.0
        return log_heights(list(self.weighted.values()), theta[..., np.array(list(self.weighted))])

    @property
    def sampled(self) -> tuple[Block, ...]:
        """The blocks that make up the vector."""
        return tuple(block for block in self.blocks if block.is_sampled)

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        free = []
        for block in self.sampled:
            parameter = block.parameter
            if block.members:
                free += [x for x in block.members if x.low < x.high]
            elif block.varies:
                free += [replace(parameter, name=member_name(parameter.name, group)) for group in self.groups]
            else:
                free.append(parameter)
        return tuple(free)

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
        """A group whose value is fixed has that."""
        if block.members:
            places = block.start + np.maximum(np.cumsum(block.is_free) - 1, 0)
            xp = np if isinstance(vector, np.ndarray) else jnp
            return xp.where(block.is_free, vector[..., places], np.array([x.low for x in block.members], float))
        return vector[..., block.start : block.start + len(self.groups)] if block.varies else vector[..., block.start]

    def by_name(self, theta: Any) -> dict[str, Any]:
        """All but the fixed parameters, from vectors along the last axis. Those on exact trends are worked out."""
        named = {}
        # Here every value has a last axis for the groups, so that all broadcast together.
        known: dict[str, Any] = dict(self.fixed)
        for block in self.blocks:
            name = block.parameter.name
            if block.is_sampled:
                named[name] = self.part(theta, block)
            elif isinstance(theta, np.ndarray):
                with jax.enable_x64(True):
                    values = self._on_trend(block, known, np)
                named[name] = values + np.zeros_like(theta[..., :1])
            else:
                named[name] = self._on_trend(block, known, jnp) + jnp.zeros_like(theta[..., :1])
            if len(self.sampled) < len(self.blocks):
                known[name] = named[name] if block.varies else named[name][..., None]
        return named

    def values(self, theta: Array | np.ndarray) -> dict[str, Array]:
        return {name: jnp.asarray(x) for name, x in (dict(self.fixed) | self.by_name(theta)).items()}

    def centre(self, block: Block, known: Params) -> Any:
        """By group, the line of a trend or the mean of a pooled parameter, before any bound holds it."""
        name = block.parameter.name
        centre = known[Hyper(name, "mean").name] * np.ones(len(self.groups))
        if block.offsets is None:
            return centre
        return centre + known[Hyper(name, "slope").name] * np.array(block.offsets)

    def _on_trend(self, block: Block, known: Params, xp: Any) -> Any:
        """The line, held within the parameter's interval, as the centre of a pooled parameter is."""
        low, high = self.single.interval(block.parameter, known)
        return xp.clip(self.centre(block, known), xp.asarray(low), xp.asarray(high))

    def conditional(self, block: Block, known: Params) -> tuple[Truncated, Array]:
        """A block's prior given the blocks before it, and whether those leave it any room."""
        parameter = block.parameter
        low, high = self.single.interval(parameter, known)
        if block.within is not None:
            least, most = self.single.interval(block.within, known)
            low = jnp.maximum(low, least)
            high = jnp.minimum(high, most)
        if block.members:
            low = jnp.maximum(low, np.array([x.low for x in block.members]))
            high = jnp.minimum(high, np.array([x.high for x in block.members]))
            # A fixed value needs no room, but only to obey the constraints.
            high = jnp.where(block.is_free | (high < low), high, low + 1)
        elif block.varies:
            low = low + jnp.zeros(len(self.groups))
            high = high + jnp.zeros(len(self.groups))
        else:
            # Computed twice, the ends may round otherwise. Then none equals their maximum, whose gradient is NaN.
            low, high = barrier((low, high))
            low = jnp.max(low)
            high = jnp.min(high)
        has_room = jnp.all(high > low)
        # An empty interval is replaced by a harmless one, so that no NaN enters a gradient.
        high = jnp.where(high > low, high, low + 1)
        if block.pooled:
            centre = jnp.clip(self.centre(block, known), low, high)
            return Truncated(low, high, centre, known[Hyper(parameter.name, "scatter").name]), has_room
        return Truncated.of(parameter)._replace(low=low, high=high), has_room

    def walk(
        self, vector: Array, constrained: bool, given: Array | None = None
    ) -> tuple[list[Truncated], dict[str, Array], Array]:
        """From θ or from u: each sampled block's prior, every value, and whether the point is allowed.

        `given` is like θ. Where it is not NaN, it takes the place of what u gives.
        """
        known = {name: jnp.asarray(x) for name, x in self.fixed}
        priors = []
        allowed = jnp.array(True)
        for block in self.blocks:
            name = block.parameter.name
            prior, has_room = self.conditional(block, known)
            allowed &= has_room
            if not block.is_sampled:
                known[name] = self._on_trend(block, known, jnp)
                continue
            priors.append(prior)
            part = self.part(vector, block)
            if constrained:
                known[name] = part
                allowed &= jnp.all((part >= prior.low) & (part <= prior.high))
            else:
                value = prior.value(part)
                if given is not None:
                    value = jnp.where(jnp.isnan(own := self.part(given, block)), value, own)
                    allowed &= jnp.all((value >= prior.low) & (value <= prior.high))
                known[name] = barrier(jnp.where(block.is_free, value, part) if block.members else value)
        for wall in self.walls:
            allowed &= jnp.all(wall.holds(known))
        return priors, known, allowed

    def constrain(self, u: Array) -> tuple[Array, Array]:
        priors, known, allowed = self.walk(u, constrained=False)
        theta = jnp.hstack([block.of_free(known[block.parameter.name]) for block in self.sampled])
        pairs = zip(self.sampled, priors, strict=True)
        log_weight = sum(block.power * jnp.sum(prior.log_mass()) for block, prior in pairs if block.power)
        log_weight += self._log_weight(theta)
        return theta, jnp.where(allowed, log_weight - 0.5 * jnp.sum(u**2 + math.log(2 * math.pi)), -jnp.inf)

    def unconstrain(self, theta: Array) -> Array:
        pairs = zip(self.sampled, self.walk(theta, constrained=True)[0], strict=True)
        return jnp.hstack([block.of_free(prior.position(self.part(theta, block))) for block, prior in pairs])

    def log_inside(self, theta: Array) -> Array:
        total = jnp.zeros(())
        for block, prior in zip(self.sampled, self.walk(theta, constrained=True)[0], strict=True):
            total += jnp.sum(prior.log_height(self.part(theta, block)) - (1 - block.power) * prior.log_mass())
        return total + self._log_weight(theta)

    def log_prob(self, theta: Array) -> Array:
        return jnp.where(self.walk(theta, constrained=True)[2], self.log_inside(theta), -jnp.inf)

    @cached_property
    def _drawn_alone(self) -> dict[int, Parameter]:
        """The `weighted` ones that are not flat, and so may be far narrower than the map."""
        return {i: x for i, x in self.weighted.items() if x.distribution is not None or math.isfinite(x.sd)}

    def proposed(self, u: Array, values: Array) -> tuple[Array, Array]:
        """As `constrain`, but with those `values` that are not NaN in their places.

        Returns:
            θ; and ln of the prior's density over that of a standard normal `u` and the values' own priors.
        """
        priors, known, allowed = self.walk(u, constrained=False, given=values)
        theta = jnp.hstack([block.of_free(known[block.parameter.name]) for block in self.sampled])
        log_weight = sum(Marginal(x).log_mass for x in self._drawn_alone.values()) + jnp.zeros(())
        for block, prior in zip(self.sampled, priors, strict=True):
            is_given = ~jnp.isnan(self.part(values, block)) & (block.is_free if block.members else True)
            log_weight += jnp.sum((block.power - is_given) * prior.log_mass())
        return theta, jnp.where(allowed, log_weight, -jnp.inf)

    def _with_log_weights(self, deviates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ for standard normal `deviates`, and ln of the prior's density over theirs: level but for constraints."""
        values = np.full(deviates.shape, np.nan)
        for index, parameter in self._drawn_alone.items():
            values[:, index] = Marginal(parameter).ppf(ndtr(deviates[:, index]))
        return local_executor().map(_proposed, Static(self), (deviates, values), _LAYOUT)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws of θ. They are exact with no constraints, and otherwise the ends of Metropolis chains."""
        u = rng.standard_normal((count, len(self.names)))
        theta, weight = self._with_log_weights(u)
        step = min(1, 3 / math.sqrt(len(self.names)))
        for _ in range(round(60 / step**2) if self.single.constraints else 0):
            # This move leaves a standard normal as it is, so the weight alone decides.
            moved = math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            there, other = self._with_log_weights(moved)
            taken = other > weight - rng.exponential(size=count)
            u[taken], theta[taken], weight[taken] = moved[taken], there[taken], other[taken]
        if self._drawn_alone and np.isneginf(weight).any():
            texts = "; ".join(constraint.text for constraint in self.single.constraints)
            raise InputError(f"these priors leave too little room for the constraints: {texts}")
        return theta

    def draw_values(self, count: int, seed: int = 0) -> list[dict[str, float]]:
        """Draws by name: the fixed parameters too, and each group's value on an exact trend."""
        thetas = self.draw(count, np.random.default_rng(seed))
        columns = by_member(self.by_name(thetas), self.groups, depth=1)
        return [dict(self.fixed) | {name: x[i] for name, x in columns.items()} for i in range(count)]

    def log_normaliser(self, rng: np.random.Generator) -> tuple[float, float]:
        count = _NORMALISER_DRAWS if self.single.constraints else 2
        log_weights = self._with_log_weights(rng.standard_normal((count, len(self.names))))[1]
        weights = np.exp(log_weights - log_weights.max())
        return float(log_weights.max() + np.log(weights.mean())), float(weights.std() / weights.mean() / count**0.5)


def _proposed(prior: Static, row: tuple[Array, Array]) -> tuple[Array, Array]:
    return prior.value.proposed(*row)
