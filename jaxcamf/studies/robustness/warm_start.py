"""A variation is a step from a known answer, so its search for modes starts among the original fit's draws."""

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.posterior.engine import Engine
from jaxcamf.result.result import Result
from jaxcamf.sampling.modes import Starts

_DRAWS = 64
_LAYOUT = Layout(_DRAWS, _DRAWS, effort="least")


def _unconstrained(prior: Static, theta: Array) -> Array:
    return prior.value.unconstrain(theta)


def positions_of(result: Result, original: Engine) -> np.ndarray:
    """Some draws of the result, by row, in the unconstrained coordinates of its engine."""
    thetas, _ = result.spread(_DRAWS)
    return local_executor().map(_unconstrained, Static(original.prior), thetas, _LAYOUT)


def starts_for(engine: Engine, original: Engine, positions: np.ndarray | None) -> Starts | None:
    """From `positions_of`. None if any of the original's parameters is gone, or has another prior."""
    free = list(engine.prior.free)
    if positions is None or not all(parameter in free for parameter in original.prior.free):
        return None
    return Starts(positions, [free.index(parameter) for parameter in original.prior.free])
