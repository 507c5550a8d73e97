"""A progress bar on standard error, for a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float], None]
"""Takes what is being done and the share of it that is done."""


def silent(stage: str, share: float) -> None:
    """Reports nothing."""


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    if not shown:
        yield silent
        return
    if not sys.stderr.isatty():
        yield _plain_lines(lambda line: print(line, file=sys.stderr, flush=True))
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, force_jupyter=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=1.001)
        yield lambda stage, share: bar.update(task, description=stage, completed=min(share, 1))


def _plain_lines(write: Callable[[str], None]) -> Report:
    """In a log file or a notebook, one line for each stage."""
    seen: set[str] = set()

    def report(stage: str, share: float) -> None:
        if stage not in seen:
            seen.add(stage)
            write(f"... {stage}")

    return report
