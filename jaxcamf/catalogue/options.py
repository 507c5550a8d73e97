"""The choices that say how a table becomes a sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxcamf.catalogue.units import OPTIONS, unit_of_option
from jaxcamf.errors import InputError, require_choice
from jaxcamf.survey.selection import SELECTION_ON, Completeness

SelectionFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
_CHOICES = {
    "survey": ("mwsc", "gaia"),
    "error_form": ("bounds", "offsets"),
    "age_error_form": ("bounds", "offsets"),
    "mass_error_form": ("bounds", "offsets"),
    "selection_on": SELECTION_ON,
    "distance": ("line-of-sight", "projected"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_sample`, where each is described."""

    survey: str | None = None
    age: str | None = None
    mass: str | None = None
    name: str | None = None
    age_error: str | float | tuple[str, str] | None = None
    mass_error: str | float | tuple[str, str] | None = None
    error_form: str | None = None
    age_unit: str | None = None
    mass_unit: str | None = None
    area: str | float | SelectionFunction | None = None
    completeness: Completeness | SelectionFunction | None = None
    age_range: tuple[float, float] | None = None
    mass_range: tuple[float, float] | None = None
    where: str | None = None
    distance: str | None = None
    decimal: str | None = None
    selection_on: str | None = None
    error_trend: bool | None = None
    error_correlation: str | float | None = None
    age_grid: bool | Sequence[float] | None = None
    samples: Any = None
    injections: Any = None
    sfr: float | str | None = None
    by: str | None = None
    age_error_form: str | None = None
    mass_error_form: str | None = None
    age_error_unit: str | None = None
    mass_error_unit: str | None = None
    missing: str | float | Sequence[str | float] | None = None
    table: str | int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                require_choice(flag(name), value, choices)
        for quantity in OPTIONS:
            for name in (f"{quantity}_unit", f"{quantity}_error_unit"):
                if (value := getattr(self, name)) is not None:
                    unit_of_option(flag(name), value, quantity, of_errors="error" in name)

    def given(self) -> list[str]:
        return [option.name for option in fields(self) if getattr(self, option.name) is not None]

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
