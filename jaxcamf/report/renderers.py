"""Other processes that turn figures into images. matplotlib holds the interpreter lock, so threads would not do."""

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Semaphore, Thread
from typing import Any

from jaxcamf.compute.cores import core_count
from jaxcamf.report.messages import Picture, Renderable, send

_MOST = 3
_started: list[subprocess.Popen[bytes]] = []


def _count() -> int:
    return min(core_count() - 1, _MOST)


def _start() -> subprocess.Popen[bytes]:
    # The child finds the modules that this process does, and none that merely lie in its folder.
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-P", "-m", "jaxcamf.report.rendering"], env=environment, **pipes)


@contextmanager
def started_early() -> Iterator[None]:
    """The processes get ready while this one imports JAX, which leaves the other cores idle."""
    with suppress(OSError):
        _started.extend(_start() for _ in range(_count()))
    try:
        yield
    finally:
        while _started:
            with _started.pop() as unused:
                unused.kill()


class Renderers:
    """Whatever the processes fail at, or have not reached, is left for the caller. `style` is matplotlib's."""

    def __init__(self, style: dict[str, Any]) -> None:
        self.pictures: dict[str, Picture] = {}
        self.waiting: deque[Renderable] = deque()
        self._failed: list[Renderable] = []
        self._announced = Semaphore(0)
        self._threads = [Thread(target=self._feed, args=[style], daemon=True) for _ in range(_count())]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Renderable) -> None:
        self.waiting.append(job)
        self._announced.release()

    def _feed(self, style: dict[str, Any]) -> None:
        job = None
        # Any failure recurs in the caller, which reports it.
        with suppress(Exception), _started.pop() if _started else _start() as child:
            send(style, child.stdin)
            while self._announced.acquire():
                job = self.waiting.popleft()
                send(job, child.stdin)
                self.pictures[job.name] = pickle.load(child.stdout)  # type: ignore[arg-type]
                job = None
        if job is not None:
            self._failed.append(job)

    def take(self) -> Renderable | None:
        """A job for the caller to do; or None once there is no more, and the processes have ended."""
        with suppress(IndexError):
            return self.waiting.pop()
        self.close()
        return self._failed.pop() if self._failed else None

    def close(self) -> None:
        self.waiting.clear()
        self._announced.release(len(self._threads) + 1)
        for thread in self._threads:
            thread.join()
