"""A run whose search for modes starts among the original fit's draws.

A variation is a step from a known answer. Descents from all over the prior take far longer, and at its far corners a
likelihood is least accurate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.posterior.engine import Engine
from jaxcamf.result.result import Result
from jaxcamf.sampling.optimum import Mode
from jaxcamf.sampling.run import Run

_DRAWS = 64
_LAYOUT = Layout(_DRAWS, _DRAWS, effort="least")


def _unconstrained(prior: Static, theta: Array) -> Array:
    return prior.value.unconstrain(theta)


def positions_of(result: Result, original: Engine) -> np.ndarray:
    """Some draws of the result, by row, in the unconstrained coordinates of its engine."""
    thetas, _ = result.spread(_DRAWS)
    return local_executor().map(_unconstrained, Static(original.prior), thetas, _LAYOUT)


def shared_columns(engine: Engine, original: Engine) -> list[int] | None:
    """Where each of the original's parameters is among the engine's; or None if any is gone or has another prior."""
    free = list(engine.prior.free)
    if not all(parameter in free for parameter in original.prior.free):
        return None
    return [free.index(parameter) for parameter in original.prior.free]


@dataclass
class _Candidates:
    """Stands in for the generator from which the optimiser draws its starting points."""

    positions: np.ndarray
    columns: list[int]
    rng: np.random.Generator

    def standard_normal(self, shape: tuple[int, int]) -> np.ndarray:
        points = self.rng.standard_normal(shape)
        points[:, self.columns] = np.resize(self.positions, (len(points), len(self.columns)))
        return points


class WarmRun(Run):
    """`positions` are from `positions_of`, and `columns` from `shared_columns`. The rest is as for `Run`."""

    def __init__(self, positions: np.ndarray, columns: list[int], *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._candidates: Any = _Candidates(positions, columns, self.rng("modes"))
        self._modes: list[Mode] = []

    @property
    def modes(self) -> list[Mode]:  # type: ignore[override]
        if not self._modes:
            self._modes = self.optimiser.modes(self._candidates)
        return self._modes
