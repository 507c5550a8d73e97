"""What the sampling loop asks of a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from jaxcamf.posterior.record import Record
from jaxcamf.sampling.diagnostics import Diagnostics
from jaxcamf.sampling.run import Run

State = TypeVar("State")
"""A named tuple of arrays, or of such tuples, which is what a checkpoint can hold."""


class Block(NamedTuple):
    """Draws by chain and draw. `stats` are under ArviZ's names, and always have `diverging`."""

    records: Record
    stats: dict[str, np.ndarray]

    @classmethod
    def of(cls, records: Record, **stats: np.ndarray) -> "Block":
        return cls(records, {"diverging": np.zeros(records.log_prob.shape, bool)} | stats)

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """End to end. Draws from a checkpoint of format 1 lack most statistics, which are then NaN."""
        blank: dict[str, Any] = dict.fromkeys(blocks[-1].stats, np.nan)
        whole = [x._replace(stats=blank | x.stats) for x in blocks]
        stats = {
            name: np.hstack([np.broadcast_to(x.stats[name], x.records.log_prob.shape) for x in whole]) for name in blank
        }
        return cls(Record(*(np.concatenate(x, axis=1) for x in zip(*(b.records for b in blocks), strict=True))), stats)


class Sampler(ABC, Generic[State]):
    approximate: ClassVar[bool] = False
    state_type: ClassVar[Any]
    evaluations_a_draw: ClassVar[int] = 25
    """What a run's budget allows for each draw that it may store. NUTS mostly needs under ten."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def prepare(self) -> None:
        """Start compiling what `warm_up` and `advance` will need, besides the run's values."""
        self.run.prepare_modes()

    @abstractmethod
    def warm_up(self) -> State: ...

    @abstractmethod
    def advance(self, state: State, number: int) -> tuple[State, Block]:
        """Block `number` of the draws, which depends on the state, the seed and nothing else."""

    def faults(self, state: State) -> list[str]:
        """What this sampler's own diagnostics hold against its draws."""
        return []

    def retuned(self, state: State, found: Diagnostics) -> State | None:
        """A new start, if that beats going on from draws like these. Earlier draws are then dropped."""
        return None

    def adjusted(self, state: State, stats: dict[str, np.ndarray]) -> State:
        """A small change for the draws to come, after which the earlier ones still count."""
        return state

    def reason_to_give_up(self, state: State, found: Diagnostics | None) -> str | None:
        """Why another sampler should take over now, if one should. `found` is None before the first draw."""
        return None

    def only_lacks_draws(self, state: State) -> bool:
        """At the cap on draws: whether another sampler would need as many, so that it is no use starting one."""
        return False

    def peak(self, state: State) -> np.ndarray | None:
        """The unconstrained position of the best fit, from a sampler that finds one without the optimiser."""
        return None

    def rough_draws(self, state: State) -> np.ndarray | None:
        """Unconstrained positions spread over the posterior, for the sampler that takes over."""
        return None
