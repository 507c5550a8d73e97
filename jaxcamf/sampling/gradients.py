"""Gradients for the samplers that take them, and peaks by L-BFGS where the parameters are too many for differences."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.posterior.density import Target
from jaxcamf.sampling.modes import STARTS, Ends, Optimiser

_LAYOUT = Layout(effort="brief", together=4 * STARTS)
_MOST_STEPS = 600
_FLAT = 0.01
_PROGRESS = 1e-4
_PATIENCE = 15
"""A descent ends once so many evaluations have gained less than that in all. Rounding can keep it from `_FLAT`."""
_MOST_DESCENTS = 4
_NEGLIGIBLE_GAIN = 0.01
_LONGEST_MOVE = 1.0
"""Along any axis, in deviations of the prior."""
_ROUNDING = 1e-8
"""A rise of the loss by this share may be rounding, so the slope alone then judges a step."""


class _Progress(NamedTuple):
    """When the loss last fell by `_PROGRESS`, and to what."""

    loss: Array
    evaluations: Array


class _Descent(NamedTuple):
    position: Array
    loss: Array
    slope: Array
    direction: Array
    length: Array
    memory: Any
    evaluations: Array
    last_progress: _Progress


class End(NamedTuple):
    """Where a descent ended: the value and gradient of what it climbed, and the cost."""

    position: Any
    value: Any
    gradient: Any
    evaluations: Any


def descend(target: Target, row: tuple[Array, Array, Array]) -> End:
    """From a start, for some steps, up the density of the unconstrained or of the physical parameters.

    optax gives the directions. Its own line search takes twice as long to compile (`benchmarks/line_search.py`), so
    each pass of this one loop tries one step and takes or shortens it.
    """
    import optax

    start, steps, jacobian = row
    lbfgs = optax.scale_by_lbfgs(memory_size=20)

    def loss_at(u: Array) -> Array:
        record = target.record(u)
        physical = jnp.where(record.log_density > -jnp.inf, record.log_prob, -jnp.inf)
        return -jnp.where(jacobian, record.log_density, physical)

    def step(now: _Descent) -> _Descent:
        move = now.length * now.direction
        first = now.evaluations == 0
        loss, slope = jax.value_and_grad(loss_at)(now.position + move)
        expected = now.slope @ move
        lower = loss < now.loss + 1e-4 * expected + _ROUNDING * jnp.abs(now.loss)
        taken = first | (lower & jnp.all(jnp.isfinite(slope)))
        scaled, memory = lbfgs.update(slope, now.memory, now.position + move)
        straight_on = now._replace(position=now.position + move, loss=loss, slope=slope, length=2 * now.length)
        # L-BFGS can learn only from a step along which the slope has eased.
        turned = straight_on._replace(
            direction=jnp.where(slope @ scaled > 0, -scaled, scaled),
            length=jnp.minimum(1, _LONGEST_MOVE / jnp.max(jnp.abs(scaled))),
            memory=memory,
        )
        eased = first | (slope @ move > 0.9 * expected)
        # The lowest point of the parabola along the move.
        shortening = jnp.clip(jnp.nan_to_num(expected / (2 * (expected + now.loss - loss))), 0.1, 0.5)
        options = now._replace(length=now.length * shortening), straight_on, turned
        chosen = jax.tree.map(lambda a, b, c: jnp.where(taken, jnp.where(eased, c, b), a), *options)
        gained = first | (chosen.loss < now.last_progress.loss - _PROGRESS)
        progress = jax.tree.map(partial(jnp.where, gained), _Progress(chosen.loss, now.evaluations), now.last_progress)
        return chosen._replace(evaluations=now.evaluations + 1, last_progress=progress)

    def unfinished(now: _Descent) -> Array:
        going = (now.evaluations <= steps) & (now.length > 1e-9) & (jnp.max(jnp.abs(now.slope)) > _FLAT)
        going &= now.evaluations <= now.last_progress.evaluations + _PATIENCE
        return going | (now.evaluations == 0)

    zeros = jnp.zeros_like(start)
    nothing = zeros[0]
    first = _Descent(
        position=start,
        loss=nothing,
        slope=zeros,
        direction=zeros,
        length=nothing,
        memory=lbfgs.init(start),
        evaluations=jnp.array(0),
        last_progress=_Progress(nothing, jnp.array(0)),
    )
    end = jax.lax.while_loop(unfinished, step, first)
    return End(end.position, -end.loss, -end.slope, end.evaluations)


class Gradients(Optimiser):
    """Always in float64: a line search needs the digits. `count` is told of the evaluations."""

    def __init__(self, target: Target, executor: Executor, count: Callable[[int], None]) -> None:
        rough = executor.precision == 32
        self.target = executor.put(target.in_mixed_precision() if rough else target, 64)
        self.executor = executor
        self.count = count
        self._shift = 1e-3 if rough else 1e-4

    @staticmethod
    def _rows(starts: np.ndarray, steps: int, jacobian: bool = True) -> tuple[np.ndarray, ...]:
        return starts, np.full(len(starts), steps), np.full(len(starts), jacobian)

    def prepare(self) -> None:
        self.executor.prepare(descend, self.target, self._rows(np.zeros((1, self.target.dim)), 0), _LAYOUT, 64)

    def _descend(self, starts: np.ndarray, steps: int, jacobian: bool = True) -> End:
        ends = self.executor.map(descend, self.target, self._rows(starts, steps, jacobian), _LAYOUT, 64)
        self.count(int(ends.evaluations.sum()))
        return ends

    def at(self, points: np.ndarray) -> End:
        """Values and gradients, for which no other code need then be compiled."""
        return self._descend(points, 0)

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        found = self.at(points)
        return np.where(np.isfinite(found.gradient).all(axis=1), found.value, -np.inf)

    def _curvature(self, position: np.ndarray) -> np.ndarray:
        # Differences of the compiled gradient cost less than compiling a Hessian.
        shifts = self._shift * np.eye(len(position))
        up, down = np.split(self.at(position + np.concatenate([shifts, -shifts])).gradient, 2)
        curvature = np.nan_to_num((down - up) / (2 * self._shift))
        return (curvature + curvature.T) / 2

    def ascend(self, starts: np.ndarray) -> Ends:
        """One that has stalled short of a peak goes on with a new memory."""
        ends = starts.copy()
        values = np.full(len(starts), -np.inf)
        steps = _MOST_STEPS // (2 if self.target.has_funnel else 1)
        going = np.arange(len(starts))
        for _ in range(_MOST_DESCENTS):
            found = self._descend(ends[going], steps)
            has_gained = found.value > values[going] + _NEGLIGIBLE_GAIN
            ends[going] = found.position
            values[going] = found.value
            going = going[has_gained & (np.abs(found.gradient).max(axis=1) > _FLAT)]
            if not len(going):
                break
        return Ends(ends, values, lambda end: self._curvature(ends[end]))

    def best_fit(self, starts: np.ndarray) -> np.ndarray:
        ends = self._descend(starts, _MOST_STEPS, jacobian=False)
        return ends.position[np.argmax(ends.value)]
