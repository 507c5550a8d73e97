"""Work shared between the cores. Compiled code releases the interpreter lock, so plain threads fill them."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

_MOST_AT_ONCE = 4
"""Each holds large arrays meanwhile, and more would only wait for the interpreter lock."""


def core_count() -> int:
    """The cores that the process may run on, or its container's CPU quota, rounded up, if that is less."""
    from joblib import cpu_count

    return cpu_count()


def in_threads(
    threads: int,
    function: Callable[[Any], Any],
    items: Iterable[Any],
    meanwhile: Callable[..., None] | None = None,
    ended: Event | None = None,
) -> list[Any]:
    """`function` of each item, in order.

    Args:
        threads: how many work at once.
        function: takes one item.
        items: they are made in this thread, while the earlier ones are worked on.
        meanwhile: runs in this thread, and is given a function that says whether the work is over.
        ended: is set on an error or on Ctrl-C too, for the threads that are still at work to see.
    """
    if meanwhile is None and threads == 1:
        return list(map(function, items))
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(function, item) for item in items]
        if meanwhile is not None:
            meanwhile(lambda: all(future.done() for future in futures))
        return [future.result() for future in futures]
    finally:
        if ended is not None:
            ended.set()
        pool.shutdown(cancel_futures=True)


def for_each(function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """`in_threads`, for NumPy's work on groups or on many rows. It too releases the lock, on large arrays."""
    threads = 1 if len(parts) == 1 else min(core_count(), _MOST_AT_ONCE)
    return in_threads(threads, function, parts)
