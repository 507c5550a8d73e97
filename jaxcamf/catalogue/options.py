"""The choices that say how a table becomes a sample."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxcamf.catalogue.selection import Completeness
from jaxcamf.catalogue.units import OPTIONS
from jaxcamf.errors import InputError, require_choice

SelectionFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
_CHOICES = {
    "survey": ("mwsc", "gaia"),
    "age_unit": tuple(OPTIONS["age"]),
    "mass_unit": tuple(OPTIONS["mass"]),
    "error_form": ("bounds", "offsets"),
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

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "ReadOptions":
        for key, value in keywords.items():
            require_choice("option", key, (option.name for option in fields(cls)))
            if key in _CHOICES and value is not None:
                require_choice(flag(key), value, _CHOICES[key])
        return cls(**keywords)

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """An option that would have no effect is an error, so that nobody believes it had one."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag(name)} cannot be used: {reason}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
