"""Tables with masses but no ages, or ages but no masses.

Every cluster gets the same stand-in for what is missing, with no error, so that all else works as it does with both.
"""

from dataclasses import replace

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.errors import InputError

_STAND_INS = {"age": 8.0, "mass": 4.0}
_HALF_WINDOW = 0.05
_NEED_BOTH = ("error_correlation", "samples", "injections", "magnitude", "magnitude_limit")


def lacking(options: ReadOptions) -> str | None:
    """The quantity that is not named, if the other is."""
    if (options.age is None) == (options.mass is None):
        return None
    return "age" if options.age is None else "mass"


def options_without(quantity: str, options: ReadOptions) -> ReadOptions:
    """With a window around the stand-in. Options that need the missing quantity are refused."""
    reason = f"no --{quantity} column is named"
    options.refuse(tuple(f"{quantity}_{x}" for x in ("error", "unit", "range", "error_form", "error_unit")), reason)
    options.refuse(_NEED_BOTH, reason)
    if callable(options.completeness) or callable(options.area):
        raise InputError(f"a function of age and mass cannot be used: {reason}")
    if quantity == "mass":
        options.refuse(("completeness", "selection_on"), reason)
    elif getattr(options.completeness, "fades", False):
        raise InputError(f"a limit that fades with age cannot be used: {reason}")
    value = _STAND_INS[quantity]
    return replace(options, **{f"{quantity}_range": (value - _HALF_WINDOW, value + _HALF_WINDOW)})  # type: ignore[arg-type]


def stand_in(ledger: Ledger, quantity: str) -> np.ndarray:
    command = "mass-function" if quantity == "age" else "age-function"
    ledger.notes.append(f"No --{quantity} column, so only {command} can fit this table.")
    return np.full(len(ledger.table), _STAND_INS[quantity])
