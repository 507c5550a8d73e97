"""The true parameters of each group of a synthetic survey."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.forward.fitted_values import UNSIMULATED, hyperparameters_of
from jaxcamf.model.camf import Model
from jaxcamf.model.published import published_parameters
from jaxcamf.parameters.grouping import Groups, base_name, member_name
from jaxcamf.parameters.parameter import Hyper, Parameter, Params
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES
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


def _from_hyperparameters(
    parameter: Parameter, given: Params, like: GroupedSample, groups: Groups, rng: np.random.Generator
) -> np.ndarray:
    """By group, the values of a parameter that is pooled or has a trend."""
    name = parameter.name
    if missing := [hyper for hyper in groups.hyperparameters(name) if not _is_number(given.get(hyper))]:
        raise InputError(f"--params has no number for {', '.join(missing)}")
    centre = np.full(len(like), float(given[Hyper(name, "mean").name]))
    if name in groups.trend:
        covariate = like.covariate(groups.trend[name])
        centre += given[Hyper(name, "slope").name] * (covariate - covariate.mean())
    centre = np.clip(centre, parameter.low, parameter.high)
    if name not in groups.pooled:
        return centre

    from scipy.stats import truncnorm

    scatter = Hyper(name, "scatter").name
    if given[scatter] < 0:
        raise InputError(f"{scatter} must not be negative")
    width = max(given[scatter], 1e-12)
    first = (parameter.low - centre) / width
    last = (parameter.high - centre) / width
    return truncnorm.rvs(first, last, centre, width, random_state=rng)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def values_by_group(
    params: str | Params, like: GroupedSample, model: Model, groups: Groups, rng: np.random.Generator
) -> tuple[dict[str, dict[str, float]], dict[str, float]]:
    """Each group's values by its name, and all values by the names that a fit gives them."""
    truth, first = _flat(params, like), next(iter(like.values())).survey.selection.completeness
    declared = {x.name: x for x in (*model.parameters, *(first.parameters if first else ()))}
    groups = groups.without(UNSIMULATED)
    allowed_for = "burst_scatter", "history_scatter", "burst_length", "log_outlier_share", *ROLLOFF_NAMES
    groups.require_known([*declared, *allowed_for])
    for name in (*groups.pooled, *groups.exact_trends):
        names = [member_name(name, group) for group in like]
        if all(x in truth for x in names):
            continue
        if name in declared:
            values = _from_hyperparameters(declared[name], truth, like, groups, rng)
            truth |= dict(zip(names, values.tolist(), strict=True))
        elif name not in truth:
            raise InputError(f"--params needs a value of {name}, or one for each group")
    # A fit gives each group's value beside the mean and the scatter, which then need no `groups` to explain them.
    by_group = {base_name(name) for name in truth if name != base_name(name)}
    hyper = groups.all_hyperparameters | (hyperparameters_of(by_group) - declared.keys())
    shared = {name: value for name, value in truth.items() if name == base_name(name) and name not in hyper}
    each = {
        group: shared | {base_name(x): value for x, value in truth.items() if x == member_name(base_name(x), group)}
        for group in like
    }
    spread = {member_name(x, group): own[x] for x in groups.varying for group, own in each.items() if x in own}
    return each, truth | spread
