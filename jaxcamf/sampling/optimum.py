"""The posterior's modes, by BFGS from many starts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.errors import InputError
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import Record
from jaxcamf.sampling.bfgs import FLAT, Height, ascend
from jaxcamf.sampling.explored import FEW_PARAMETERS

_STARTS = 16
_MANY_PARAMETERS = 40
_BATCH = 8
"""Gradients that share one read of the weights."""
_MOST_STEPS = 600
_POPULATION = 128
_POPULATION_OF_FEW = 32
_GENERATIONS = 25
_MOST_DESCENTS = 4
_NEGLIGIBLE_GAIN = 0.01
_RIVAL_GAP = 8.0


def height(target: Target, row: tuple[Array, Array]) -> Height:
    """Of the density of the unconstrained parameters, or without the `jacobian` of the physical ones."""
    position, jacobian = row

    def value(u: Array) -> tuple[Array, Record]:
        record = target.record(u)
        physical = jnp.where(record.log_density > -jnp.inf, record.log_prob, -jnp.inf)
        return jnp.where(jacobian, record.log_density, physical), record

    (found, record), gradient = jax.value_and_grad(value, has_aux=True)(position)
    return Height(record, found, gradient)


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
        batch = min(target.batch, _BATCH, self.starts)
        self._layout = Layout(batch, batch, effort="brief", together=_STARTS)
        self._shift = 1e-3 if rough else 1e-4

    @property
    def starts(self) -> int:
        return _STARTS if self.target.dim <= _MANY_PARAMETERS else _STARTS // 8

    def prepare(self) -> None:
        self.executor.prepare(height, self.target, (np.zeros((1, self.target.dim)), np.ones(1, bool)), self._layout, 64)

    def at(self, points: np.ndarray, jacobian: bool = True) -> Height:
        """Records and gradients, for which no other code need then be compiled."""
        self.evaluations += len(points)
        return self.executor.map(height, self.target, (points, np.full(len(points), jacobian)), self._layout, 64)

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
            found = ascend(self.at, ends[going], steps)
            has_gained = found.value > values[going] + _NEGLIGIBLE_GAIN
            ends[going] = found.record.position
            values[going] = found.value
            going = going[has_gained & (np.abs(found.gradient).max(axis=1) > FLAT)]
            if not len(going):
                break
        return ends, values

    def modes(self, rng: np.random.Generator, known: Starts | None = None) -> list[Mode]:
        """The distinct ends of several descents, highest first."""
        candidates = rng.standard_normal((4 * self.starts, self.target.dim))
        if known is not None:
            candidates[:, known.columns] = np.resize(known.positions, (len(candidates), len(known.columns)))
        _, values, slopes = self.at(candidates)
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
        ends = ascend(partial(self.at, jacobian=False), starts, _MOST_STEPS)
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
