"""Progress on standard error: a bar in a terminal, and lines in a log or a notebook."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from jaxcamf.files.stopping import if_stopped

Report = Callable[[str, float], None]
"""Takes what is being done and the share of it that is done."""
LONGEST_SILENCE = 20.0
"""Seconds."""
_displays: list[object] = []
"""Those that are open. Only the innermost speaks."""


def silent(stage: str, share: float) -> None:
    """Reports nothing."""


def write_line(text: str, stream: TextIO) -> None:
    """A reader that has gone, as `head` does, must not cost a run its results."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Lines:
    """One line for each stage, and one more whenever all have been silent for long."""

    last_heard = time.monotonic()

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self._share = 0.0
        self._seen = {stage}
        self._started = time.monotonic()

    def report(self, stage: str, share: float) -> None:
        self._stage = stage
        self._share = share
        if stage not in self._seen:
            self._seen.add(stage)
            self._write(stage)

    def _write(self, text: str) -> None:
        _Lines.last_heard = time.monotonic()
        write_line(f"... {text}", sys.stderr)

    def keep_talking(self, ended: threading.Event) -> None:
        while not ended.wait(LONGEST_SILENCE / 20):
            now = time.monotonic()
            if _displays[-1:] == [self] and now - _Lines.last_heard >= LONGEST_SILENCE:
                done = f", about {min(self._share, 0.99):.0%} done" if self._share else ""
                self._write(f"{self._stage} ({now - self._started:.0f} s{done})")


@contextmanager
def _innermost(display: object) -> Iterator[None]:
    if not _displays:
        _Lines.last_heard = time.monotonic()
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextmanager
def working_at(stage: str) -> Iterator[Report]:
    """Say nothing of a `stage` unless it takes long, and then that it is still going on."""
    lines = _Lines(stage)
    ended = threading.Event()
    with _innermost(lines):
        threading.Thread(target=lines.keep_talking, args=[ended], daemon=True).start()
        try:
            yield lines.report
        finally:
            ended.set()


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    if not shown:
        yield silent
        return
    if not sys.stderr.isatty():
        with working_at("starting") as report:
            yield report
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, force_jupyter=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=4)
    # The bar hides the cursor.
    with bar, _innermost(bar), if_stopped(bar.stop):
        task = bar.add_task("starting", total=1.001)
        yield lambda stage, share: bar.update(task, description=stage, completed=min(share, 1))
        _Lines.last_heard = time.monotonic()
