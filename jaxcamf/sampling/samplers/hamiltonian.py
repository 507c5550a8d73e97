"""What the gradient samplers share: a frame, a warm-up that refines it, and one compiled block of steps.

A library's own adaptation would compile the gradient a second and third time, which takes longer than the
warm-up. So the library makes the steps, and the frame and step size are set between blocks, from all chains at once.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxcamf.compute.executor import Layout, Static
from jaxcamf.sampling.diagnostics import MOST_DIVERGENT, Diagnostics
from jaxcamf.sampling.frame import Frame, Framed, blank_frame, first_frame, unconstrained, value_and_gradient
from jaxcamf.sampling.samplers.base import Block, Sampler
from jaxcamf.sampling.straightened import prepare_straightening

BLOCK = 25
"""Steps in one call of compiled code: between calls come progress and Ctrl-C."""
_MANY_GRADIENTS = 80_000
"""Full effort takes twice as long to compile, and makes a gradient up to a third faster. So many repay it."""
_WINDOWS = ((2, 3, 10), (3, 22), (3, 25, 22), (3, 25, 25, 22))
"""The blocks of steps from which each refinement of the frame is made."""
_SETTLING = (3, 7, 15, 25)
_ACCEPTANCE = 0.88
_SMOOTH_ACCEPTANCE = 0.78
"""The second is for a posterior on which none of the warm-up's longer steps diverges."""
_MAX_TREE_DEPTH = 10
_CAUTION = 0.6
_MOST_CAUTIONS = 5
"""If steps diverge their size is multiplied by the first, which raises the acceptance, up to so many times."""


class Chain(NamedTuple):
    position: Any
    log_density: Any
    gradient: Any


class Stats(NamedTuple):
    """Under ArviZ's names."""

    acceptance_rate: Any
    diverging: Any
    energy: Any
    n_steps: Any


class Tuning(NamedTuple):
    """`length` is that of a trajectory, for samplers that do not find their own. `step` counts a chain's steps."""

    step_size: Any
    length: Any
    step: Any
    max_tree_depth: Static


class HamiltonianState(NamedTuple):
    """`position` is by chain, in the frame. `acceptance` is the rate that the step size was set for.

    `cautions` counts how often it has been shrunk since.
    """

    frame: Frame
    position: np.ndarray
    step_size: np.ndarray
    length: np.ndarray
    acceptance: np.ndarray
    cautions: np.ndarray


class _Window(NamedTuple):
    """A stretch of the warm-up. `draws` are of all chains together."""

    state: HamiltonianState
    draws: Chain
    diverged: bool


Shared = tuple[Framed, Tuning, Array]
Step = Callable[[Framed, Tuning, Chain, Array], tuple[Chain, Stats]]


def block_of(step: Step, shared: Shared, row: tuple[Chain, Array]) -> tuple[Chain, Stats]:
    """Some steps of one chain. The rest of the `BLOCK` repeats the last, so that any number shares this code."""
    target, tuning, count = shared
    chain, key = row
    zero = jnp.zeros_like(chain.log_density)
    idle = Stats(zero, jnp.zeros((), bool), zero, zero)

    def one(chain: Chain, number: Array) -> tuple[Chain, tuple[Chain, Stats]]:
        def move() -> tuple[Chain, Stats]:
            moved, stats = step(
                target, tuning._replace(step=tuning.step + number), chain, jax.random.fold_in(key, number)
            )
            return moved, jax.tree.map(lambda x, like: jnp.asarray(x, like.dtype), stats, idle)

        moved, stats = jax.lax.cond(number < count, move, lambda: (chain, idle))
        return moved, (moved, stats)

    return jax.lax.scan(one, chain, jnp.arange(BLOCK))[1]


class Hamiltonian(Sampler[HamiltonianState]):
    state_type = HamiltonianState
    block: ClassVar[Any]
    gradients_per_step: ClassVar[int] = 1
    has_energy: ClassVar[bool] = True
    """Whether there is a Hamiltonian of the accepted state, which is what ArviZ takes `energy` for."""

    def chain_count(self) -> int:
        return self.run.chain_count()

    def first_length(self) -> float:
        return 2.5

    def length_for(self, mean: float) -> float:
        """The `length` that gives trajectories of that `mean` length."""
        return mean

    @property
    def _layout(self) -> Layout:
        expected_gradients = self.run.ess * self.run.target.dim**2 / 2 * self.gradients_per_step
        return Layout(effort="full" if expected_gradients > _MANY_GRADIENTS else "brief", together=self.chain_count())

    def _arguments(
        self, state: HamiltonianState, chains: Chain, count: int, purpose: str, number: int
    ) -> tuple[Any, Any]:
        depth = Static(self.run.settings.get("max_tree_depth", _MAX_TREE_DEPTH))
        tuning = Tuning(state.step_size, state.length, np.array(number * BLOCK), depth)
        keys = self.run.keys(purpose, number, len(state.position))
        return (Framed(self.run.placed, state.frame), tuning, np.array(count)), (chains, keys)

    def prepare(self) -> None:
        self.run.gradients.prepare()
        dim = self.run.target.dim
        one = np.ones(())
        points = np.zeros((self.chain_count(), dim))
        state = HamiltonianState(blank_frame(self.run), points, one, one, one, one)
        arguments = self._arguments(state, Chain(points, points[:, 0], points), 0, "", 0)
        self.run.executor.prepare(type(self).block, *arguments, self._layout)
        prepare_straightening(self.run)

    def _steps(self, state: HamiltonianState, count: int, purpose: str, number: int) -> tuple[Chain, Stats]:
        """By chain and step."""
        chains = Chain(state.position, *value_and_gradient(self.run, state.frame, state.position))
        arguments = self._arguments(state, chains, count, purpose, number)
        found = self.run.executor.map(type(self).block, *arguments, self._layout)
        path, stats = jax.tree.map(lambda x: x[:, :count], found)
        self.run.count_gradients(self.gradients_per_step * int(stats.n_steps.sum()))
        return jax.tree.map(lambda x: x.astype(float), path), stats

    def _tuned(self, state: HamiltonianState, counts: tuple[int, ...], purpose: str) -> _Window:
        """Blocks that each correct the step size."""
        paths = []
        diverged = False
        for number, count in enumerate(counts):
            path, stats = self._steps(state, count, purpose, number)
            # A leapfrog's energy error goes as the step squared, and the acceptance is 2Φ(−error).
            seen = np.clip(np.nan_to_num(stats.acceptance_rate).mean(), 0.02, 0.999)
            factor = np.sqrt(ndtri(state.acceptance / 2) / ndtri(seen / 2))
            state = state._replace(
                position=path.position[:, -1], step_size=state.step_size * np.clip(factor, 0.25, 1.6)
            )
            paths.append(path)
            diverged |= bool(stats.diverging.any())
        draws = jax.tree.map(lambda *x: np.concatenate([np.concatenate(y) for y in x]), *paths)
        return _Window(state, draws, diverged)

    def warm_up(self) -> HamiltonianState:
        run = self.run
        frame, position = first_frame(run, self.chain_count())
        step_size = np.array(0.4 * run.target.dim**-0.25)
        mean_length = run.settings.get("trajectory_length")
        length = np.array(self.first_length() if mean_length is None else self.length_for(mean_length))
        state = HamiltonianState(frame, position, step_size, length, np.array(0.75), np.array(0))
        for number, counts in enumerate(_WINDOWS):
            run.report("warming up", number / (len(_WINDOWS) + 1))
            state, draws, diverged = self._tuned(state, counts, f"window {number}")
            frame = state.frame.refined(draws.position, draws.gradient)
            state = state._replace(frame=frame, position=frame.whitened(state.frame.unwhitened(state.position)))
        if "target_accept" in run.settings:
            return self._held_at(state, run.settings["target_accept"])
        if not diverged:
            state, _, diverged = self._tuned(state._replace(acceptance=np.array(_SMOOTH_ACCEPTANCE)), (5, 20), "smooth")
        return self._made_safe(state) if diverged else state

    def _held_at(self, state: HamiltonianState, acceptance: float) -> HamiltonianState:
        """The user's choice stands, so no later divergence shortens the steps."""
        state = state._replace(acceptance=np.array(acceptance), cautions=np.array(_MOST_CAUTIONS))
        return self._tuned(state, _SETTLING, "settling").state

    def _made_safe(self, state: HamiltonianState) -> HamiltonianState:
        """It is cheaper to learn of divergences now than from draws that must then be dropped."""
        state = self._tuned(state._replace(acceptance=np.array(_ACCEPTANCE)), _SETTLING, "settling").state
        for number in range(_MOST_CAUTIONS - 2):
            diverged = []
            for block in (2 * number, 2 * number + 1):
                path, stats = self._steps(state, BLOCK, "trial", block)
                state = state._replace(position=path.position[:, -1])
                diverged.append(stats.diverging)
            share = np.mean(diverged)
            if share < MOST_DIVERGENT:
                break
            state = _more_cautious(state, 0.5 if share < 3 * MOST_DIVERGENT else 1)
        return state

    def advance(self, state: HamiltonianState, number: int) -> tuple[HamiltonianState, Block]:
        path, stats = self._steps(state, BLOCK, "draws", number)
        records = self.run.records(unconstrained(self.run, state.frame, path.position))
        named = stats._asdict() | {"step_size": np.full(stats.energy.shape, state.step_size)}
        if not self.has_energy:
            del named["energy"]
        return state._replace(position=path.position[:, -1]), Block.of(records, **named)

    def retuned(self, state: HamiltonianState, found: Diagnostics) -> HamiltonianState | None:
        too_many = found.divergent_share > 2 * MOST_DIVERGENT
        return _more_cautious(state) if too_many and state.cautions < _MOST_CAUTIONS else None

    def adjusted(self, state: HamiltonianState, stats: dict[str, np.ndarray]) -> HamiltonianState:
        current = stats["diverging"][stats["step_size"] == state.step_size] if "step_size" in stats else np.zeros(1)
        near_the_limit = current.sum() > 3 and current.mean() > 0.6 * MOST_DIVERGENT
        return _more_cautious(state, 0.5) if near_the_limit and state.cautions < _MOST_CAUTIONS else state


def _more_cautious(state: HamiltonianState, times: float = 1.0) -> HamiltonianState:
    return state._replace(step_size=_CAUTION**times * state.step_size, cautions=state.cautions + times)
