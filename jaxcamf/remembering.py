"""Work that several steps of one job share is done once: the analyses of a report, or the weights of several forms."""

import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, TypeVar, cast

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])
_memories: list[dict[Any, Future[Any]]] = []
_lock = threading.Lock()


@contextmanager
def remembering() -> Iterator[None]:
    """Only for a while, since a user may then change a table that was returned, or edit a selection of their own."""
    _memories.append({})
    try:
        yield
    finally:
        _memories.pop()


def recalled(key: Hashable, make: Callable[[], T]) -> T:
    """What `make` gives. While `remembering`, it runs once for each `key`."""
    if not _memories:
        return make()
    fresh: Future[T] = Future()
    with _lock:
        known = _memories[-1].setdefault(key, fresh)
    if known is fresh:
        try:
            fresh.set_result(make())
        except BaseException as error:
            fresh.set_exception(error)
    return known.result()


def remembered(function: Function) -> Function:
    """`recalled`, with the function and its arguments as the key."""

    @wraps(function)
    def recall(*arguments: Any, **keywords: Any) -> Any:
        return recalled((function, *arguments, *keywords.items()), partial(function, *arguments, **keywords))

    return cast(Function, recall)
