"""Where compiled code runs: threads on one CPU device, or shards over several devices and machines."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcamf.compute.chores import results_of
from jaxcamf.compute.cores import core_count
from jaxcamf.compute.devices import local_devices
from jaxcamf.compute.interpreter import Interpreted, Unsupported

RowFunction = Callable[[Any, Any], Any]
"""f(shared, row). It is the key of the compiled code, so it must be defined once, at module level."""
_CPU_TUNING = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    # A gradient is mostly sums over the grid, which vectorise only if their terms may be reordered.
    # Reordering is all that is allowed: NaN, infinity, division and functions keep their exact meaning.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_enable_fast_math": True,
    **{f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")},
}
_WITH_BARRIERS = _CPU_TUNING | {"xla_disable_hlo_passes": "tree_reduction_rewriter,cse_barrier_expander"}
"""XLA would drop optimisation barriers before it fuses, and then copy what they guard into every loop."""
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
"""They compile in half the time. A gradient then runs nearly as fast, but a batch of values a third as fast."""
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_BRIEF = [_WITH_BARRIERS | _OLD_EMITTERS, _WITH_BARRIERS, _CPU_TUNING]
_EFFORTS: dict[str, list[dict[str, Any]]] = {
    "full": [_WITH_BARRIERS, _CPU_TUNING],
    "brief": _BRIEF,
    "light": _BRIEF,
    "least": [_WITH_BARRIERS | _OLD_EMITTERS | _UNOPTIMISED, _UNOPTIMISED],
}
_MOST_PROGRAMS = 96
_programs: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.Lock()


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """Something hashable for compiled code to be specialised to."""

    value: Any


@dataclass(frozen=True)
class Layout:
    """Rows per call of the compiled code, and how many of those a CPU vectorises together.

    `effort` is how much to optimise it: `brief` for gradients, and for code that runs for a second. `light` is the
    same, and `least` is less still, but neither is compiled at all if NumPy can run it.
    """

    chunk: int = 1
    batch: int = 1
    effort: Literal["full", "brief", "light", "least"] = "full"

    @property
    def prefers_numpy(self) -> bool:
        return self.effort in ("light", "least")


def _count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _in_precision(leaf: Any, by_row: bool, bits: int) -> np.ndarray:
    leaf = np.asarray(leaf)
    # Shared float32 arrays are large ones that were made so to save memory.
    if leaf.dtype.kind in "fi" and (by_row or leaf.dtype != np.float32):
        return leaf.astype(f"{leaf.dtype.kind}{bits // 8}", copy=False)
    return leaf


def _remembered(purpose: tuple[Any, ...], arguments: Any, make: Callable[[], Any]) -> Any:
    """What `make` gave for arguments of these shapes."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (*purpose, structure, *((x.shape, x.dtype) for x in leaves))
    with _lock:
        if key not in _programs:
            _programs[key] = make()
            if len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]


@dataclass
class Executor:
    devices: tuple[Any, ...]
    precision: int = 64
    threads: int = field(default_factory=core_count)
    compile_seconds: float = 0.0

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def description(self) -> str:
        return f"{self.threads} CPU cores" if self._threaded else f"{len(self.devices)} x {self.devices[0].device_kind}"

    @property
    def _threaded(self) -> bool:
        return self.on_cpu and len(self.devices) == 1

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("rows",))

    @contextmanager
    def context(self, precision: int | None = None) -> Iterator[None]:
        """JAX's settings belong to a thread, so the user's own are left as they were."""
        with jax.enable_x64((precision or self.precision) == 64), jax.default_matmul_precision("highest"):
            yield

    def in_threads(
        self, function: Callable[[Any], Any], items: Iterable[Any], meanwhile: Callable[..., None] | None = None
    ) -> list[Any]:
        """Compiled code releases the interpreter lock, so plain threads fill the cores with no set-up.

        `meanwhile` runs in this thread, and is given a function that says whether the work is over.
        """
        if meanwhile is None and self.threads == 1:
            return list(map(function, items))
        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [pool.submit(function, item) for item in items]
            if meanwhile is not None:
                meanwhile(lambda: all(future.done() for future in futures))
            return results_of(futures)
        finally:
            pool.shutdown(cancel_futures=True)

    def _place(self, leaf: Any, by_row: bool, precision: int) -> Any:
        leaf = _in_precision(leaf, by_row, precision)
        if self._threaded:
            return jax.device_put(leaf, self.devices[0])
        sharding = NamedSharding(self._mesh, PartitionSpec("rows") if by_row else PartitionSpec())
        return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)

    def put(self, shared: Any, precision: int | None = None) -> Any:
        """Copy arrays to the devices once, ahead of many calls."""
        bits = precision or self.precision
        with self.context(bits):
            return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else self._place(x, False, bits), shared)

    def _chunks(self, rows: Any, layout: Layout, bits: int) -> Iterator[Any]:
        count = _count(rows)
        size = layout.chunk * len(self.devices)
        if not self._threaded and layout.chunk == 1:
            size *= -(-count // size)
        for start in range(0, count, size):
            index = np.minimum(np.arange(start, start + size), count - 1)
            yield jax.tree.map(lambda x, index=index: self._place(x[index], True, bits), rows)

    def program(self, function: RowFunction, layout: Layout) -> Any:
        """The jitted function that `map` compiles."""

        def run(shared: Any, rows: Any) -> Any:
            each = partial(function, shared)
            if not self.on_cpu:
                return jax.vmap(each)(rows)
            return jax.lax.map(each, rows, batch_size=layout.batch if layout.batch > 1 else None)

        if self._threaded:
            return jax.jit(run)
        whole, split = PartitionSpec(), PartitionSpec("rows")
        sharded = jax.shard_map(run, mesh=self._mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
        return jax.jit(sharded, out_shardings=NamedSharding(self._mesh, whole))

    def _compiled(self, function: RowFunction, shared: Any, chunk: Any, layout: Layout, bits: int) -> Future[Any]:
        def start() -> Future[Any]:
            with self._compiling():
                lowered = self.program(function, layout).lower(shared, chunk)
            compiler = ThreadPoolExecutor(1)
            pending = compiler.submit(self._compile, lowered, layout, bits)
            compiler.shutdown(wait=False)
            return pending

        return _remembered((function, layout, bits, self.devices), (shared, chunk), start)

    def _interpreted(self, function: RowFunction, shared: Any, rows: Any, bits: int) -> Callable[[], Any] | None:
        """`map` by NumPy, if that can do it."""
        shared = jax.tree.map(lambda x: _in_precision(x, False, bits), shared)
        rows = jax.tree.map(lambda x: _in_precision(x, True, bits), rows)
        row = jax.tree.map(lambda x: x[0], rows)

        def trace() -> tuple[Interpreted, Any] | None:
            with self._compiling(), self.context(bits), suppress(Unsupported):
                traced, result = jax.make_jaxpr(function, return_shape=True)(shared, row)
                return Interpreted(traced), jax.tree.structure(result)
            return None

        if (found := _remembered((function, bits), (shared, row), trace)) is None:
            return None
        interpreted, structure = found
        return lambda: jax.tree.unflatten(structure, interpreted(jax.tree.leaves(shared), jax.tree.leaves(rows)))

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - started

    def _compile(self, lowered: Any, layout: Layout, bits: int) -> Any:
        with self.context(bits):
            # XLA's options come and go between releases.
            for options in _EFFORTS[layout.effort] if self.on_cpu else ():
                with suppress(jax.errors.JaxRuntimeError):
                    return lowered.compile(options)
            return lowered.compile()

    def prepare(
        self, function: RowFunction, shared: Any, rows: Any, layout: Layout = Layout(), precision: int | None = None
    ) -> None:
        """Start compiling in the background what `map` will need."""
        bits = precision or self.precision
        if layout.prefers_numpy and self._interpreted(function, shared, rows, bits):
            return
        with self.context(bits):
            self._compiled(function, self.put(shared, bits), next(self._chunks(rows, layout, bits)), layout, bits)

    def map(
        self, function: RowFunction, shared: Any, rows: Any, layout: Layout = Layout(), precision: int | None = None
    ) -> Any:
        """`function(shared, row)` for each row, stacked, as NumPy arrays."""
        bits = precision or self.precision
        if layout.prefers_numpy and (interpreted := self._interpreted(function, shared, rows, bits)):
            return interpreted()
        return self.map_batches(function, shared, [rows], layout, bits)

    def map_batches(
        self, function: RowFunction, shared: Any, batches: Iterable[Any], layout: Layout, precision: int | None = None
    ) -> Any:
        """`map` over batches of rows, end to end. This thread makes each batch while the earlier ones run."""
        bits = precision or self.precision
        shared = self.put(shared, bits)

        def calls() -> Iterator[tuple[Any, Any, int]]:
            for rows in batches:
                with self.context(bits):
                    chunks = list(self._chunks(rows, layout, bits))
                    pending = self._compiled(function, shared, chunks[0], layout, bits)
                with self._compiling():
                    (compiled,) = results_of([pending])
                left = _count(rows)
                for chunk in chunks:
                    yield compiled, chunk, left
                    left -= _count(chunk)

        def run(call: tuple[Any, Any, int]) -> Any:
            compiled, chunk, wanted = call
            with self.context(bits):
                return jax.tree.map(lambda x: np.asarray(x)[:wanted], compiled(shared, chunk))

        parts = self.in_threads(run, calls()) if self._threaded else list(map(run, calls()))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def forget_compiled_code() -> None:
    with _lock:
        _programs.clear()
    jax.clear_caches()


def local_executor() -> Executor:
    """For work that no other process of a job joins in: float64, on one of this process's devices."""
    return Executor(local_devices()[:1])
