"""emcee's ensemble, through the same wrapper that users get, on the unconstrained parameters."""

import time
from functools import cached_property
from typing import NamedTuple

import emcee
import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.posterior.emcee_log_prob import EmceeLogProb
from jaxcamf.sampling.samplers.base import Block, Sampler

_THIN = 50
_KEPT = 10
_WARM_UP_BLOCKS = 4


class Walkers(NamedTuple):
    position: np.ndarray


class Ensemble(Sampler[Walkers]):
    """Each walker counts as a chain."""

    state_type = Walkers
    evaluations_a_draw = _THIN + 10

    @cached_property
    def _wrapper(self) -> EmceeLogProb:
        run = self.run
        device = next(x for x in run.executor.devices if x in x.client.local_devices())
        return EmceeLogProb(run.target, unconstrained=True, precision=run.executor.precision, device=device)

    def _log_prob(self, points: np.ndarray) -> np.ndarray:
        executor = self.run.executor
        self.run.evaluations += len(points)
        # A thread is worth starting only for a few milliseconds of work.
        parts = min(executor.threads, len(points)) if executor.on_cpu and self.run.target.batch == 1 else 1
        return np.concatenate(executor.in_threads(self._wrapper, np.array_split(points, parts)))

    def _compile(self, walkers: int) -> None:
        """The wrapper compiles for each number of points, outside the executor, which would not count that time."""
        started = time.perf_counter()
        for count in {walkers, walkers // 2, walkers - walkers // 2}:
            self._log_prob(np.zeros((count, self.run.target.dim)))
        self.run.executor.compile_seconds += time.perf_counter() - started

    def _walk(self, positions: np.ndarray, purpose: str, number: int) -> np.ndarray:
        walkers, dim = positions.shape
        # Differential evolution mixes several times faster than the stretch move in ten dimensions.
        moves = [(emcee.moves.DEMove(), 0.6), (emcee.moves.DEMove(gamma0=0.6 / dim**0.5), 0.4)]
        sampler = emcee.EnsembleSampler(walkers, dim, self._log_prob, moves=moves, vectorize=True)
        random_state = np.random.RandomState(self.run.keys(purpose, number, 1)[0]).get_state()
        start = emcee.State(positions, random_state=random_state)
        sampler.run_mcmc(start, _KEPT, thin_by=_THIN, skip_initial_state_check=True)
        return sampler.get_chain().swapaxes(0, 1)

    def warm_up(self) -> Walkers:
        run = self.run
        walkers = run.chains or max(32, 4 * (run.target.dim // 2 + 3))
        if walkers < 2 * run.target.dim + 2:
            raise InputError(f"--chains: emcee needs at least {2 * run.target.dim + 2} walkers for this model")
        self._compile(walkers)
        positions = run.starts(walkers)
        for number in range(_WARM_UP_BLOCKS):
            run.report("warming up emcee", number / _WARM_UP_BLOCKS)
            positions = self._walk(positions, "warm-up", number)[:, -1]
        return Walkers(positions)

    def advance(self, state: Walkers, number: int) -> tuple[Walkers, Block]:
        positions = self._walk(state.position, "emcee", number)
        return Walkers(positions[:, -1]), Block.of(self.run.records(positions))
