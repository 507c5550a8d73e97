"""Work that several steps of one job share is done once: the analyses of a report, or the weights of several forms."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from threading import Condition
from typing import Any, TypeVar, cast

from cachetools import cached

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])
_memories: list[Callable[[Hashable, Callable[[], Any]], Any]] = []


@contextmanager
def remembering() -> Iterator[None]:
    """Only for a while, since a user may then change a table that was returned, or edit a selection of their own."""
    once_for_each_key = cached({}, key=lambda key, make: key, condition=Condition())
    _memories.append(once_for_each_key(lambda key, make: make()))
    try:
        yield
    finally:
        _memories.pop()


def recalled(key: Hashable, make: Callable[[], T]) -> T:
    """What `make` gives. While `remembering`, it runs once for each `key`."""
    return _memories[-1](key, make) if _memories else make()


def remembered(function: Function) -> Function:
    """`recalled`, with the function and its arguments as the key."""

    @wraps(function)
    def recall(*arguments: Any, **keywords: Any) -> Any:
        return recalled((function, *arguments, *keywords.items()), partial(function, *arguments, **keywords))

    return cast(Function, recall)
