"""What the sampling loop asks of a sampler."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.run import Run

State = dict[str, np.ndarray]
"""Plain arrays, which is what a checkpoint can hold."""
BLOCK = 50
"""Steps of a gradient sampler in one call of compiled code: between calls come progress and Ctrl-C."""


class Block(NamedTuple):
    """Draws by chain and draw. The loop computes `records` if a sampler has none."""

    positions: np.ndarray
    diverging: np.ndarray | None = None
    records: np.ndarray | None = None


class Sampler(ABC):
    approximate: ClassVar[bool] = False

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def warm_up(self) -> State: ...

    @abstractmethod
    def advance(self, state: State, number: int) -> tuple[State, Block]:
        """Block `number` of the draws, which depends on the state, the seed and nothing else."""

    def faults(self, state: State) -> list[str]:
        """What this sampler's own diagnostics hold against its draws."""
        return []

    def retuned(self, state: State, shortfall: float) -> State | None:
        """A new start, if that beats going on for `shortfall` times as long again. Earlier draws are dropped."""
        return None

    def hopeless(self, state: State, shortfall: float) -> str | None:
        """Why another sampler should take over now, if one should."""
        return None


class Whitened(Target):
    """A target in coordinates where its covariance is about the identity: a dense mass matrix for any kernel."""

    target: Target
    mean: np.ndarray
    factor: np.ndarray

    @property
    def dim(self) -> int:
        return self.target.dim

    def log_density(self, u: Array) -> Array:
        return self.target.log_density(self.mean + self.factor @ u)


def whitened_start(run: Run, chains: int) -> State:
    """The pilot's mean and factor, and whitened positions drawn from it."""
    mean, factor = run.proposal.mixture.moments()
    points = np.resize(run.proposal.points, (chains, len(mean)))
    return {"mean": mean, "factor": factor, "position": np.linalg.solve(factor, (points - mean).T).T}


def whitened(run: Run, state: State) -> Whitened:
    return Whitened(run.placed, state["mean"], state["factor"])


def unwhitened(state: State, positions: np.ndarray) -> np.ndarray:
    return state["mean"] + positions @ state["factor"].T


def stored_mixture(state: State) -> Mixture:
    return Mixture(state["shares"], state["means"], state["factors"], state["dofs"])


def hamiltonian_block(step: Any, first: Any, key: Array) -> tuple[Array, Array, Array]:
    """`BLOCK` steps of a BlackJAX kernel: positions, divergences, and the number of integration steps."""

    def one(state: Any, step_key: Array) -> tuple[Any, tuple[Array, ...]]:
        state, info = step(step_key, state)
        return state, (state.position, info.is_divergent, info.num_integration_steps)

    positions, diverging, steps = jax.lax.scan(one, first, jax.random.split(key, BLOCK))[1]
    return positions, diverging, steps.sum()
