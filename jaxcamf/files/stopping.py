"""What must be put in order before a command ends on a signal, or on a failure in any process of its job.

It cannot unwind, since compiled code does not stop.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

uninterrupted = threading.RLock()
"""Held for the few steps that must be taken all or none."""
_tasks: list[Callable[[], object]] = []
_listeners: list[Callable[[BaseException], object]] = []


@contextmanager
def if_stopped(task: Callable[[], object]) -> Iterator[None]:
    """Have `tidy_up` run the `task`, should the command be stopped within this block."""
    with uninterrupted:
        _tasks.append(task)
    try:
        yield
    finally:
        with uninterrupted:
            _tasks.remove(task)


def tidy_up() -> None:
    """Run the tasks, newest first. No other thread starts or replaces a file afterwards, so the process must end."""
    uninterrupted.acquire()
    for task in reversed(_tasks):
        with suppress(OSError):
            task()


@contextmanager
def if_failed(listener: Callable[[BaseException], object]) -> Iterator[None]:
    """Have `announce_failure` call the `listener` within this block. It may end the process."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce_failure(error: BaseException) -> None:
    """For an `error` that nothing will catch. From any thread, so that the others need not finish first."""
    for listener in list(_listeners):
        listener(error)
