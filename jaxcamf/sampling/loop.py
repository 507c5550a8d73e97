"""The loop around every sampler: warm up, draw until the diagnostics pass, checkpoint, and fall back."""

import math
import time
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.model.special import INCALCULABLE
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import Record
from jaxcamf.sampling.checkpoint import Arrays, Checkpoint, flattened, restored
from jaxcamf.sampling.diagnostics import MOST_DIVERGENT, Diagnostics
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Block, Sampler

SAMPLERS = {
    "mixture": "independence.Independence",
    "nuts": "numpyro_nuts.NumpyroNuts",
    "tabulated": "tabulated.Tabulated",
    "blackjax-nuts": "blackjax_nuts.BlackjaxNuts",
    "chees": "chees.Chees",
    "mclmc": "mclmc.Mclmc",
    "smc": "smc.Smc",
    "emcee": "ensemble.Ensemble",
    "laplace": "approximate.Laplace",
    "svi": "approximate.Svi",
}
_FIRST_DRAWS = 100
_MOST_BLOCKS_A_ROUND = 40
_LEAST_A_CHAIN = 10
_LONGEST_ON_GPU = 2500
_EVALUATIONS_TO_WARM_UP = 25_000
"""For each chain."""


def check_sampler(name: str) -> None:
    require_choice("--sampler", name, ("auto", *SAMPLERS))


def check_room(chains: int | None, max_draws: int | None) -> None:
    if chains and max_draws and max_draws < _LEAST_A_CHAIN * chains:
        raise InputError(f"--max-draws {max_draws} leaves under {_LEAST_A_CHAIN} draws for each of --chains {chains}")


@dataclass
class Status:
    """All of a run's progress that is not an array. Runs begun under format 1 ask nothing of their `tails`."""

    sampler: str
    blocks: int = 0
    block_length: int = 0
    evaluations: int = 0
    optimised: bool = False
    tails: bool = True
    abandoned: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Draws:
    """By chain and draw. `faults` is empty if the run converged. `peak` is the sampler's own, if it has one."""

    records: Record
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    faults: list[str]
    approximate: bool
    status: Status
    max_draws: int
    peak: np.ndarray | None = None


def reason_against(name: str, target: Target) -> str | None:
    """Why that sampler cannot be used on this posterior, if it cannot."""
    if name == "mclmc" and target.dim == 1:
        return "its steps turn at a fixed speed, which needs two or more free parameters; use nuts or mixture"
    if name != "tabulated":
        return None
    if (axes := target.table_axes) is None:
        return "it needs a fit to several groups, with no prior from NumPyro or for one group alone"
    if not axes.is_affordable:
        nodes = math.prod(axes.shape())
        return f"each group depends on {len(axes.shape())} parameters, and a table of those would need {nodes} nodes"
    return None


def check_suits(name: str, target: Target) -> None:
    check_sampler(name)
    if reason := reason_against(name, target):
        raise InputError(f"--sampler {name} cannot be used: {reason}")


def _candidates(run: Run, name: str) -> list[str]:
    target = run.target
    check_suits(name, target)
    if name != "auto":
        return [name]
    if target.has_few_parameters:
        return ["mixture", "nuts"]
    return ["nuts"] if reason_against("tabulated", target) else ["tabulated", "nuts"]


def _load(name: str, run: Run) -> Sampler[Any]:
    module, class_name = SAMPLERS[name].split(".")
    return getattr(import_module(f"jaxcamf.sampling.samplers.{module}"), class_name)(run)


def prepare(run: Run, name: str) -> None:
    """Start compiling what the first sampler will need. Its library is imported meanwhile."""
    first = _candidates(run, name)[0]
    run.prepare_values()
    _load(first, run).prepare()


def _usual_cap(run: Run) -> int:
    cap = max(40_000, 40 * run.ess, 100 * (run.chains or 0))
    if run.executor.on_cpu:
        return cap
    # R-hat needs long chains however many there are, and a GPU runs many.
    return max(cap, _LONGEST_ON_GPU * min(run.chain_count(), 128))


def sample(run: Run, name: str, max_draws: int | None = None, checkpoint: Checkpoint | None = None) -> Draws:
    """`max_draws` caps the stored draws of all chains together, and so sets the budget of evaluations.

    That is counted, and not timed, so that a resumed run repeats an unbroken one.
    """
    candidates = _candidates(run, name)
    saved = checkpoint.load() if checkpoint else None
    status, arrays = (Status(**saved[0]), saved[1]) if saved else (Status(candidates[0]), {})
    run.evaluations = status.evaluations
    run.optimised = status.optimised
    max_draws = max_draws or _usual_cap(run)

    while True:
        turn = _Turn(run, status, arrays, checkpoint, max_draws)
        outcome = turn.finish(has_fallback=status.sampler != candidates[-1])
        if isinstance(outcome, Draws):
            return outcome
        status.abandoned.append(f"{status.sampler} was abandoned because {outcome}")
        run.learnt = turn.sampler.rough_draws(turn.state)
        status.sampler = candidates[-1]
        status.blocks = 0
        arrays = {}


class _Turn:
    """One sampler's turn. Each decision rests on stored arrays alone, so resuming changes none of them."""

    def __init__(self, run: Run, status: Status, arrays: Arrays, checkpoint: Checkpoint | None, max_draws: int) -> None:
        self.run = run
        self.status = status
        self.checkpoint = checkpoint
        self.stored: Block | None = restored(Block, arrays, "draws") if "draws.stats.diverging" in arrays else None
        if self.stored is not None and status.sampler != "mixture":
            # A run may be resumed on another number of cores.
            run.chains = len(self.stored.records.log_prob)
        self.sampler = _load(status.sampler, run)
        self.max_draws = max_draws
        self.budget = _EVALUATIONS_TO_WARM_UP * run.chain_count() + self.sampler.evaluations_a_draw * max_draws
        warmed_up = any(key.startswith("state.") for key in arrays)
        self.state = restored(self.sampler.state_type, arrays, "state") if warmed_up else None
        self.clock = self._working_time()

    @property
    def _is_spent(self) -> bool:
        return self.run.evaluations >= self.budget

    def _working_time(self) -> float:
        return time.perf_counter() - self.run.executor.compile_seconds

    def _save(self, phase: str) -> None:
        status = self.status
        now = self._working_time()
        status.seconds[phase] = status.seconds.get(phase, 0) + now - self.clock
        if self.stored is None:
            # Draws that were dropped have only served to warm up.
            status.seconds["warm_up"] += status.seconds.pop("sampling", 0)
            self.run.calls_in_warm_up = self.run.calls
        status.evaluations = self.run.evaluations
        status.optimised = self.run.optimised
        self.clock = now
        if self.checkpoint:
            draws = {} if self.stored is None else flattened(self.stored, "draws")
            self.checkpoint.save(asdict(status), flattened(self.state, "state") | draws)

    def _draw(self, blocks: int, done: float, expected: float) -> Block:
        parts = [] if self.stored is None else [self.stored]
        for i in range(blocks):
            self.run.report(f"sampling with {self.status.sampler}", done + (expected - done) * i / blocks)
            self.state, block = self.sampler.advance(self.state, self.status.blocks)
            self.status.blocks += 1
            self.status.block_length = block.stats["diverging"].shape[1]
            parts.append(block)
            if self._is_spent:
                break
        self.stored = stored = Block.joined(parts)
        self._save("sampling")
        return stored

    def _diagnose(self, stored: Block) -> Diagnostics:
        found = Diagnostics.of(stored.records.theta, stored.stats["diverging"], self.run.target.names)
        return found if self.status.tails else replace(found, tail_ess=found.ess)

    def _draw_more(self, shortfall: float, length: int, room: int) -> None:
        # Aim a little past the goal, but not far at once: an early estimate of the rate is rough.
        growth = min(0.7 * shortfall + 0.08, 1.0)
        blocks = math.ceil(max(growth * length, _FIRST_DRAWS - length) / self.status.block_length)
        blocks = min(blocks, room, _MOST_BLOCKS_A_ROUND)
        done = 0.95 / (1 + shortfall)
        self._draw(blocks, done, min(done * (1 + blocks * self.status.block_length / length), 0.95))

    def finish(self, has_fallback: bool) -> Draws | str:
        """The draws; or, if there is a fallback and this sampler fails, the reason."""
        run = self.run
        sampler = self.sampler
        if self.state is None:
            if self.status.abandoned:
                sampler.prepare()
            self.state = sampler.warm_up()
            self._save("warm_up")

        while True:
            if self.stored is None and has_fallback and (reason := sampler.reason_to_give_up(self.state, None)):
                return reason
            stored = self.stored or self._draw(1, 0, 0)
            found = self._diagnose(stored)
            faults = found.faults(run.ess, run.r_hat) + sampler.faults(self.state)
            chains, length = stored.stats["diverging"].shape
            room = int((self.max_draws / chains - length) // self.status.block_length)
            if sampler.approximate or room < 1 or self._is_spent or not faults:
                break
            if has_fallback and (reason := sampler.reason_to_give_up(self.state, found)):
                return reason

            shortfall = found.shortfall(run.ess, run.r_hat)
            judged = length >= _FIRST_DRAWS or not shortfall
            if judged and (fresh := sampler.retuned(self.state, found)) is not None:
                self.state = fresh
                self.stored = None
                self._save("warm_up")
                continue
            self.state = sampler.adjusted(self.state, stored.stats)
            # A few divergences too many are outnumbered by the more cautious steps that follow.
            if not (shortfall or sampler.faults(self.state) or found.divergent_share < 2 * MOST_DIVERGENT):
                break
            self._draw_more(shortfall, length, room)
        if np.median(stored.records.log_prob) < INCALCULABLE / 2:
            # Chains mix well on that plateau, so no diagnostic would show it.
            faults = [*faults, "ln L could not be computed at these draws; try --precision 64"]
        if faults and self._is_spent:
            faults.append(f"it spent its budget of {self.budget:,.0f} evaluations")
        elif faults and has_fallback and not (room < 1 and sampler.only_lacks_draws(self.state)):
            return " and ".join(faults)
        return Draws(*stored, found, faults, sampler.approximate, self.status, self.max_draws, sampler.peak(self.state))
