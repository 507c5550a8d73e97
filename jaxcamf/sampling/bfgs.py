"""BFGS from many starts at once, so that each step is one batch of gradients and nothing else need be compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcamf.posterior.record import Record

FLAT = 0.01
_PROGRESS = 1e-4
_PATIENCE = 15
"""An ascent ends once so many evaluations have gained less than that in all. Rounding can keep it from `FLAT`."""
_LONGEST_MOVE = 1.0
"""Along any axis, in deviations of the prior."""
_SHORTEST = 1e-9
_ROUNDING = 1e-8
"""A fall of the value by this share may be rounding, so the slope alone then judges a step."""
_MOST_UNSCALED = 20
"""Parameters. Up to so many, each direction is taken to be as wide as the prior until it proves narrower."""


class Height(NamedTuple):
    """The value that is climbed, and its gradient."""

    record: Record
    value: Any
    gradient: Any


class _Ascent:
    """From one start. It proposes a `trial` point, and is told the height there."""

    def __init__(self, position: np.ndarray, value: float, gradient: np.ndarray) -> None:
        self.position = position
        self.value = value
        self.gradient = gradient
        self.covariance: np.ndarray | None = None
        self.steps = 0
        self.last_progress = 0, value
        self._turn(gradient)

    def _turn(self, direction: np.ndarray) -> None:
        self.direction = direction
        self.length = _LONGEST_MOVE / max(np.abs(direction).max(), _LONGEST_MOVE)
        self.last_turn = self.position, self.gradient

    @property
    def trial(self) -> np.ndarray:
        return self.position + self.length * self.direction

    @property
    def is_going(self) -> bool:
        is_gaining = self.steps <= self.last_progress[0] + _PATIENCE
        return bool(is_gaining and self.length > _SHORTEST and np.abs(self.gradient).max() > FLAT)

    def _learn(self) -> np.ndarray:
        """The inverse of the curvature, once it agrees with the fall of the gradient since the last turn."""
        move = self.position - self.last_turn[0]
        fall = self.last_turn[1] - self.gradient
        along = move @ fall
        if self.covariance is None:
            scale = 1.0 if len(move) <= _MOST_UNSCALED else along / (fall @ fall)
            self.covariance = scale * np.eye(len(move))
        implied = self.covariance @ fall
        self.covariance += np.outer(move, ((1 + fall @ implied / along) * move - implied) / along)
        self.covariance -= np.outer(implied, move / along)
        return self.covariance

    def take(self, value: float, gradient: np.ndarray) -> bool:
        """Whether it moves to the `trial` point. If not, its next step is shorter."""
        move = self.length * self.direction
        expected = self.gradient @ move
        self.steps += 1
        if not (value > self.value + 1e-4 * expected - _ROUNDING * abs(self.value) and np.isfinite(gradient).all()):
            # The highest point of the parabola along the move.
            shortening = expected / (2 * (expected + self.value - value))
            self.length *= min(shortening, 0.5) if shortening > 0.1 else 0.1
            return False
        self.position = self.position + move
        self.value = value
        self.gradient = gradient
        if value > self.last_progress[1] + _PROGRESS:
            self.last_progress = self.steps, value
        # Only a step along which the slope has eased tells of the curvature.
        if gradient @ move < 0.9 * expected and (self.last_turn[1] - gradient) @ move > 0:
            self._turn(self._learn() @ gradient)
        else:
            self.length *= 2
        return True


def ascend(heights: Callable[[np.ndarray], Height], starts: np.ndarray, most_steps: int) -> Height:
    """Where an ascent from each row of `starts` ends. `heights` takes rows."""
    ends = jax.tree.map(np.array, heights(starts))
    ascents = [_Ascent(*own) for own in zip(starts, ends.value, ends.gradient, strict=True)]
    for _ in range(most_steps):
        going = np.array([index for index, ascent in enumerate(ascents) if ascent.is_going])
        if not len(going):
            break
        found = heights(np.array([ascents[index].trial for index in going]))
        with np.errstate(all="ignore"):
            moved = [ascents[i].take(*own) for i, *own in zip(going, found.value, found.gradient, strict=True)]
        for end, new in zip(jax.tree.leaves(ends), jax.tree.leaves(found), strict=True):
            end[going[moved]] = new[moved]
    return ends
