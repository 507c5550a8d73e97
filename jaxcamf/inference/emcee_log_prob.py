"""The log probability in the form that emcee and other NumPy samplers expect."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.inference.target import CamfTarget


@jax.jit
def _log_probs(target: CamfTarget, thetas: np.ndarray) -> Array:
    return jax.lax.map(target.log_prob, thetas)


class EmceeLogProb:
    def __init__(self, target: CamfTarget) -> None:
        self.target = target

    def __reduce__(self) -> tuple[type, tuple[CamfTarget]]:
        return EmceeLogProb, (self.target,)

    @cached_property
    def _on_device(self) -> CamfTarget:
        return jax.device_put(self.target)

    def __call__(self, theta: np.ndarray) -> Any:
        theta = np.asarray(theta, dtype=float)
        if theta.ndim not in (1, 2) or theta.shape[-1] != self.target.dim:
            raise InputError(f"expected {self.target.dim} parameters in each row, not shape {theta.shape}")
        with jax.enable_x64(True):
            values = np.array(_log_probs(self._on_device, np.atleast_2d(theta)))
        return values if theta.ndim == 2 else float(values[0])
