"""Arrays on their devices: what is shared goes whole to each, and rows are split as their memory allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding

from jaxcamf.compute.devices import gathered

SHARE_FOR_A_CALL = 0.25
"""The rest is for the arrays of the fit and its checks, and for the user's own."""
_IF_UNKNOWN = 4 * 2**30
_WHOLE = PartitionSpec()
_SPLIT = PartitionSpec("rows")


class Chunk(NamedTuple):
    """The `rows` of one call. Those that are wanted come first, and the rest only fill it."""

    rows: Any
    is_wanted: Any


def row_count(rows: Any) -> int:
    """The length of the first axis of a pytree's arrays."""
    return len(jax.tree.leaves(rows)[0])


def in_precision(leaf: Any, by_row: bool, bits: int) -> np.ndarray:
    """A NumPy array whose floats or integers have that many `bits`. `by_row` says that it is not shared."""
    leaf = np.asarray(leaf)
    # Shared float32 arrays are large ones that were made so to save memory.
    if leaf.dtype.kind in "fi" and (by_row or leaf.dtype != np.float32):
        return leaf.astype(f"{leaf.dtype.kind}{bits // 8}", copy=False)
    return leaf


def in_chunks(rows: Any, wanted: int, size: int, bits: int) -> list[Chunk]:
    """So many `wanted` rows at a time, filled up to `size` with the last of them."""
    count = row_count(rows)
    rows = jax.tree.map(lambda x: in_precision(x, True, bits), rows)
    chunks = []
    for start in range(0, count, wanted):
        index = np.arange(start, start + size)
        stop = min(start + wanted, count)
        filled = np.minimum(index, stop - 1)
        chunks.append(Chunk(jax.tree.map(itemgetter(filled), rows), index < stop))
    return chunks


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


@dataclass(frozen=True)
class Placement:
    """`devices` may belong to several processes. The methods must be called in JAX's precision for their `bits`."""

    devices: tuple[Any, ...]

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("rows",))

    def _sharding(self, by_row: bool) -> Sharding:
        if len(self.devices) == 1:
            return make_single_device_sharding(self.devices[0])
        return NamedSharding(self._mesh, _SPLIT if by_row else _WHOLE)

    def _placed(self, arrays: Any, by_row: bool) -> Any:
        """A pytree of NumPy arrays. One call for all of them takes much less time than one for each."""
        if len(self.devices) == 1:
            return jax.device_put(arrays, self.devices[0])
        sharding = self._sharding(by_row)
        return jax.tree.map(lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays)

    def whole(self, shared: Any, bits: int) -> Any:
        """A pytree on every device. JAX's arrays are taken to be there already."""
        leaves, structure = jax.tree.flatten(shared)
        on_host = {i: in_precision(x, False, bits) for i, x in enumerate(leaves) if not isinstance(x, jax.Array)}
        placed = self._placed(on_host, False) if on_host else {}
        return jax.tree.unflatten(structure, [placed.get(i, leaf) for i, leaf in enumerate(leaves)])

    def placed(self, chunk: Chunk) -> Chunk:
        """Each device gets its own rows."""
        return self._placed(chunk, True)

    def shapes(self, shared: Any, row: Any, each: int) -> tuple[Any, Any]:
        """What code is compiled for: `shared`, and a chunk of `each` rows like `row` for every device."""
        size = each * len(self.devices)
        whole = self._sharding(False)
        split = self._sharding(True)
        return (
            jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=whole), shared),
            jax.tree.map(
                lambda x: jax.ShapeDtypeStruct((size, *x.shape), x.dtype, sharding=split), Chunk(row, np.True_)
            ),
        )

    def jitted(self, function: Callable[[Any, Any], Any]) -> Any:
        """f(shared, rows), with each device taking its own rows and every process getting all the results."""
        if len(self.devices) == 1:
            return jax.jit(function)
        sharded = jax.shard_map(function, mesh=self._mesh, in_specs=(_WHOLE, _SPLIT), out_specs=_SPLIT, check_vma=False)
        return jax.jit(sharded, out_shardings=self._sharding(False))
