"""Analyses that several figures of a report share are computed once."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

Analysis = TypeVar("Analysis", bound=Callable[..., Any])
_memories: list[dict[Any, Future[Any]]] = []
_lock = threading.Lock()


@contextmanager
def remembering() -> Iterator[None]:
    """Only for a while, since a user may change a table that an analysis returned."""
    _memories.append({})
    try:
        yield
    finally:
        _memories.pop()


def remembered(analysis: Analysis) -> Analysis:
    @wraps(analysis)
    def recall(*arguments: Any, **keywords: Any) -> Any:
        if not _memories:
            return analysis(*arguments, **keywords)
        fresh: Future[Any] = Future()
        with _lock:
            known = _memories[-1].setdefault((analysis, *arguments, *keywords.items()), fresh)
        if known is fresh:
            try:
                fresh.set_result(analysis(*arguments, **keywords))
            except BaseException as error:
                fresh.set_exception(error)
        return known.result()

    return cast(Analysis, recall)
