"""Work shared between the cores. Compiled code releases the interpreter lock, so plain threads fill them."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from jaxcamf.compute.chores import results_of


def in_threads(
    threads: int, function: Callable[[Any], Any], items: Iterable[Any], meanwhile: Callable[..., None] | None = None
) -> list[Any]:
    """`function` of each item, in order.

    Args:
        threads: how many work at once.
        function: takes one item.
        items: they are made in this thread, while the earlier ones are worked on.
        meanwhile: runs in this thread, and is given a function that says whether the work is over.
    """
    if meanwhile is None and threads == 1:
        return list(map(function, items))
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(function, item) for item in items]
        if meanwhile is not None:
            meanwhile(lambda: all(future.done() for future in futures))
        return results_of(futures)
    finally:
        pool.shutdown(cancel_futures=True)


def in_background(function: Callable[[], Any]) -> Future[Any]:
    """Start `function` in a thread of its own, and return its future."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function)
    pool.shutdown(wait=False)
    return future
