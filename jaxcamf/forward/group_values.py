"""The true parameters of each group of a synthetic survey."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.grouping import Groups, base_name, member_name
from jaxcamf.model.camf import Model
from jaxcamf.model.published import published_parameters
from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.groups import GroupedSample


def _flat(params: str | Params, like: GroupedSample) -> dict[str, Any]:
    flat = {}
    for name, value in (published_parameters(params) if isinstance(params, str) else params).items():
        if not isinstance(value, Mapping):
            flat[name] = value
            continue
        for group in value:
            require_choice(f"group in {name}", group, like)
        flat |= {member_name(name, group): own for group, own in value.items()}
    return flat


def _pooled(
    parameter: Parameter, given: Params, like: GroupedSample, groups: Groups, rng: np.random.Generator
) -> np.ndarray:
    from scipy.stats import truncnorm

    needed = groups.hyperparameters(parameter.name)
    if missing := [name for name in needed if not isinstance(given.get(name), Real)]:
        raise InputError(f"--params has no number for {', '.join(missing)}")
    mean, scatter, *slope = (given[name] for name in needed)
    if not scatter >= 0:
        raise InputError(f"{needed[1]} must not be negative")
    centre = np.full(len(like), float(mean))
    if slope:
        covariate = like.covariate(groups.trend[parameter.name])
        centre += slope[0] * (covariate - covariate.mean())
    centre, width = np.clip(centre, parameter.low, parameter.high), max(scatter, 1e-12)
    ends = (parameter.low - centre) / width, (parameter.high - centre) / width
    return truncnorm.rvs(*ends, centre, width, random_state=rng)


def values_by_group(
    params: str | Params, like: GroupedSample, model: Model, groups: Groups, rng: np.random.Generator
) -> tuple[dict[str, dict[str, float]], dict[str, float]]:
    """Each group's values by its name, and all values by the names that a fit gives them."""
    truth, first = _flat(params, like), next(iter(like.values())).survey.selection.completeness
    declared = {x.name: x for x in (*model.parameters, *(first.parameters if first else ()))}
    groups.require_known([*declared, "burst_scatter"])
    for name in groups.pooled:
        names = [member_name(name, group) for group in like]
        if name in declared and not all(x in truth for x in names):
            truth |= dict(zip(names, _pooled(declared[name], truth, like, groups, rng).tolist(), strict=True))
    hyper = {x for name in groups.pooled for x in groups.hyperparameters(name)}
    shared = {name: value for name, value in truth.items() if name == base_name(name) and name not in hyper}
    each = {
        group: shared | {base_name(x): value for x, value in truth.items() if x == member_name(base_name(x), group)}
        for group in like
    }
    spread = {member_name(x, group): own[x] for x in groups.varying for group, own in each.items() if x in own}
    return each, truth | spread
