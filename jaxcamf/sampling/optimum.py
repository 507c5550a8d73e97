"""The posterior's modes, by L-BFGS from many starts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.errors import InputError
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import Record
from jaxcamf.sampling.explored import FEW_PARAMETERS

_STARTS = 16
_MANY_PARAMETERS = 40
_LAYOUT = Layout(effort="brief", together=4 * _STARTS)
_MOST_STEPS = 600
_MOST_FOR_LONG_MEMORY = 20
_POPULATION = 128
_POPULATION_OF_FEW = 32
_GENERATIONS = 25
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
_RIVAL_GAP = 8.0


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
    record: Record
    last_progress: _Progress


class End(NamedTuple):
    """Where a descent ended: the value and gradient of what it climbed, and the cost."""

    record: Record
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
    if target.dim <= _MOST_FOR_LONG_MEMORY:
        # Every direction is taken to be as wide as the prior until it proves narrower, which halves the evaluations.
        lbfgs = optax.scale_by_lbfgs(memory_size=64, scale_init_precond=False)
    else:
        lbfgs = optax.scale_by_lbfgs(memory_size=20)

    def loss_at(u: Array) -> tuple[Array, Record]:
        record = target.record(u)
        physical = jnp.where(record.log_density > -jnp.inf, record.log_prob, -jnp.inf)
        return -jnp.where(jacobian, record.log_density, physical), record

    def step(now: _Descent) -> _Descent:
        move = now.length * now.direction
        first = now.evaluations == 0
        (loss, record), slope = jax.value_and_grad(loss_at, has_aux=True)(now.position + move)
        expected = now.slope @ move
        lower = loss < now.loss + 1e-4 * expected + _ROUNDING * jnp.abs(now.loss)
        taken = first | (lower & jnp.all(jnp.isfinite(slope)))
        scaled, memory = lbfgs.update(slope, now.memory, now.position + move)
        straight_on = now._replace(
            position=now.position + move, loss=loss, slope=slope, length=2 * now.length, record=record
        )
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
        record=target.blank_record(),
        last_progress=_Progress(nothing, jnp.array(0)),
    )
    end = jax.lax.while_loop(unfinished, step, first)
    return End(end.record, -end.loss, -end.slope, end.evaluations)


@dataclass(frozen=True)
class Mode:
    """A peak of the unconstrained density, with the covariance of its Laplace approximation."""

    position: np.ndarray
    log_density: float
    covariance: np.ndarray
    starts: int

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * np.linalg.slogdet(self.covariance)[1]


class Starts(NamedTuple):
    """Draws of an earlier fit, by row, in the unconstrained coordinates that are these `columns` of the present one.

    Descents from all over the prior take far longer, and at its far corners a likelihood is least accurate.
    """

    positions: np.ndarray
    columns: list[int]


class Optimiser:
    """Always in float64: a line search needs the digits."""

    def __init__(self, target: Target, executor: Executor) -> None:
        rough = executor.precision == 32
        self.target = executor.put(target.in_mixed_precision() if rough else target, 64)
        self.executor = executor
        self.evaluations = 0
        self._shift = 1e-3 if rough else 1e-4

    @property
    def starts(self) -> int:
        return _STARTS if self.target.dim <= _MANY_PARAMETERS else _STARTS // 8

    @staticmethod
    def _rows(starts: np.ndarray, steps: int, jacobian: bool = True) -> tuple[np.ndarray, ...]:
        return starts, np.full(len(starts), steps), np.full(len(starts), jacobian)

    def prepare(self) -> None:
        self.executor.prepare(descend, self.target, self._rows(np.zeros((1, self.target.dim)), 0), _LAYOUT, 64)

    def _descend(self, starts: np.ndarray, steps: int, jacobian: bool = True) -> End:
        ends = self.executor.map(descend, self.target, self._rows(starts, steps, jacobian), _LAYOUT, 64)
        self.evaluations += int(ends.evaluations.sum())
        return ends

    def at(self, points: np.ndarray) -> End:
        """Records and gradients, for which no other code need then be compiled."""
        return self._descend(points, 0)

    def _covariance(self, position: np.ndarray) -> np.ndarray:
        # Differences of the compiled gradient cost less than compiling a Hessian.
        shifts = self._shift * np.eye(len(position))
        up, down = np.split(self.at(position + np.concatenate([shifts, -shifts])).gradient, 2)
        curvature = np.nan_to_num((down - up) / (2 * self._shift))
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # No direction is much wider than the prior, which is about a standard normal.
        return (vectors / np.maximum(np.abs(values), 0.5)) @ vectors.T

    def _settled(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where descents end, and the values there. One that has stalled short of a peak goes on with a new memory."""
        ends = starts.copy()
        values = np.full(len(starts), -np.inf)
        steps = _MOST_STEPS // (2 if self.target.has_funnel else 1)
        going = np.arange(len(starts))
        for _ in range(_MOST_DESCENTS):
            found = self._descend(ends[going], steps)
            has_gained = found.value > values[going] + _NEGLIGIBLE_GAIN
            ends[going] = found.record.position
            values[going] = found.value
            going = going[has_gained & (np.abs(found.gradient).max(axis=1) > _FLAT)]
            if not len(going):
                break
        return ends, values

    def modes(self, rng: np.random.Generator, known: Starts | None = None) -> list[Mode]:
        """The distinct ends of several descents, highest first."""
        candidates = rng.standard_normal((4 * self.starts, self.target.dim))
        if known is not None:
            candidates[:, known.columns] = np.resize(known.positions, (len(candidates), len(known.columns)))
        _, values, slopes, _ = self.at(candidates)
        usable = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
        if not usable.any():
            raise InputError(
                "the posterior or its gradient is not finite anywhere it was tried: the model puts no "
                "clusters in the window under these priors, or a component returns NaN"
            )
        # Half are the best of the candidates, and half are left to chance so that other modes are found.
        ranked = np.flatnonzero(usable)[np.argsort(-values[usable])]
        half = self.starts // 2
        chosen = [*ranked[:half], *np.sort(ranked[half:])[:half]]
        ends, values = self._settled(candidates[chosen])
        modes: list[Mode] = []
        left = np.ones(len(ends), dtype=bool)
        while left.any():
            best = np.flatnonzero(left)[np.argmax(values[left])]
            covariance = self._covariance(ends[best])
            offsets = ends - ends[best]
            same = left & (np.einsum("ij,ji->i", offsets, np.linalg.solve(covariance, offsets.T)) < 1)
            modes.append(Mode(ends[best], float(values[best]), covariance, int(same.sum())))
            left &= ~same
        return modes

    def best_fit(self, starts: np.ndarray) -> Record:
        """The peak of the density of the physical parameters."""
        ends = self._descend(starts, _MOST_STEPS, jacobian=False)
        return ends.record.at(np.argmax(ends.value))


def climb(heights: Callable[[np.ndarray], np.ndarray], ranked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A peak near the best of the `ranked` draws, from values alone, for a run that has compiled no gradient."""
    from scipy.optimize import differential_evolution

    population = _POPULATION_OF_FEW if ranked.shape[1] <= FEW_PARAMETERS else _POPULATION
    if len(ranked) < population:
        return ranked[0]
    return differential_evolution(
        lambda x: -np.nan_to_num(heights(x.T), nan=-1e30, neginf=-1e30),
        [(-5.0, 5.0)] * ranked.shape[1],
        init=ranked[:population],
        maxiter=_GENERATIONS,
        mutation=(0.3, 0.8),
        recombination=0.9,
        tol=0,
        atol=1e-3,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=rng,
    ).x


def substantial_modes(modes: list[Mode]) -> list[Mode]:
    """The modes that could hold a noticeable share of the posterior."""
    heaviest = max(mode.log_mass for mode in modes)
    return [mode for mode in modes if mode.log_mass > heaviest - _RIVAL_GAP]
