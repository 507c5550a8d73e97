"""Figures turned into images on other cores. matplotlib holds the interpreter lock, so those are processes."""

import io
import os
import pickle
import subprocess
import sys
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Semaphore, Thread
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from jaxcamf.report.figures.canvas import COLUMN, closing_figures, save_figure


class Picture(NamedTuple):
    png: bytes
    wide: bool


class Job(NamedTuple):
    """A figure, or a function that draws one; and a file to save it to as well."""

    name: str
    figure: Figure | Callable[[], Figure]
    file: Path | None

    def render(self) -> Picture:
        with closing_figures():
            figure, image = self.figure() if callable(self.figure) else self.figure, io.BytesIO()
            figure.savefig(image, format="png", dpi=120, pil_kwargs={"compress_level": 4})
            if self.file:
                save_figure(figure, self.file)
        return Picture(image.getvalue(), figure.get_figwidth() > COLUMN[0])


class Renderers:
    """Whatever the processes fail at, or have not reached, is left for the caller."""

    def __init__(self, count: int) -> None:
        self.pictures: dict[str, Picture] = {}
        self.waiting: deque[Job] = deque()
        self._failed: list[Job] = []
        self._announced = Semaphore(0)
        self._threads = [Thread(target=self._feed, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Job) -> None:
        self.waiting.append(job)
        self._announced.release()

    def _feed(self) -> None:
        style = {key: value for key, value in matplotlib.rcParams.items() if not key.startswith("backend")}
        # The child finds the modules that this process does, and none that merely lie in its folder.
        environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        job = None
        # Any failure recurs in the caller, which reports it.
        with (
            suppress(Exception),
            subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, **pipes) as child,
        ):
            _send(style, child.stdin)
            while self._announced.acquire():
                job = self.waiting.popleft()
                _send(job, child.stdin)
                self.pictures[job.name], job = Picture(*pickle.load(child.stdout)), None  # type: ignore[arg-type]
        self._failed += [job] if job else []

    def take(self) -> Job | None:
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


def _send(value: Any, stream: Any) -> None:
    stream.write(pickle.dumps(value))
    stream.flush()


def _serve() -> None:
    warnings.simplefilter("ignore")
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    matplotlib.rcParams.update(pickle.load(sys.stdin.buffer))
    with suppress(EOFError):
        while True:
            _send(tuple(pickle.load(sys.stdin.buffer).render()), replies)


if __name__ == "__main__":
    _serve()
