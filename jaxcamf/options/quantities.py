"""Astropy quantities as the plain numbers that options hold. Whoever passes one has imported astropy; this does not."""

import math
import sys
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.options.registry import BY_NAME

_LOGARITHMIC = {"log yr": "yr", "log Msun": "Msun", "log 1/yr": "1/yr"}
_NATURAL_LOG_MASS = "ln Msun"
_RATE_DENSITY = "Msun / (yr kpc2)"
_FIELDS_NAMED_OTHERWISE = {"on": "selection_on"}


def plain(name: str, value: Any) -> Any:
    """The `value` of the option `name`, with any quantity in it converted to the option's declared unit."""
    option = BY_NAME[name]
    if value is True and "true" in option.choices:
        return "true"
    if option.unit == "unit":
        return _unit_as_text(value)
    if option.unit == "Msun/yr" and is_rate_density(value):
        return in_unit(value, _RATE_DENSITY, name)
    return in_unit(value, option.unit, name)


def make_plain(instance: Any) -> None:
    """Apply `plain` to each field of a dataclass, frozen or not, that is an option."""
    for field, value in list(vars(instance).items()):
        name = _FIELDS_NAMED_OTHERWISE.get(field, field)
        if name in BY_NAME:
            object.__setattr__(instance, field, plain(name, value))


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A quantity as a number or an array. Anything else is returned as it is.

    Args:
        value: a quantity, or a list or tuple that holds some. One without dimension counts as a plain number.
        unit: `"log yr"`, `"log 1/yr"`, `"log Msun"`, `"ln Msun"`, `"dex"`, `"mag"`, any unit that astropy reads, or
            `""` for none.
        name: the keyword, for an error to name.
    """
    if isinstance(value, list | tuple) and any(map(is_quantity, value)):
        return tuple(in_unit(item, unit, name) for item in value)
    if not is_quantity(value):
        return value

    from astropy import units

    try:
        numbers = _converted(value, unit, name)
    except InputError:
        raise
    # Astropy raises a plain ValueError for a unit that it cannot read, as a user's parameter may declare.
    except (units.UnitsError, ValueError):
        wanted = _LOGARITHMIC.get(unit, unit.removeprefix("ln ")) or "a plain number"
        raise InputError(f"`{name}` is in {value.unit}, which cannot be converted to {wanted}") from None
    return float(numbers) if value.isscalar else numbers


def is_quantity(value: Any) -> bool:
    units = sys.modules.get("astropy.units")
    return units is not None and isinstance(value, units.Quantity)


def is_rate_density(value: Any) -> bool:
    """Whether it is a quantity of mass for each time and area."""
    return is_quantity(value) and _physical(value).unit.is_equivalent(_RATE_DENSITY)


def _physical(quantity: Any) -> Any:
    """A logarithmic quantity, such as one in dex(yr), as a linear one."""
    return getattr(quantity, "physical", quantity)


def _converted(quantity: Any, unit: str, name: str) -> Any:
    import numpy as np
    from astropy import units

    if quantity.unit == units.one:
        return quantity.value
    if unit == _NATURAL_LOG_MASS:
        return math.log(10) * _converted(quantity, "log Msun", name)
    # Astropy would turn mag into dex and back, by a factor of -2.5 that nobody means here.
    if unit == "mag":
        if quantity.unit == units.mag or isinstance(quantity.unit, units.MagUnit):
            return quantity.value
        raise units.UnitsError
    if quantity.unit == units.dex and (unit == "dex" or unit in _LOGARITHMIC):
        return quantity.value
    if unit == "dex":
        if quantity.unit == units.percent:
            return quantity.value / 100 / math.log(10)
        raise units.UnitsError
    if unit not in _LOGARITHMIC:
        return _physical(quantity).to_value(unit)

    linear = _physical(quantity).to_value(_LOGARITHMIC[unit])
    if not np.all(linear > 0):
        raise InputError(f"`{name}` must be positive, since its logarithm is taken, not {quantity}")
    # Rounding keeps 10 Myr at exactly 7, on the same side of an edge as a cluster of that age.
    return np.round(np.log10(linear), 12)


def _unit_as_text(value: Any) -> Any:
    """An astropy unit, or a quantity that stands for a scaled one, as the text that names it."""
    units = sys.modules.get("astropy.units")
    if units is None:
        return value
    if isinstance(value, units.Quantity):
        return f"{value.value:.12g} {value.unit}"
    if isinstance(value, units.UnitBase | units.FunctionUnitBase):
        return "percent" if value == units.percent else value.to_string()
    return value
