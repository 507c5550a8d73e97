"""How many rows an accelerator's memory holds at once."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcamf.compute.devices import gathered

SHARE_FOR_A_CALL = 0.25
"""The rest is for the arrays of the fit and its checks, and for the user's own."""
_IF_UNKNOWN = 4 * 2**30


def call_memory(devices: Sequence[Any]) -> int:
    """The bytes that one call may use on each of `devices`. The processes that they belong to all call this."""
    own = [device for device in devices if device.process_index == jax.process_index()]
    limit = min((device.memory_stats() or {}).get("bytes_limit", _IF_UNKNOWN) for device in own)
    if len(own) < len(devices):
        # All must compile the same program.
        limit = gathered(np.array(limit)).min()
    return int(SHARE_FOR_A_CALL * limit)


def scratch_bytes(compiled: Any) -> int:
    """What a call of a compiled function needs on each device besides its arguments, by XLA's own account."""
    usage = compiled.memory_analysis()
    return 0 if usage is None else usage.temp_size_in_bytes + usage.output_size_in_bytes


def rows_within(memory: int, wanted: int, bytes_a_row: float) -> int:
    """`wanted` rows if `memory` bytes hold them; otherwise the largest power of two that fits, and at least 1."""
    room = int(memory / max(bytes_a_row, 1))
    return wanted if room >= wanted else 1 << max(room.bit_length() - 1, 0)
