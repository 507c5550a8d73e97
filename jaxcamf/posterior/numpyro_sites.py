"""A prior as NumPyro's sample sites, one for each parameter.

A site has its parameter's own prior on its own range, and one factor holds all that ties the parameters together. So
conditioning on any of them is exact, and no site's support depends on another's value, which NumPyro's automatic
guides would get wrong. Forward sampling ignores factors, so a site draws from the joint prior, given the earlier ones.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution, constraints

from jaxcamf.errors import InputError
from jaxcamf.parameters.grouping import base_name, member_name
from jaxcamf.parameters.parameter import Constraint, Hyper, Parameter, Params
from jaxcamf.posterior.group_prior import GroupPrior, tied_to
from jaxcamf.posterior.prior import Marginal, Prior, log_heights
from jaxcamf.posterior.truncated import Truncated

_CANDIDATES = 64
_MOST_TRIES = 1000


class _Site(Distribution):
    """`draw` takes a key, and gives one value. `drawn` is the last that this gave."""

    pytree_aux_fields = ("parameter", "draw", "drawn")

    def __init__(self, parameter: Parameter, draw: Callable[[Array], Array]) -> None:
        self.parameter = parameter
        self.draw = draw
        self.drawn: Array | None = None
        super().__init__(validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.interval(float(self.parameter.low), float(self.parameter.high))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, sample_shape or 1)
        self.drawn = jax.vmap(self.draw)(keys.reshape(-1, *key.shape)).reshape(sample_shape)
        return self.drawn

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return log_heights([self.parameter], jnp.asarray(value)[..., None]) - Marginal(self.parameter).log_mass


def _draw_alone(parameter: Parameter, key: Array) -> Array:
    if parameter.distribution is not None:
        return parameter.distribution.ppf(jax.random.uniform(key), jnp)
    return Truncated.of(parameter).value(jax.random.normal(key))


@partial(jax.jit, static_argnums=(0, 1))
def _draw_constrained(prior: Prior, name: str, known: dict[str, Array], key: Array) -> Array:
    """By rejection, with the later parameters drawn too. It is NaN if the `known` ones leave no room."""

    def candidate(key: Array) -> Array:
        keys = jax.random.split(key, len(prior.free))
        p = {x.name: _draw_alone(x, own) for x, own in zip(prior.free, keys, strict=True)} | dict(prior.fixed) | known
        return jnp.where(jnp.array([x.holds(p) for x in prior.constraints]).all(), p[name], jnp.nan)

    def tried(state: tuple[Array, Any]) -> tuple[Array, Any]:
        values = jax.vmap(candidate)(jax.random.split(jax.random.fold_in(key, state[1]), _CANDIDATES))
        return values[jnp.argmax(jnp.isfinite(values))], state[1] + 1

    first = jnp.full((), jnp.nan, float), 0
    return jax.lax.while_loop(lambda state: jnp.isnan(state[0]) & (state[1] < _MOST_TRIES), tried, first)[0]


def _draw_pooled(prior: GroupPrior, parameter: Parameter, known: Mapping[str, Any], key: Array) -> Array:
    name = base_name(parameter.name)
    (block,) = (block for block in prior.blocks if block.parameter.name == name)
    group = [member_name(name, group) for group in prior.groups].index(parameter.name)
    centre = jnp.clip(prior.centre(block, known)[group], parameter.low, parameter.high)
    gaussian = Truncated.of(parameter)._replace(mean=centre, sd=known[Hyper(name, "scatter").name])
    return gaussian.value(jax.random.normal(key))


def _draw_of(prior: Prior | GroupPrior, parameter: Parameter, known: dict[str, Any], is_tied: bool) -> Any:
    if isinstance(prior, Prior) and is_tied:
        return partial(_draw_constrained, prior, parameter.name, known)
    if isinstance(prior, GroupPrior) and base_name(parameter.name) in prior.pooled:
        return partial(_draw_pooled, prior, parameter, known)
    return partial(_draw_alone, parameter)


def _linked(joint: Sequence[Constraint], name: str, siblings: Sequence[str]) -> set[str]:
    """The parameters that constraints tie to one, directly or through others."""
    linked: set[str] = set()
    further = tied_to(joint, name, siblings)
    while further:
        linked |= further
        further = set().union(*(tied_to(joint, other, siblings) for other in further)) - linked
    return linked


def _check_condition(parameter: Parameter, value: Any, ties_groups: bool) -> None:
    """Refuse a condition that would not give what fixing the parameter does."""
    remedy = f"Fix {parameter.name} with priors= instead"
    if ties_groups:
        raise InputError(f"the groups' prior depends on whether {parameter.name} is free, by a constraint. {remedy}")
    if not isinstance(value, jax.core.Tracer) and not parameter.low <= value <= parameter.high:
        ends = f"{parameter.low:g} to {parameter.high:g}"
        raise InputError(f"{parameter.name} is conditioned on {value:g}, outside its prior of {ends}. {remedy}")


def sampled_sites(prior: Prior | GroupPrior, siblings: list[str], skipped: Collection[str]) -> tuple[Params, Array]:
    """The values by name, and the sum of the sites' own log densities.

    Args:
        prior: whose free parameters become the sites.
        siblings: the parameters on which an interval constraint may depend, in order.
        skipped: the names of parameters that get no site.
    """
    joint = prior.single.constraints if isinstance(prior, GroupPrior) else prior.constraints
    known: dict[str, Any] = dict(prior.fixed)
    drawn: list[str] = []
    own = jnp.zeros(())
    for parameter in prior.free:
        name = parameter.name
        if base_name(name) in skipped:
            continue
        linked = _linked(joint, base_name(name), siblings)
        site = _Site(parameter, _draw_of(prior, parameter, dict(known), bool(linked)))
        with numpyro.handlers.trace() as sites:
            known[name] = numpyro.sample(name, site)
        own += site.log_prob(known[name])
        if any(message["is_observed"] for message in sites.values() if message["type"] == "sample"):
            _check_condition(parameter, known[name], bool(linked) and isinstance(prior, GroupPrior))

        # An inference gives every value, and forward sampling draws those that the user has not given.
        if known[name] is site.drawn:
            drawn.append(name)
            if linked and isinstance(prior, GroupPrior):
                raise InputError("NumPyro cannot draw from the joint constraints of several groups; use draw_prior")
        elif earlier := [other for other in drawn if other in linked]:
            raise InputError(
                f"{earlier[0]} cannot be drawn from the prior given {name}, which a constraint ties to it and which "
                f"NumPyro reaches later. Fix {name} with priors= instead. MCMC and SVI may condition on it"
            )
    return known, own
