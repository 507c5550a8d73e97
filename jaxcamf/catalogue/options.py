"""The choices that say how a table becomes a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.catalogue.units import OPTIONS, unit_of_option
from jaxcamf.errors import InputError, require_choice
from jaxcamf.options.of_reading import ReadKeywords
from jaxcamf.options.registry import OF_READING

SelectionFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(ReadKeywords):
    """The keywords of `read_sample`, checked. They are declared in `jaxcamf/options/of_reading.py`."""

    def __post_init__(self) -> None:
        for option in OF_READING:
            value = getattr(self, option.name)
            if option.choices and value is not None:
                require_choice(flag(option.name), value, option.choices)
        for quantity in OPTIONS:
            for name, of_errors in ((f"{quantity}_unit", False), (f"{quantity}_error_unit", True)):
                if (value := getattr(self, name)) is not None:
                    unit_of_option(flag(name), value, quantity, of_errors=of_errors)

    def given(self) -> list[str]:
        return [option.name for option in OF_READING if getattr(self, option.name) is not None]

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """An option that would have no effect is an error, so that nobody believes it had one."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} cannot be used: {reason}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked_sfr(rate: float) -> float:
    if not 0 < rate < math.inf:
        raise InputError(f"--sfr must be a positive rate in Msun/yr, not {rate:g}")
    return rate
