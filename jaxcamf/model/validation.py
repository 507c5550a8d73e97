"""Checks on what users supply: parameter values, and mass-loss laws."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.model.published import published_parameters
from jaxcamf.parameters.parameter import Params

_DRAWS = 32


def checked_values(model: Model, params: str | Params, optional: Sequence[str] = ()) -> dict[str, float]:
    """A published set, or a mapping with a usable value for each of the model's parameters."""
    values = published_parameters(params) if isinstance(params, str) else params
    if not isinstance(values, Mapping):
        raise InputError("--params must be the name of a published set, or an object of names and numbers")
    required = [parameter.name for parameter in model.parameters]
    for name, value in values.items():
        require_choice("parameter", name, (*required, *optional))
        if isinstance(value, bool) or not isinstance(value, Real | jax.Array) or not math.isfinite(value):
            raise InputError(f"parameter {name} must be a finite number, not {value!r}")
    if missing := [name for name in required if name not in values]:
        raise InputError(f"--params has no value for {', '.join(missing)}")
    for parameter in model.parameters:
        if not parameter.limits[0] <= values[parameter.name] <= parameter.limits[1]:
            raise InputError(f"{parameter.name} must be within {parameter.limits}, where the formulas hold")
    for part in model.components:
        part.check_values(values)
    return {name: float(value) for name, value in values.items()}


def check_mass_loss(model: Model, draw: Callable[[int], Sequence[Params]]) -> None:
    """Inversion is sound only if heavier clusters stay heavier. Try that at the sets that `draw` supplies."""
    law = model.mass_loss
    if law.is_monotonic:
        return
    initial = np.geomspace(model.lower_mass / 10, HEAVIEST, 600)
    ages = np.logspace(YOUNGEST_LOG_AGE - 6, model.oldest_log_age - 6, 40)
    with jax.enable_x64(True):
        bound_mass = jax.jit(lambda p: law.bound_mass(p, *jnp.meshgrid(initial, ages)))
        for p in draw(_DRAWS):
            mass = np.maximum(np.nan_to_num(np.asarray(bound_mass(p)), nan=0.0), 0)
            faults = {
                "is not monotonic: m(M, t) must rise with M": (np.diff(mass) <= 0) & (mass[:, :-1] > 1e-12),
                "gives m(M, t) > M": mass > initial * (1 + 1e-9),
            }
            for fault, where in faults.items():
                if where.any():
                    row, column = np.argwhere(where)[0]
                    values = ", ".join(f"{x.name} = {p[x.name]:.3g}" for x in law.parameters)
                    raise InputError(
                        f"the mass-loss law {type(law).__name__} {fault}, near M = {initial[column]:.3g} Msun "
                        f"and t = {ages[row]:.3g} Myr" + (f" with {values}" if values else "")
                    )
