"""Checks on a user's mass-loss law, whose inversion is sound only if heavier clusters stay heavier."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.model.camf import BUILT_IN, YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.parameters import Params

_DRAWS = 32


def check_mass_loss(model: Model, draw: Callable[[int], Sequence[Params]]) -> None:
    """Try the law over all masses and ages, at the parameter sets that `draw` supplies."""
    law = model.mass_loss
    if type(law) in BUILT_IN["mass_loss"].values():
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
