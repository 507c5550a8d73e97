"""Many independent fits: shared among cores, devices and processes, and kept on disk as each one ends."""

import json
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxcamf.compute.devices import gathered
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.progress import progress_bar
from jaxcamf.compute.threads import in_threads
from jaxcamf.errors import InputError
from jaxcamf.files.atomic import write_together
from jaxcamf.files.destination import refuse_others_files, user_path
from jaxcamf.files.ownership import is_own
from jaxcamf.files.stopping import announce_failure


class Finished:
    """A folder with one small JSON file for each finished fit. With no `directory`, nothing is kept."""

    def __init__(self, directory: str | Path | None) -> None:
        self.directory = None if directory is None else user_path(directory)

    def read(self, name: str) -> Any:
        """What was written under that name, or None."""
        if self.directory is None:
            return None
        path = self.directory / f"{name}.json"
        try:
            return json.loads(path.read_text()) if path.exists() else None
        except ValueError as error:
            raise InputError(f"{path} is damaged; delete it and resume") from error

    def write(self, name: str, value: Any) -> None:
        if self.directory is not None:
            write_together({self.directory / f"{name}.json": json.dumps(value).encode()})

    def remove(self, pattern: str) -> None:
        """Forget the fits whose names match a shell's `pattern`."""
        write_together({}, removing=list(filter(is_own, self._files(pattern))))

    def refuse_others_files(self, pattern: str) -> None:
        """A user's own file of such a name would be taken for a fit."""
        refuse_others_files(self._files(pattern))

    def _files(self, pattern: str) -> list[Path]:
        return [] if self.directory is None else sorted(self.directory.glob(f"{pattern}.json"))


def wait_for_all_processes() -> None:
    gathered(np.zeros(1))


def _from_all_processes(value: Any) -> list[Any]:
    """Every process's `value`, which is plain data. Only arrays of one shape can be sent."""
    text = json.dumps(value).encode()
    longest = int(gathered(np.array(len(text))).max())
    texts = gathered(np.frombuffer(text.ljust(longest), np.uint8))
    return [json.loads(row.tobytes()) for row in texts]


def _keep_in_step(failures: list[Exception], has_finished: Callable[[], bool]) -> None:
    """Return once all processes have finished, or raise in all once one has `failures`. They ask every second."""
    while jax.process_count() > 1:
        finished, failed = gathered(np.array([has_finished(), bool(failures)])).T
        if failed.any():
            raise _failure_of(int(failed.argmax()), failures)
        if finished.all():
            return
        time.sleep(1)


def _failure_of(process: int, failures: list[Exception]) -> Exception:
    """That process's first error, or in the others one that quotes it. All must call this together."""
    own = (type(failures[0]).__name__, str(failures[0])) if failures else None
    kind, text = _from_all_processes(own)[process]
    if process == jax.process_index():
        return failures[0]
    if kind == InputError.__name__:
        return InputError(f"in process {process}: {text}")
    return RuntimeError(f"in process {process}: {kind}: {text}")


def share_out(
    work: Callable[[int, Executor], Any], count: int, whole: Executor, stage: str, progress: bool
) -> list[Any]:
    """Do `count` pieces of work, each on one core or device. All processes of a job must call this together.

    Args:
        work: takes the piece's index and the executor to use, and returns plain data that JSON can hold.
        count: how many pieces there are.
        whole: the devices of all processes, and the precision.
        stage: what the progress bar says.
        progress: whether to show it.

    Returns:
        What each piece returned, in order, in every process. An error in any piece is raised in every process.
    """
    devices = [device for device in whole.devices if device.process_index == jax.process_index()]
    mine = range(jax.process_index(), count, jax.process_count())
    threads = max(whole.threads, len(devices)) if whole.on_cpu else len(devices)
    finished: list[tuple[int, Any]] = []
    failures: list[Exception] = []
    lock = threading.Lock()
    ended = threading.Event()

    def do(index: int) -> None:
        device = devices[mine.index(index) % len(devices)]
        try:
            with jax.default_device(device):
                value = work(index, Executor((device,), whole.precision, threads=1, abandoned=ended))
        except Exception as error:
            # Work that is abandoned fails too, but is not the cause.
            if not ended.is_set():
                announce_failure(error)
                failures.append(error)
            raise
        with lock:
            finished.append((index, value))
            report(stage, len(finished) / len(mine))

    with progress_bar(progress) as report, threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore"):
        report(stage, 0)
        in_threads(threads, do, mine, meanwhile=partial(_keep_in_step, failures), ended=ended)
    by_index = {index: value for share in _from_all_processes(finished) for index, value in share}
    return [by_index[index] for index in range(count)]
