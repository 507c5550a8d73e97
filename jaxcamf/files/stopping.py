"""What must be put in order before a command ends on a signal. It cannot unwind, since compiled code does not stop."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

uninterrupted = threading.RLock()
"""Held for the few steps that must be taken all or none."""
_tasks: list[Callable[[], object]] = []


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
