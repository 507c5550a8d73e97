"""One timed run of a sampler, and what it paid to reach a target."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcamf.sampling.diagnostics import MOST_R_HAT, Diagnostics
from jaxcamf.sampling.run import Calls

_SHORTEST = 25
_GROWTH = 1.05
"""The lengths at which chains are tried start at the first, and grow by the second."""


class Clocks(NamedTuple):
    """Seconds by the wall, and on all cores together, with those of child processes that have ended."""

    wall: float
    cpu: float

    @classmethod
    def now(cls) -> "Clocks":
        used = os.times()
        return cls(time.perf_counter(), time.process_time() + used.children_user + used.children_system)

    def elapsed(self) -> "Clocks":
        now = Clocks.now()
        return Clocks(now.wall - self.wall, now.cpu - self.cpu)


@dataclass(frozen=True)
class TimedRun:
    """`theta` is by chain, draw and parameter. What a sampler does not tell is NaN.

    `block` is the number of draws that a chain makes at once, so that it could stop only at a multiple of that.
    `has_faults` says that the sampler's own checks failed.
    """

    theta: np.ndarray
    diverging: np.ndarray | None
    total: Clocks
    warm_up_s: float
    sampling_s: float
    calls: Calls
    calls_in_warm_up: Calls
    block: int = 1
    approximate: bool = False
    has_faults: bool = False

    def _diagnostics(self, length: int, names: Sequence[str]) -> Diagnostics:
        diverging = np.zeros(1) if self.diverging is None else self.diverging[:, :length]
        return Diagnostics.of(self.theta[:, :length], diverging, names)

    def _fraction_needed(self, ess: int, names: Sequence[str]) -> float:
        """Of the draws of a run that converged: the shortest start of its chains that would have."""
        whole = self.theta.shape[1]
        length = self.block * math.ceil(_SHORTEST / self.block)
        while length < whole and self._diagnostics(length, names).faults(ess, MOST_R_HAT):
            length = self.block * math.ceil(_GROWTH * length / self.block)
        return min(length / whole, 1.0)

    def costs(self, ess: int, names: Sequence[str]) -> dict[str, Any]:
        """Its row of a benchmark to `ess` effective draws. A target that it never reached takes an infinite time."""
        found = self._diagnostics(self.theta.shape[1], names)
        converged = not (self.approximate or self.has_faults or found.faults(ess, MOST_R_HAT))
        fraction = self._fraction_needed(ess, names) if converged else 1.0

        # A run pays for all of its warm-up and for the draws that it needed, and gets no credit for more.
        seconds = self.warm_up_s + fraction * self.sampling_s
        values, gradients = (
            warm_up + fraction * (whole - warm_up)
            for whole, warm_up in zip(self.calls, self.calls_in_warm_up, strict=True)
        )
        bulk = min(found.ess, ess)
        tail = min(found.tail_ess, ess)
        credited = max(min(bulk, tail), 1)
        compile_s = max(self.total.wall - self.warm_up_s - self.sampling_s, 0.0)
        return {
            "status": "approximate" if self.approximate else "converged" if converged else "not converged",
            "compile_s": compile_s,
            "warm_up_s": self.warm_up_s,
            "sampling_s": self.sampling_s,
            "total_s": self.total.wall,
            "cpu_s": self.total.cpu,
            "time_to_target_s": seconds if converged else math.inf,
            "time_to_target_with_compile_s": compile_s + seconds if converged else math.inf,
            "value_calls": self.calls.values,
            "gradient_calls": self.calls.gradients,
            "evaluations": self.calls.values + self.calls.gradients,
            "ess_bulk": found.ess,
            "ess_tail": found.tail_ess,
            "bulk_per_s": bulk / seconds,
            "tail_per_s": tail / seconds,
            "values_per_ess": values / credited,
            "gradients_per_ess": gradients / credited,
            "bulk_per_evaluation": bulk / max(values + gradients, 1),
            "tail_per_evaluation": tail / max(values + gradients, 1),
            "r_hat": found.r_hat,
            "divergences": math.nan if self.diverging is None else int(self.diverging.sum()),
        }
