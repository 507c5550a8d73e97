"""The loop around every sampler: warm up, draw until the diagnostics pass, checkpoint, and fall back."""

import math
import time
from dataclasses import asdict, dataclass, field
from importlib import import_module

import numpy as np

from jaxcamf.errors import require_choice
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.diagnostics import Diagnostics
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Sampler, State

SAMPLERS = {
    "mixture": "independence.Independence",
    "nuts": "numpyro_nuts.NumpyroNuts",
    "blackjax-nuts": "blackjax_nuts.BlackjaxNuts",
    "chees": "chees.Chees",
    "mclmc": "mclmc.Mclmc",
    "smc": "smc.Smc",
    "emcee": "ensemble.Ensemble",
    "laplace": "approximate.Laplace",
    "svi": "approximate.Svi",
}
_AUTO = ("mixture", "nuts")
_FIRST_DRAWS = 100
_MOST_BLOCKS_A_ROUND = 40


def check_sampler(name: str) -> None:
    require_choice("--sampler", name, ("auto", *SAMPLERS))


def default_max_draws(ess: int) -> int:
    return max(40_000, 40 * ess)


@dataclass
class Status:
    """All of a run's progress that is not an array."""

    sampler: str
    blocks: int = 0
    block_length: int = 0
    evaluations: int = 0
    optimised: bool = False
    abandoned: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Draws:
    """Arrays by chain and draw. `faults` is empty if the run converged."""

    positions: np.ndarray
    records: np.ndarray
    diverging: np.ndarray
    diagnostics: Diagnostics
    faults: list[str]
    approximate: bool
    status: Status


def _load(name: str, run: Run) -> Sampler:
    module, class_name = SAMPLERS[name].split(".")
    return getattr(import_module(f"jaxcamf.sampling.samplers.{module}"), class_name)(run)


def sample(run: Run, name: str, max_draws: int | None = None, checkpoint: Checkpoint | None = None) -> Draws:
    """`max_draws` caps the stored draws of all chains together."""
    check_sampler(name)
    candidates = list(_AUTO) if name == "auto" else [name]
    saved = checkpoint.load() if checkpoint else None
    status, arrays = (Status(**saved[0]), saved[1]) if saved else (Status(candidates[0]), {})
    run.evaluations, run.optimised = status.evaluations, status.optimised
    while True:
        has_fallback = status.sampler != candidates[-1]
        attempt = _Attempt(run, status, arrays, checkpoint)
        outcome = attempt.finish(max_draws or default_max_draws(run.ess), has_fallback)
        if isinstance(outcome, Draws):
            return outcome
        status.abandoned.append(f"{status.sampler} was abandoned because {outcome}")
        status.sampler, status.blocks, arrays = candidates[candidates.index(status.sampler) + 1], 0, {}


class _Attempt:
    """One sampler's try. Each decision rests on stored arrays alone, so resuming changes none of them."""

    def __init__(self, run: Run, status: Status, arrays: State, checkpoint: Checkpoint | None) -> None:
        self.run, self.status, self.checkpoint = run, status, checkpoint
        self.sampler = _load(status.sampler, run)
        self.state = {key[6:]: value for key, value in arrays.items() if key.startswith("state_")}
        self.stored = {key: value for key, value in arrays.items() if not key.startswith("state_")}
        self.clock = self._working_time()

    def _working_time(self) -> float:
        return time.perf_counter() - self.run.executor.compile_seconds

    def _save(self, phase: str) -> None:
        status, now = self.status, self._working_time()
        status.seconds[phase], self.clock = status.seconds.get(phase, 0) + now - self.clock, now
        status.evaluations, status.optimised = self.run.evaluations, self.run.optimised
        if self.checkpoint:
            state = {f"state_{key}": value for key, value in self.state.items()}
            self.checkpoint.save(asdict(status), self.stored | state)

    def _draw(self, blocks: int, done: float, expected: float) -> None:
        parts = [self.stored] if self.stored else []
        for i in range(blocks):
            self.run.report(f"sampling with {self.status.sampler}", done + (expected - done) * i / blocks)
            self.state, block = self.sampler.advance(self.state, self.status.blocks)
            self.status.blocks, self.status.block_length = self.status.blocks + 1, block.positions.shape[1]
            records = self.run.records(block.positions) if block.records is None else block.records
            diverging = np.zeros(records.shape[:2], bool) if block.diverging is None else block.diverging
            parts.append({"positions": block.positions, "records": records, "diverging": diverging})
        self.stored = {key: np.concatenate([part[key] for part in parts], axis=1) for key in parts[0]}
        self._save("sampling")

    def finish(self, max_draws: int, has_fallback: bool) -> Draws | str:
        """The draws; or, if there is a fallback and this sampler fails, the reason."""
        run, sampler = self.run, self.sampler
        if not self.state:
            self.state = sampler.warm_up()
            self._save("warm_up")
        while True:
            if not self.stored:
                if has_fallback and (reason := sampler.hopeless(self.state, 0)):
                    return reason
                self._draw(1, 0, 0)
            chains, length = self.stored["diverging"].shape
            found = Diagnostics.of(self.stored["records"][..., 1 : 1 + run.target.dim], self.stored["diverging"])
            own_faults = sampler.faults(self.state)
            room = int((max_draws / chains - length) // self.status.block_length)
            if sampler.approximate or room < 1 or (found.reached(run.ess, run.r_hat) and not own_faults):
                break
            shortfall = max(run.ess / max(found.ess, 1), (found.r_hat - 1) / (run.r_hat - 1), 1) - 1
            if has_fallback and (reason := sampler.hopeless(self.state, shortfall)):
                return reason
            if (fresh := sampler.retuned(self.state, shortfall)) is not None:
                self.state, self.stored = fresh, {}
                self._save("warm_up")
                continue
            # Aim a little past the goal, but not far at once: an early estimate of the rate is rough.
            growth = min(1.1 * shortfall + 0.1, 1.5)
            blocks = math.ceil(max(growth * length, _FIRST_DRAWS - length) / self.status.block_length)
            blocks = min(blocks, room, _MOST_BLOCKS_A_ROUND)
            done = 0.95 / (1 + shortfall)
            self._draw(blocks, done, min(done * (1 + blocks * self.status.block_length / length), 0.95))
        faults = found.faults(run.ess, run.r_hat) + own_faults
        if faults and has_fallback:
            return " and ".join(faults)
        return Draws(
            **self.stored, diagnostics=found, faults=faults, approximate=sampler.approximate, status=self.status
        )
