"""The choices that say how a table becomes a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.catalogue.units import OPTIONS, unit_of_option
from jaxcamf.errors import InputError, require_choice
from jaxcamf.options.of_reading import ReadKeywords
from jaxcamf.options.quantities import in_unit, is_quantity, make_plain
from jaxcamf.options.registry import BY_NAME, OF_READING

SelectionFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(ReadKeywords):
    """The keywords of `read_sample`, checked. They are declared in `jaxcamf/options/of_reading.py`."""

    def __post_init__(self) -> None:
        for quantity in OPTIONS:
            if is_quantity(getattr(self, f"{quantity}_error")):
                self.refuse((f"{quantity}_error_unit",), f"--{quantity}-error has a unit of its own")
        make_plain(self)
        for name in ("age_range", "mass_range"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _pair(name, value))
        if isinstance(self.age_grid, np.ndarray):
            object.__setattr__(self, "age_grid", tuple(self.age_grid.tolist()))

        for option in OF_READING:
            value = getattr(self, option.name)
            if option.choices and value is not None:
                require_choice(flag(option.name), value, option.choices)
        for quantity in OPTIONS:
            for name, of_errors in ((f"{quantity}_unit", False), (f"{quantity}_error_unit", True)):
                if (value := getattr(self, name)) is not None:
                    unit_of_option(flag(name), value, quantity, of_errors=of_errors)

    def given(self) -> list[str]:
        """A `rolloff` of 0 is not among them: it is true of any catalogue, and changes nothing that is read."""
        names = [option.name for option in OF_READING if getattr(self, option.name) is not None]
        return [name for name in names if name != "rolloff" or self.rolloff]

    @property
    def stated_rolloff(self) -> float | None:
        """In dex, as a keyword of its own or of the `completeness`."""
        return getattr(self.completeness, "rolloff", None) if self.rolloff is None else self.rolloff

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """An option that would have no effect is an error, so that nobody believes it had one."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} cannot be used: {reason}")


def flag(name: str) -> str:
    """What a message calls the option `name`. In Python that is shown as the keyword."""
    if name == "completeness":
        return "[completeness]"
    return BY_NAME[name].spelled if name in BY_NAME else "--" + name.replace("_", "-")


def _pair(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = np.asarray(value, dtype=float).tolist()
    except (TypeError, ValueError):
        raise InputError(f"{flag(name)} takes two numbers, the lower end and the upper, not {value!r}") from None
    return low, high


def without_units(name: str, function: SelectionFunction) -> SelectionFunction:
    """A user's function for the option `name`, whose values NumPy would otherwise strip of a unit unconverted."""
    return lambda log_age, log_mass: in_unit(function(log_age, log_mass), BY_NAME[name].unit, name)


def checked_sfr(rate: float) -> float:
    if not 0 < rate < math.inf:
        raise InputError(f"--sfr must be a positive rate in Msun/yr, not {rate:g}")
    return rate
