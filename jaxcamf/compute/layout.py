"""How a caller describes its work to the executor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import jax

RowFunction = Callable[[Any, Any], Any]
"""f(shared, row). It is the key of the compiled code, so it must be defined once, at module level."""
Effort = Literal["full", "brief", "least"]
_MOST_TOGETHER = 256


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """Something hashable for compiled code to be specialised to."""

    value: Any


@dataclass(frozen=True)
class Layout:
    """How rows are divided between calls of compiled code. A call has a fixed size, so any count shares one program.

    Args:
        chunk: rows in a call, for each CPU device.
        batch: how many of those a CPU vectorises together. It divides `chunk`.
        effort: how much to optimise. `brief` is for gradients, and for code that runs for a second. `least` is
            for code that runs for an instant.
        together: rows in a call on accelerators, all of them together, as far as their memory allows.
    """

    chunk: int = 1
    batch: int = 1
    effort: Effort = "full"
    together: int | None = None

    def rows_for_a_thread(self, count: int, threads: int) -> int:
        """The rows that a call should take, of `count` in all: fewer than a chunk, if that keeps all threads busy."""
        share = max(-(-count // threads), self.chunk // 8)
        return min(share + -share % self.batch, self.chunk)

    def rows_on_accelerator(self, count: int, devices: int) -> int:
        """The rows in a call that each of some `devices` should take, of `count` in all, if it has the memory."""
        if self.together is not None:
            return -(-self.together // devices)
        if self.chunk > 1:
            return self.chunk
        # Powers of two keep the programs few.
        each = -(-count // devices)
        return min(1 << (each - 1).bit_length(), _MOST_TOGETHER)
