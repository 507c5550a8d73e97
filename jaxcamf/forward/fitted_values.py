"""Which of a fit's values a simulation takes. The rest follow from those, or stand for nothing that is simulated."""

import re
from collections.abc import Collection, Mapping
from typing import Any, get_args

from jaxcamf.model.camf import Model
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Hyper, HyperKind
from jaxcamf.survey.bursts import COUNT_RATIO

FOLLOWING = (
    "log_lifetime_1e4",
    "rate_above_limit",
    "mass_rate_above_limit",
    "efficiency",
    "log_k",
    "mean_mass",
    "mass_formation_rate",
)
"""The derived quantities of a fit, but for `beta`."""
UNSIMULATED = (COUNT_RATIO.name,)
_AREA_ERROR = re.compile(r"area_\d+")


def hyperparameters_of(names: Collection[str]) -> set[str]:
    """All that those parameters could have."""
    return {Hyper(name, kind).name for name in names for kind in get_args(HyperKind)}


def simulated_values(params: Any, model: Model, is_size_given: bool) -> Any:
    """The `params`, without what a fit adds to them. A fit's `beta` gives way to a number of clusters."""
    if not isinstance(params, Mapping):
        return params
    names = {base_name(name) for name in params} - {parameter.name for parameter in model.parameters}
    unsimulated = {*UNSIMULATED, *filter(_AREA_ERROR.fullmatch, names)}
    dropped = names & {*FOLLOWING, *unsimulated, *hyperparameters_of(unsimulated)}
    if is_size_given and names.intersection(FOLLOWING):
        dropped.add("beta")
    return {name: value for name, value in params.items() if base_name(name) not in dropped}
