"""The prior, the likelihood and the expected count, at a user's parameters. Each function is compiled whole."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError, require_choice
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.parameters.grouping import base_name, by_member, group_axes, member_name
from jaxcamf.parameters.parameter import Parameter, Role
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.record import finite
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey import bursts
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.selection.rolloff import AS_STATED

_SCATTERS = {bursts.SCATTER.name, bursts.HISTORY_SCATTER.name}
_WHEN_LEFT_OUT = {
    **AS_STATED,
    **dict.fromkeys([*_SCATTERS, bursts.LENGTH.name], 0.0),
    OUTLIER_SHARE.name: None,
    bursts.COUNT_RATIO.name: None,
}
"""What the likelihood is given in their place. Without the last two it has no outliers, and integrates the rate out."""
_SAME = 1e-5


class _Point(NamedTuple):
    """`theta` is for the prior, and `p` for the likelihood of the `target`. `keeps_fixed` is false if it moves one."""

    target: CamfTarget
    theta: Array
    p: dict[str, Array]
    keeps_fixed: Any = True


def _may_be_left_out(parameter: Parameter, target: CamfTarget) -> bool:
    """An error of the selection, such as that of an estimated area, is then 0."""
    name = base_name(parameter.name)
    is_of_model = any(name == x.name for x in target.model.parameters)
    return name in _WHEN_LEFT_OUT or (parameter.role is Role.NUISANCE and not is_of_model)


def _by_own_names(target: CamfTarget, params: Mapping[str, Any]) -> dict[str, Array]:
    """A parameter that differs between groups may come under its plain name, as one number or one for each group."""
    prior = target.prior
    groups = getattr(prior, "groups", ())
    varying = [block.parameter.name for block in getattr(prior, "blocks", ()) if block.varies]
    known = [*prior.names, *dict(prior.fixed), *varying, *(member_name(x, group) for x in varying for group in groups)]
    values: dict[str, Array] = {}
    for name, given in params.items():
        if base_name(name) in DERIVED:
            continue
        require_choice("parameter", name, known)
        value = jnp.asarray(given, float)
        if name in varying and value.shape in ((), (len(groups),)):
            by_group = jnp.broadcast_to(value, len(groups))
            values |= {member_name(name, group): by_group[i] for i, group in enumerate(groups)}
        elif value.shape == ():
            values[name] = value
        else:
            raise InputError(f"{name} must be one number, not shape {value.shape}; jax.vmap takes many points")
    return values


def _point_of(target: CamfTarget, params: Mapping[str, Any] | Array) -> _Point:
    prior = target.prior
    if not isinstance(params, Mapping):
        return _Point(target, params, prior.values(params))
    given = _by_own_names(target, params)
    named = set(map(base_name, given))
    absent = [x for x in prior.free if x.name not in given]
    if missing := [x.name for x in absent if base_name(x.name) in named or not _may_be_left_out(x, target)]:
        raise InputError(f"no value is given for {', '.join(missing)}")
    # At the peak of its prior, a parameter adds nothing to ln of that.
    theta = jnp.stack([given.get(x.name, jnp.clip(float(x.mean), x.low, x.high)) for x in prior.free])
    p = prior.values(theta)
    keeps_fixed = jnp.array(True)
    # The rest are fixed, or follow from a trend.
    for name in sorted(given.keys() - set(prior.names)):
        held = p[base_name(name)]
        is_own = np.array([name == member_name(base_name(name), group) for group in getattr(prior, "groups", ())])
        p[base_name(name)] = jnp.where(is_own, given[name], held) if held.ndim else given[name]
        keeps_fixed &= jnp.allclose(p[base_name(name)], held, atol=_SAME)

    left_out = {base_name(x.name) for x in absent}
    for name in left_out:
        if (value := _WHEN_LEFT_OUT.get(name, 0.0)) is None:
            del p[name]
        else:
            p[name] = jnp.asarray(value)
    if left_out >= _SCATTERS:
        target = _without_bursts(target)
    return _Point(target, theta, p, keeps_fixed)


def all_values(target: CamfTarget, params: Mapping[str, Any]) -> dict[str, Any]:
    """The `params`, with those that are fixed or follow from a trend. Each group's go by their own names."""
    return by_member(_point_of(target, params).p, getattr(target.prior, "groups", ())) | dict(params)


def _without_bursts(target: CamfTarget) -> CamfTarget:
    return replace(target, likelihood=replace(_poisson(target), bursts=None))


def _poisson(target: CamfTarget) -> Poisson:
    assert isinstance(target.likelihood, Poisson)
    return target.likelihood


def _log_scale(point: _Point, beta: Array) -> Array:
    """ln(β k), by group."""
    count = len(_poisson(point.target).totals)
    log_k, _ = jax.vmap(point.target.model.normalisation, (group_axes(point.p),), axis_size=count)(point.p)
    return jnp.log(beta) + log_k


def _log_prior(point: _Point) -> Array:
    return jnp.where(point.keeps_fixed, point.target.prior.log_prob(point.theta), -jnp.inf)


@jax.jit
def log_prior(target: CamfTarget, params: Any) -> Array:
    return _log_prior(_point_of(target, params))


def _log_likelihood(point: _Point, beta: Array | None) -> Array:
    target, _, p, _ = point
    if beta is None:
        return target.evaluate(p).log_likelihood
    likelihood = _poisson(target)
    return likelihood.log_likelihood(likelihood.terms(target.density(p), p, _log_scale(point, beta)))


@jax.jit
def log_likelihood(target: CamfTarget, params: Any, beta: Array | None) -> Array:
    return finite(_log_likelihood(_point_of(target, params), beta))


@jax.jit
def log_prob(target: CamfTarget, params: Any, beta: Array | None) -> Array:
    point = _point_of(target, params)
    log_prior = _log_prior(point)
    return finite(log_prior + _log_likelihood(point._replace(p=target.harmless(point.p, log_prior)), beta))


@partial(jax.jit, static_argnums=3)
def pointwise(target: CamfTarget, params: Any, beta: Array | None, clusters: int) -> Array:
    point = _point_of(target, params)
    log_scale = None if beta is None else _log_scale(point, beta)
    return _poisson(point.target).pointwise(target.density(point.p), point.p, log_scale)[:clusters]


@jax.jit
def expected_count(target: CamfTarget, params: Any, beta: Array) -> Array:
    """At its best rate a model expects just the clusters that there are."""
    point = _point_of(target, params)
    smooth = _without_bursts(target)
    best = smooth.evaluate(point.p).log_scale
    return jnp.reshape(_poisson(smooth).totals * jnp.exp(_log_scale(point, beta) - best), np.shape(best))
