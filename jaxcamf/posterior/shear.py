"""The published model's parameters, traded for the combinations that a catalogue measures.

Data fix the lifetime, and the slopes of the lifetime and of the mass function, near the masses that they hold.
Each is a curved function of several parameters. Each trade only adds a function of the others to a parameter, so
its Jacobian is 1.
"""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcamf.model.camf import Model
from jaxcamf.model.initial_mass import BrokenPowerLaw
from jaxcamf.model.mass_loss import RelaxationAndTides
from jaxcamf.model.special import LN10
from jaxcamf.parameters import Params

_REACH = 1.3
"""Slopes are taken between masses this many e-folds to either side of the typical one."""


def sheared_names(model: Model, free: Collection[str]) -> tuple[str, ...]:
    pairs = ((BrokenPowerLaw, model.initial_mass, ("x2", "x1")), (RelaxationAndTides, model.mass_loss, ("a1", "log_c")))
    return tuple(
        name for kind, part, names in pairs if type(part) is kind and set(names) <= set(free) for name in names
    )


def shear(p: Params, names: Collection[str], log_mass: Array, sign: int) -> dict[str, Any]:
    """With `sign` 1, the combinations in place of `names`, at a typical present log10 mass. −1 undoes it."""
    new, pivot = dict(p), LN10 * (log_mass - p.get("log_n_b", 0.0))
    if "x1" in names:
        s = jnp.maximum(p["s"], 1e-3)
        heavy, light = (
            (p["x2"] - p["x1"]) * jnp.logaddexp(0, s * (x - LN10 * p["log_m_star"])) / s
            + jnp.exp(jnp.minimum(x - LN10 * p["log_m_s"], 3))
            for x in (pivot + _REACH, pivot - _REACH)
        )
        # Both slopes move alike, so their difference, on which the move depends, is kept.
        new |= {name: p[name] + sign * (heavy - light) / (2 * _REACH) for name in ("x1", "x2")}
    if "a1" in names:
        # Lifetimes are measured by clusters that have lost much of their mass.
        pivot += 1
        heavy, light = (
            jnp.logaddexp(0, p["a2"] * (x - LN10 * p["log_m_br"])) for x in (pivot + _REACH, pivot - _REACH)
        )
        new["a1"] = p["a1"] + sign * (heavy - light) / (2 * _REACH)
        gamma = 1 - (p["a1"] if sign > 0 else new["a1"])
        new["log_c"] = p["log_c"] - sign * (gamma * pivot - (heavy + light) / 2) / LN10
    return new
