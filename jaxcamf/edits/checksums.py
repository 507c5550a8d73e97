"""What a user's components compute, as a few numbers that are stored with a result.

A stamp's fingerprint changes with the release of JAX, so it cannot tell an edit from an upgrade. These do not.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.edits.stamps import computed, is_built_in
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import LinearConstraint, Params

CHECKSUMS = "own components"
"""Their key in what is stored."""
_POINTS = 2000
_TINY = 1e-30
_ROUNDING = 1e-4
"""Far above what differs between processors, and less than a change of 0.1% at one point makes."""


def _spread(name: str, low: float, high: float) -> np.ndarray:
    """Even, and with no round numbers, at which a formula might have a step. NumPy's generators may change."""
    step = np.sqrt(2 + zlib.crc32(name.encode()) / 2**32)
    return low + (high - low) * (np.arange(1, _POINTS + 1) * step % 1)


def checksums_of(model: Model) -> list[float]:
    """One for each formula and constraint that a user wrote, over all ages, masses and values of the parameters.

    Args:
        model: from `stamped`. One of built-in components has none.
    """
    return [] if model.stamp is None else list(_checksums(model))


@lru_cache(maxsize=32)
def _checksums(model: Model) -> tuple[float, ...]:
    values = {x.name: _spread(x.name, x.low, x.high) for x in model.parameters}
    ages = 10 ** _spread("age", -1, 4.3)
    masses = 10 ** _spread("mass", 0, 8)
    formulas = jax.vmap(lambda p, age, mass: computed(model, p, age, mass, jnp.log(mass)) + _margins(model, p))
    with jax.enable_x64(True):
        results = jax.device_get(jax.jit(formulas)(values, ages[:, None], masses[:, None]))
    finite = (np.nan_to_num(x, nan=-1.0, posinf=1e99, neginf=-1e99).reshape(_POINTS, -1) for x in results)
    weights = _spread("weight", 0.5, 1.5)
    # On this scale a relative change counts alike, however large or small the value.
    return tuple(float(weights @ np.arcsinh(x / _TINY).sum(axis=1)) for x in finite)


def _margins(model: Model, p: Params) -> list[Array]:
    """By how much each of a user's linear constraints holds. `computed` has their intervals."""
    constraints = (x for part in model.components if not is_built_in(part) for x in part.constraints)
    linear = (x for x in constraints if isinstance(x, LinearConstraint))
    return [jnp.asarray(sum(factor * p[name] for name, factor in x.terms) - x.minimum) for x in linear]


def agree(stored: Sequence[float], current: Sequence[float]) -> bool:
    return len(stored) == len(current) and bool(np.allclose(stored, current, rtol=0, atol=_ROUNDING))
