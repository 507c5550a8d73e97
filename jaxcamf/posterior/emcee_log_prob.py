"""The log probability in the form that emcee and other NumPy samplers expect."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcamf.errors import InputError


@jax.jit(static_argnums=2)
def _log_probs(target: Any, points: np.ndarray, unconstrained: bool) -> Array:
    return jax.lax.map(target.log_density if unconstrained else target.log_prob, points)


@dataclass
class EmceeLogProb:
    target: Any
    names: tuple[str, ...] = ()
    unconstrained: bool = False
    precision: int = 64
    device: Any = None
    posterior: Any = None
    """If it is given, its target is followed through edits of the model."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        self._follow_edits()
        # A device, and the copy of the arrays on it, belong to this process.
        return EmceeLogProb, (self.target, self.names, self.unconstrained, self.precision)

    @cached_property
    def _on_device(self) -> Any:
        return jax.device_put(self.target, self.device)

    def _follow_edits(self) -> None:
        if self.posterior is not None and (target := self.posterior.engine.target) is not self.target:
            self.target = target
            self.names = self.posterior.names
            vars(self).pop("_on_device", None)

    def _vector(self, values: Mapping[str, float]) -> list[float]:
        if set(values) != set(self.names):
            raise InputError(f"parameter_names must be {', '.join(self.names)}, not {', '.join(values)}")
        return [values[name] for name in self.names]

    def __call__(self, theta: Any) -> Any:
        self._follow_edits()
        if isinstance(theta, Mapping):
            theta = self._vector(theta)
        elif isinstance(theta, list) and theta and isinstance(theta[0], Mapping):
            theta = list(map(self._vector, theta))
        theta = np.asarray(theta, dtype=float)
        if theta.ndim not in (1, 2) or theta.shape[-1] != self.target.dim:
            raise InputError(f"expected {self.target.dim} parameters in each row, not shape {theta.shape}")
        with jax.enable_x64(self.precision == 64):
            values = np.array(_log_probs(self._on_device, np.atleast_2d(theta), self.unconstrained), dtype=float)
        return values if theta.ndim == 2 else float(values[0])
