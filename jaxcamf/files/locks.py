"""Keeping two runs out of one folder, also on the shared file systems of a computing cluster.

There `flock` may be missing, or hold within one node only. So a run keeps a lease: a marker that it renews every few
seconds, and that another run may take over once its holder has died on the same node, or has stood still for a minute.
"""

import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.files.stopping import if_stopped

LEASE_SECONDS = 60.0
RENEWAL_SECONDS = 2.0
LEASE_NAME = ".jaxcamf-lease"


class _Hold(NamedTuple):
    """`marker` is the content of the lease's file, which no other lease shares."""

    thread: int
    marker: bytes | None


_holds: dict[Path, _Hold] = {}


@contextmanager
def held(directory: Path) -> Iterator[None]:
    """Make a folder if need be, and keep other runs out of it. The thread that holds it may enter again.

    Raises:
        InputError: If it cannot be written to, or a live run holds it.
    """
    from filelock import SoftFileLease

    folder = directory.resolve()
    if folder in _holds and _holds[folder].thread == threading.get_ident():
        yield
        return
    lease = SoftFileLease(folder / LEASE_NAME, lease_duration=LEASE_SECONDS, heartbeat_interval=RENEWAL_SECONDS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _acquire(lease, folder)
    except OSError as error:
        raise InputError(f"cannot write to the folder {directory}: {error.strerror}") from error
    _holds[folder] = _Hold(threading.get_ident(), _marker_of(folder))
    try:
        with if_stopped(partial(_give_up, folder)):
            yield
    finally:
        del _holds[folder]
        with suppress(OSError):
            lease.release()


def require_still_held(path: Path) -> None:
    """Before `path` is replaced: filelock notices a lost lease only at its next renewal, which may be too late."""
    for folder in path.resolve().parents:
        hold = _holds.get(folder)
        if hold is not None and _marker_of(folder) not in (None, hold.marker):
            raise InputError(f"another run took over {folder} while this one stood still; this one writes no more")


def _marker_of(folder: Path) -> bytes | None:
    try:
        return (folder / LEASE_NAME).read_bytes()
    except OSError:
        return None


def _give_up(folder: Path) -> None:
    """From any thread, so that a job that is requeued on another node need not wait."""
    if _marker_of(folder) == _holds[folder].marker:
        (folder / LEASE_NAME).unlink()


def _acquire(lease: Any, folder: Path) -> None:
    """filelock would wait as long for a live holder as for a dead one. One that renews its lease is refused at once."""
    from filelock import Timeout

    def taken_within(seconds: float) -> bool:
        with suppress(Timeout):
            lease.acquire(timeout=seconds, poll_interval=RENEWAL_SECONDS / 8)
        return lease.is_locked

    first_seen = _renewed_at(folder)
    if taken_within(2 * RENEWAL_SECONDS):
        return
    if _renewed_at(folder) == first_seen:
        message = f"The last run in {folder} did not end cleanly. Waiting {LEASE_SECONDS:g} s to be sure it is gone."
        warnings.warn(message, JaxcamfWarning, stacklevel=2)
        if taken_within(LEASE_SECONDS):
            return
        if _marker_of(folder) == b"":
            # A crash of the node can leave it empty, and filelock never takes over an empty marker.
            (folder / LEASE_NAME).unlink(missing_ok=True)
        if taken_within(2 * RENEWAL_SECONDS):
            return
    raise InputError(f"another run is writing to {folder}; wait for it, or choose another --out")


def _renewed_at(folder: Path) -> int | None:
    try:
        # NFS answers `stat` from its cache, but asks the server when a file is opened.
        with (folder / LEASE_NAME).open("rb") as file:
            return os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return None
