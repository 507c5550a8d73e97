"""NUTS on a table of the likelihood, made exact by the likelihood itself.

A trajectory's gradients all come from the table, and only its end is evaluated exactly. The chain then stays at each
end for a time in proportion to the exact density over the table's. That is the importance Markov chain of
`independence`, whose draws are exact wherever the table lets it go. A table that is poor there, or at any mode that the
optimiser found, is abandoned.
"""

import math
from typing import ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxcamf.posterior.likelihood_table import LikelihoodTable, Tabulated
from jaxcamf.sampling.diagnostics import Diagnostics, alarming_pareto_k
from jaxcamf.sampling.frame import Frame, Framed
from jaxcamf.sampling.optimum import substantial_modes
from jaxcamf.sampling.proposal import efficiency_of
from jaxcamf.sampling.run import Run, likelihood_terms
from jaxcamf.sampling.samplers.base import Block, Sampler
from jaxcamf.sampling.samplers.hamiltonian import BLOCK, Chain, HamiltonianState
from jaxcamf.sampling.samplers.independence import LONGEST_STAY, NEGLIGIBLE, visits
from jaxcamf.sampling.samplers.numpyro_nuts import NumpyroNuts
from jaxcamf.sampling.straightened import LAYOUT, StraightenedRun, across_ridges, anchor_at_peak

T = TypeVar("T")
_LOST_MODE = "the table of ln L misses a mode of the posterior"
_DRAWS = 45
"""Of each chain in a block. Two blocks of steps nearly always last that long."""
_FEW_MORE = 6
_MOST_ROUNDS = 40
_LEAST_EFFICIENCY = 0.4
_ENOUGH_WEIGHTS = 2000
_MOST_TOO_LOW = 2.0
"""In ln L, at a mode."""
_STEP = 1e-3


def _value(target: Tabulated, u: Array) -> Array:
    return target.log_density(u)


def _value_and_gradient(target: Framed, z: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(target.log_density)(z)


class _NutsOnTable(NumpyroNuts):
    gradients_per_step: ClassVar[int] = 0
    """None is of the likelihood itself."""
    always_careful: ClassVar[bool] = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.table = run.target.table_axes.blank()

    def prepare_records(self) -> None:
        StraightenedRun(self.run, self.run.target.bijector().blank_packed()).prepare()

    def framed(self, frame: Frame) -> Framed:
        return Framed(Tabulated.of(self.run.target, self.table), frame)

    def value_and_gradient(self, frame: Frame, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.run.executor.map(_value_and_gradient, self.framed(frame), z, LAYOUT, 64)


class Ends(NamedTuple):
    """Of trajectories, by chain and step. `path` is in the frame. A chain stays for exp(`log_weight`)."""

    path: Chain
    draws: Block
    log_weight: np.ndarray

    def at(self, steps: np.ndarray) -> "Ends":
        """`steps` are by chain too."""
        return jax.tree.map(lambda x: x[np.arange(len(steps))[:, None], steps], self)


class TabulatedState(NamedTuple):
    """`present` is where each chain is, with the weight that it has not yet spent. A draw spends `log_unit`.

    Of `nuts`, only the frame and the tuning still count after the warm-up.
    """

    table: LikelihoodTable
    nuts: HamiltonianState
    present: Ends
    log_unit: np.ndarray
    log_weights: np.ndarray
    loses_a_mode: np.ndarray


class TabulatedNuts(Sampler[TabulatedState]):
    state_type = TabulatedState

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.nuts = _NutsOnTable(run)

    def prepare(self) -> None:
        self.nuts.prepare()

    def _table(self) -> LikelihoodTable:
        run = self.run
        mode = run.modes[0]
        steps = np.concatenate([np.zeros((1, run.target.dim)), _STEP * np.linalg.cholesky(mode.covariance).T])
        thetas = StraightenedRun(run, anchor_at_peak(run)).thetas(across_ridges(run, mode.position + steps))
        sd = np.linalg.norm(thetas[1:] - thetas[0], axis=0) / _STEP

        def by_group(rows: np.ndarray) -> np.ndarray:
            run.report("tabulating the likelihood", 0)
            run.evaluations += len(rows)
            return run.executor.map(likelihood_terms, run.placed, rows, run.layout).by_group

        return run.target.table_axes.filled(thetas[0], sd, by_group)

    def _loses_a_mode(self) -> np.ndarray:
        """The weights cannot show it: no chain goes where the table is far too low."""
        run = self.run
        modes = [run.modes[0], *(mode for mode in substantial_modes(run.modes) if mode is not run.modes[0])]
        if len(modes) == 1:
            return np.array(False)
        positions = np.array([mode.position for mode in modes])
        tabulated = run.executor.map(_value, Tabulated.of(run.target, self.nuts.table), positions, LAYOUT, 64)
        too_low = np.array([mode.log_density for mode in modes]) - tabulated
        return np.array(np.max(too_low) > too_low[0] + _MOST_TOO_LOW)

    def _ends(self, chains: Chain, nuts: HamiltonianState, counts: list[int], purpose: str, number: int) -> Ends:
        """Of some blocks of steps."""
        blocks = []
        for index, count in enumerate(counts):
            blocks.append(self.nuts.steps_from(chains, nuts, count, f"{purpose} {index}", number))
            chains = _last(blocks[-1][0])
        path, stats = _end_to_end(blocks)
        records = StraightenedRun(self.run, nuts.frame.anchor).records(nuts.frame.unwhitened(path.position))
        named = stats._asdict() | {"step_size": np.full(stats.energy.shape, nuts.step_size)}
        log_weight = np.nan_to_num(records.log_density - path.log_density, nan=-np.inf, neginf=-np.inf)
        return Ends(path, Block.of(records, **named), log_weight)

    def warm_up(self) -> TabulatedState:
        self.nuts.table = self._table()
        nuts = self.nuts.warm_up()
        chains = Chain(nuts.position, *self.nuts.value_and_gradient(nuts.frame, nuts.position))
        pilot = self._ends(chains, nuts, [BLOCK], "pilot", 0)
        rng = self.run.rng("start")
        # Gumbel noise on the log weights picks by weight.
        present = pilot.at(np.argmax(pilot.log_weight + rng.gumbel(size=pilot.log_weight.shape), axis=1)[:, None])
        present = present._replace(log_weight=present.log_weight - rng.exponential(size=present.log_weight.shape))
        log_weights = pilot.log_weight.ravel()
        log_unit = np.nan_to_num(np.logaddexp.reduce(log_weights) - math.log(len(log_weights)), neginf=0)
        return TabulatedState(self.nuts.table, nuts, present, np.array(log_unit), log_weights, self._loses_a_mode())

    def advance(self, state: TabulatedState, number: int) -> tuple[TabulatedState, Block]:
        self.nuts.table = state.table
        ends = state.present
        counts = [BLOCK, BLOCK]
        for round_ in range(_MOST_ROUNDS):
            ends = _end_to_end([ends, self._ends(_last(ends.path), state.nuts, counts, f"draws {round_}", number)])
            stays = np.exp(np.minimum(ends.log_weight - state.log_unit, LONGEST_STAY))
            short = stays.sum(axis=1) <= _DRAWS
            if not short.any():
                break
            counts = [min(_FEW_MORE * (round_ + 1), BLOCK)]
        else:
            # Those chains have found a part of the table that is false. They stay put, which the diagnostics report.
            stays[short, 0] += _DRAWS + 1
        visited, left = (np.concatenate(x) for x in zip(*(visits(own, 1, _DRAWS) for own in stays), strict=True))
        # The steps past a chain's last draw are dropped. It goes on from that draw, which is all that they rest on.
        present = ends.at(visited[:, -1:])._replace(log_weight=np.log(left)[:, None] + state.log_unit)
        state = state._replace(present=present, log_weights=np.append(state.log_weights, ends.log_weight[:, 1:]))
        return state, ends.at(visited).draws

    def faults(self, state: TabulatedState) -> list[str]:
        if state.loses_a_mode:
            return [_LOST_MODE]
        k = alarming_pareto_k(state.log_weights, NEGLIGIBLE / self.run.ess**0.5)
        return [] if k is None else [f"the table of ln L misses part of the posterior (Pareto k = {k:.2f})"]

    def retuned(self, state: TabulatedState, found: Diagnostics) -> TabulatedState | None:
        nuts = self.nuts.retuned(state.nuts, found)
        return None if nuts is None else state._replace(nuts=nuts)

    def adjusted(self, state: TabulatedState, stats: dict[str, np.ndarray]) -> TabulatedState:
        return state._replace(nuts=self.nuts.adjusted(state.nuts, stats))

    def reason_to_give_up(self, state: TabulatedState, found: Diagnostics | None) -> str | None:
        if (efficiency := efficiency_of(state.log_weights)) < _LEAST_EFFICIENCY:
            return f"only {efficiency:.0%} of the draws from its table were effective"
        faults = self.faults(state) if state.loses_a_mode or len(state.log_weights) > _ENOUGH_WEIGHTS else []
        return faults[0] if faults else None

    def only_lacks_draws(self, state: TabulatedState) -> bool:
        return not self.faults(state) and efficiency_of(state.log_weights) >= _LEAST_EFFICIENCY


def _last(path: Chain) -> Chain:
    return Chain(*(x[:, -1] for x in path))


def _end_to_end(parts: list[T]) -> T:
    """Along the steps."""
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts)
