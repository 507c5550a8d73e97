"""A function of one row, run over many: in threads on one CPU device, or sharded over several and over machines."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from threading import Event
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcamf.compute.devices import local_devices, traced_for_cpu
from jaxcamf.compute.layout import Layout, RowFunction, Static
from jaxcamf.compute.placement import (
    Chunk,
    Placement,
    call_memory,
    in_chunks,
    in_precision,
    row_count,
    rows_within,
    scratch_bytes,
)
from jaxcamf.compute.programs import kept_program
from jaxcamf.compute.threads import core_count, in_threads
from jaxcamf.compute.xla_options import compile_for_cpu

__all__ = ["Executor", "Layout", "Program", "Static", "local_executor"]
_ROW_BY_ROW = Layout()


class Program(NamedTuple):
    """`compiled` takes the shared arrays in a list, and `rows` rows for each device."""

    compiled: Any
    rows: int


def _first_row(rows: Any, bits: int) -> Any:
    return jax.tree.map(lambda x: in_precision(x[0], True, bits), rows)


def _in_turn(each: Callable[[Any], Any], chunk: Chunk, batch: int) -> Any:
    """`jax.lax.map`, which stops after the last row that is wanted. A search for modes asks for a few at a time."""

    @jax.jit
    def of_batch(rows: Any) -> Any:
        if batch > 1:
            return jax.vmap(each)(rows)
        return jax.tree.map(lambda x: jnp.expand_dims(x, 0), each(jax.tree.map(lambda x: x[0], rows)))

    size = len(chunk.is_wanted)
    if size == batch:
        return of_batch(chunk.rows)

    def rows_of(number: Any) -> Any:
        return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, number * batch, batch), chunk.rows)

    def filled(number: Any, results: Any) -> Any:
        fill = partial(jax.lax.dynamic_update_slice_in_dim, start_index=number * batch, axis=0)
        return jax.tree.map(fill, results, of_batch(rows_of(number)))

    blank = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), of_batch.eval_shape(rows_of(0)))
    return jax.lax.fori_loop(0, -(-chunk.is_wanted.sum() // batch), filled, blank)


@dataclass
class Executor:
    """Runs functions of a row on some devices, and compiles each once.

    Args:
        devices: all of one kind.
        precision: 32 or 64 bits, for calls that name none.
        threads: how many calls run at once on a single CPU device.
        compile_seconds: how long callers have waited for tracing and compilation so far.
        abandoned: once it is set, every call raises. A thread can be stopped in no other way.
    """

    devices: tuple[Any, ...]
    precision: int = 64
    threads: int = field(default_factory=core_count)
    compile_seconds: float = 0.0
    abandoned: Event = field(default_factory=Event)

    @property
    def on_cpu(self) -> bool:
        """A CPU takes its rows in turn, and an accelerator takes them all at once."""
        return self.devices[0].platform == "cpu"

    @property
    def description(self) -> str:
        """The devices, in a few words."""
        return f"{self.threads} CPU cores" if self._threaded else f"{len(self.devices)} x {self.devices[0].device_kind}"

    @cached_property
    def memory(self) -> int:
        """The bytes that one call may use on each accelerator."""
        return call_memory(self.devices)

    @property
    def _threaded(self) -> bool:
        return self.on_cpu and len(self.devices) == 1

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self.devices)

    @cached_property
    def _compilers(self) -> ThreadPoolExecutor:
        """Programs wait their turn for a core, so that the first to be needed is not held up by the rest."""
        return ThreadPoolExecutor(core_count())

    @cached_property
    def _workers(self) -> ThreadPoolExecutor:
        """They outlast a call, since starting them takes as long as a short one."""
        return ThreadPoolExecutor(self.threads)

    @contextmanager
    def context(self, precision: int | None = None) -> Iterator[None]:
        """JAX's settings for `precision` bits. They belong to a thread, so the user's own are left as they were."""
        with (
            jax.enable_x64((precision or self.precision) == 64),
            jax.default_matmul_precision("highest"),
            traced_for_cpu(self.on_cpu),
        ):
            yield

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - started

    def in_threads(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """`threads.in_threads`, with this executor's number of them."""
        return in_threads(self.threads, function, items)

    def put(self, shared: Any, precision: int | None = None) -> Any:
        """Copy a pytree's arrays to the devices once, in `precision` bits, ahead of many calls."""
        bits = precision or self.precision
        with self.context(bits):
            return self._placement.whole(shared, bits)

    def program(self, function: RowFunction, structure: Any, layout: Layout) -> Any:
        """What `map` compiles: a jitted function of the shared arrays, which have that `structure`, and of a chunk."""

        def run(arrays: list[Any], chunk: Chunk) -> Any:
            each = partial(function, jax.tree.unflatten(structure, arrays))
            return _in_turn(each, chunk, layout.batch) if self.on_cpu else jax.vmap(each)(chunk.rows)

        return self._placement.jitted(run)

    def compiled(self, function: RowFunction, shared: Any, rows: Any, layout: Layout, bits: int) -> Future[Program]:
        """The program for these arguments of `map`, which compiles in the background. `shared` is from `put`."""
        row = _first_row(rows, bits)
        if self.on_cpu:
            each = layout.chunk
        else:
            # A first guess, which XLA's own figure then corrects.
            bytes_a_row = sum(leaf.nbytes for leaf in jax.tree.leaves(shared))
            wanted = layout.rows_on_accelerator(row_count(rows), len(self.devices))
            each = rows_within(self.memory, wanted, bytes_a_row)

        def lower(size: int) -> Any:
            arrays, structure = jax.tree.flatten(shared)
            program = self.program(function, structure, layout)
            shapes = self._placement.shapes(arrays, row, size)
            with self.context(bits):
                return program.lower(*shapes)

        def finish(lowered: Any, size: int) -> Program:
            with self.context(bits):
                if self.on_cpu:
                    return Program(compile_for_cpu(lowered, layout.effort), size)
                compiled = lowered.compile()
                # A loop, since a function that called itself would keep `shared` until garbage is next collected.
                while (fewer := rows_within(self.memory, size, scratch_bytes(compiled) / size)) < size:
                    size = fewer
                    compiled = lower(size).compile()
            return Program(compiled, size)

        def start() -> Future[Program]:
            # Tracing stays in this thread, since it may import.
            with self._compiling():
                lowered = lower(each)
            return self._compilers.submit(finish, lowered, each)

        memory = None if self.on_cpu else self.memory
        purpose = (function, each, layout.batch, layout.effort, bits, self.devices, memory)
        return kept_program(purpose, (shared, row), start)

    def prepare(
        self, function: RowFunction, shared: Any, rows: Any, layout: Layout = _ROW_BY_ROW, precision: int | None = None
    ) -> None:
        """Start compiling in the background what `map` will need for arguments of these shapes."""
        bits = precision or self.precision
        self.compiled(function, self.put(shared, bits), rows, layout, bits)

    def map(
        self, function: RowFunction, shared: Any, rows: Any, layout: Layout = _ROW_BY_ROW, precision: int | None = None
    ) -> Any:
        """`function(shared, row)` for each row.

        Args:
            function: defined at module level.
            shared: a pytree that every row needs.
            rows: a pytree of NumPy arrays, with the rows along their first axis.
            layout: how to divide and compile the work.
            precision: 32 or 64 bits; by default, the executor's.

        Returns:
            The results as NumPy arrays, with the rows along their first axis.
        """
        bits = precision or self.precision
        shared = self.put(shared, bits)
        pending = self.compiled(function, shared, rows, layout, bits)
        with self._compiling():
            program = pending.result()
        # A target takes longer to flatten than a short call does to run.
        arrays = jax.tree.leaves(shared)

        def run(chunk: Chunk) -> Any:
            if self.abandoned.is_set():
                raise CancelledError
            with self.context(bits):
                return jax.tree.map(np.asarray, program.compiled(arrays, self._placement.placed(chunk)))

        size = program.rows * len(self.devices)
        wanted = layout.rows_for_a_thread(row_count(rows), self.threads) if self._threaded else size
        chunks = in_chunks(rows, wanted, size, bits)
        is_shared_out = self._threaded and min(self.threads, len(chunks)) > 1
        parts = list(self._workers.map(run, chunks) if is_shared_out else map(run, chunks))
        is_wanted = np.concatenate([chunk.is_wanted for chunk in chunks])
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[is_wanted], *parts)


def local_executor() -> Executor:
    """For work that no other process of a job joins in: float64, on one of this process's devices."""
    return Executor(local_devices()[:1])
