"""What a user hands to a model's methods, as plain arrays in the units that the formulas take."""

import sys
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.options.quantities import in_unit
from jaxcamf.parameters.parameter import Parameter, Params


def numbers(value: Any, unit: str, name: str) -> Any:
    """As `in_unit` gives them. A column of an astropy table is no quantity, but its unit counts too."""
    tables = sys.modules.get("astropy.table")
    if tables is not None and isinstance(value, tables.Column) and value.unit is not None:
        value = value.quantity
    return in_unit(value, unit, name)


def array(value: Any, unit: str, name: str) -> Array:
    return jnp.asarray(numbers(value, unit, name), float)


def ages(value: Any) -> Array:
    """In Myr. Those that are JAX's already may be traced, and so are not checked."""
    age = numbers(value, "Myr", "age")
    if isinstance(age, int | float | np.ndarray | np.number) and np.any(age < 0):
        raise InputError(f"`age` is the time since birth, and cannot be {np.nanmin(age):g} Myr")
    return jnp.asarray(age, float)


def values(p: Params, parameters: Sequence[Parameter]) -> Params:
    """With each of the `parameters` in the unit that it declares."""
    return {**p, **{x.name: numbers(p[x.name], x.unit, x.name) for x in parameters if x.name in p}}
