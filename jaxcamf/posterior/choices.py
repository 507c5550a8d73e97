"""What a user may give as a parameter's prior, and the parameter that it makes."""

import math
import sys
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.parameters.distribution import Distribution
from jaxcamf.parameters.parameter import Normal, Parameter, Uniform

if TYPE_CHECKING:
    import numpyro

PriorChoice: TypeAlias = Union[float, Uniform, Normal, Distribution, "numpyro.distributions.Distribution"]
_MOST_LOST = 0.02
"""Of a distribution's probability, in the last millionth of its range, which is not resolved."""


def _is_of_numpyro(choice: Any) -> bool:
    # It is slow to import, and whoever holds one of its distributions has done so.
    return "numpyro" in sys.modules and isinstance(choice, sys.modules["numpyro"].distributions.Distribution)


def _from_numpyro(parameter: Parameter, given: Any) -> Uniform | Normal | Distribution:
    """A support with two ends is the range. Any other is cut to the parameter's own, as a `Normal` is."""
    from numpyro import distributions

    name = parameter.name
    if given.shape() != () or given.support.is_discrete:
        raise InputError(f"the prior of {name} must be a distribution of one real number, not {type(given).__name__}")
    least = float(getattr(given.support, "lower_bound", -math.inf))
    most = float(getattr(given.support, "upper_bound", math.inf))
    low, high = least, most
    if math.isinf(most - least):
        low = max(least, parameter.low)
        high = min(most, parameter.high)
    if type(given) is distributions.Uniform:
        return Uniform(low, high)
    if type(given) is distributions.Normal:
        return Normal(float(given.loc), float(given.scale))

    if low < high:
        table = Distribution.of(given, low, high)
        if (low, high) == (least, most) and table.log_mass < -_MOST_LOST:
            raise InputError(f"the prior of {name} crowds too closely against an end of its range; move that end in")
        peak = table.points[np.argmax(table.log_densities)]
        peaks_beyond = np.isclose(peak, [low, high]) & [least < low, high < most]
        if not (peaks_beyond.any() and table.log_mass < math.log(0.5)):
            return table
    raise InputError(
        f"most of the prior of {name} lies outside its range, {parameter.low:g} to {parameter.high:g}; give a "
        "distribution with two bounds, which then replace those"
    )


def with_prior(parameter: Parameter, choice: PriorChoice | None) -> Parameter:
    """The parameter under the user's choice; a fixed one has low = high."""
    name = parameter.name
    if choice is None:
        if not -math.inf < parameter.low < parameter.high < math.inf:
            raise InputError(f"parameter {name!r} needs finite bounds with low < high")
        return parameter
    flat = replace(parameter, mean=0.0, sd=math.inf, distribution=None)
    match _from_numpyro(parameter, choice) if _is_of_numpyro(choice) else choice:
        case Uniform(low, high):
            changed = replace(flat, low=low, high=high)
        case Normal(mean, sd, least, most):
            low = parameter.low if least is None else least
            high = parameter.high if most is None else most
            Uniform(low, high)
            if (least is None and mean < low) or (most is None and mean > high):
                raise InputError(f"the prior mean {mean} of {name} is outside {low} to {high}; give low and high")
            changed = replace(flat, low=low, high=high, mean=mean, sd=sd)
        case Distribution() as table:
            changed = replace(flat, low=table.points[0], high=table.points[-1], distribution=table)
        case Real() as value if math.isfinite(value):
            changed = replace(flat, low=float(value), high=float(value))
        case _:
            raise InputError(
                f"the prior of {name} must be a number, a Uniform, a Normal or a NumPyro distribution, not {choice!r}"
            )
    if changed.low < parameter.limits[0] or changed.high > parameter.limits[1]:
        raise InputError(f"{name} must stay within {parameter.limits}, where the model's formulas hold")
    return changed


def prior_to_plain(parameter: Parameter) -> Any:
    """As JSON can hold it."""
    if parameter.low == parameter.high:
        return parameter.low
    if (table := parameter.distribution) is not None:
        return {"name": table.name, "points": list(table.points), "log_densities": list(table.log_densities)}
    gaussian = {"mean": parameter.mean, "sd": parameter.sd} if math.isfinite(parameter.sd) else {}
    return {"low": parameter.low, "high": parameter.high} | gaussian


def prior_from_plain(choice: Any) -> PriorChoice:
    """Undoes `prior_to_plain`, and reads a config's."""
    if not isinstance(choice, dict):
        return choice
    if choice.keys() == {"name", "points", "log_densities"}:
        return Distribution(choice["name"], tuple(choice["points"]), tuple(choice["log_densities"]))
    return Normal(**choice) if "sd" in choice else Uniform(**choice)
