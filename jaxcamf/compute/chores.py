"""Slow imports, made while the main thread would only wait for compiled code."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from importlib import import_module
from typing import Any

_modules: deque[str] = deque()


@contextmanager
def importing_meanwhile(*modules: str) -> Iterator[None]:
    """These go before any that are waiting already. Any that are not reached are imported when they are needed."""
    _modules.extendleft(reversed(modules))
    try:
        yield
    finally:
        _modules.clear()


def results_of(futures: Sequence[Future[Any]]) -> list[Any]:
    # Two threads that import at once can see each other's half-made modules.
    if threading.current_thread() is threading.main_thread():
        while _modules and not all(future.done() for future in futures):
            import_module(_modules.popleft())
    return [future.result() for future in futures]
