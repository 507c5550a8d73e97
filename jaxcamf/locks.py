"""Keeping two runs out of one folder, also on the shared file systems of a computing cluster.

There `flock` may be missing, or hold within one node only. So a run also keeps a lease: a marker that it renews every
few seconds, and that another run may take over once it has stood still for a minute. No two clocks are compared.
"""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from jaxcamf.errors import InputError, JaxcamfWarning

LEASE_SECONDS = 60.0
RENEWAL_SECONDS = 2.0
_LEASE_NAME = ".lease"


class _Hold(NamedTuple):
    """`marker` is the content of the lease's file, which no other lease shares."""

    thread: int
    marker: bytes | None


_holds: dict[Path, _Hold] = {}


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other processes and threads out of a folder. The thread that holds it may enter again.

    Args:
        directory: A folder that exists.

    Raises:
        InputError: If a live run holds it.
    """
    folder = directory.resolve()
    if folder in _holds and _holds[folder].thread == threading.get_ident():
        yield
        return
    with _system_lock(folder), _lease(folder):
        _holds[folder] = _Hold(threading.get_ident(), _marker_of(folder))
        try:
            yield
        finally:
            del _holds[folder]


def require_still_held(path: Path) -> None:
    """Stop a run that was suspended for so long that another took its folder.

    Args:
        path: A file that is about to be replaced.
    """
    for folder in path.resolve().parents:
        hold = _holds.get(folder)
        if hold is not None and _marker_of(folder) not in (None, hold.marker):
            raise InputError(f"another run took over {folder} while this one stood still; this one writes no more")


def _marker_of(folder: Path) -> bytes | None:
    try:
        return (folder / _LEASE_NAME).read_bytes()
    except OSError:
        return None


def _in_use(folder: Path) -> InputError:
    return InputError(f"another run is writing to {folder}; wait for it, or choose another --out")


@contextmanager
def _system_lock(folder: Path) -> Iterator[None]:
    """Where it works, it refuses a second run at once, and holds while the first is suspended."""
    from filelock import FileLock, Timeout

    path = folder / ".lock"
    # filelock's own fallback is a marker that no other node can break.
    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _in_use(folder) from None
    except (NotImplementedError, OSError):
        pass  # The lease alone guards the folder.
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


@contextmanager
def _lease(folder: Path) -> Iterator[None]:
    from filelock import SoftFileLease

    lease = SoftFileLease(folder / _LEASE_NAME, lease_duration=LEASE_SECONDS, heartbeat_interval=RENEWAL_SECONDS)
    # A run must be possible even on a file system that can keep no marker.
    with suppress(OSError):
        _acquire(lease, folder)
    try:
        yield
    finally:
        with suppress(OSError):
            lease.release()


def _acquire(lease: Any, folder: Path) -> None:
    """Take the lease once its holder is known to be dead, or refuse once it is seen to be alive."""
    from filelock import Timeout

    marker = folder / _LEASE_NAME
    first_seen = _renewed_at(marker)
    started = time.monotonic()
    announced = False
    while True:
        with suppress(Timeout):
            lease.acquire(timeout=RENEWAL_SECONDS / 2, poll_interval=RENEWAL_SECONDS / 8)
            return
        if _renewed_at(marker) not in (None, first_seen):
            raise _in_use(folder)
        waited = time.monotonic() - started
        if waited > LEASE_SECONDS and _marker_of(folder) == b"":
            # A crash of the node can leave it empty, and filelock never takes over an empty marker.
            marker.unlink(missing_ok=True)
        if waited > 2 * LEASE_SECONDS:
            raise InputError(f"cannot take over {marker}. If no other run is writing to that folder, delete it")
        if waited > 3 * RENEWAL_SECONDS and not announced:
            message = (
                f"The last run in {folder} did not end cleanly. Waiting {LEASE_SECONDS:g} s to be sure it is gone."
            )
            warnings.warn(message, JaxcamfWarning, stacklevel=2)
            announced = True


def _renewed_at(marker: Path) -> int | None:
    try:
        # NFS answers `stat` from its cache, but asks the server when a file is opened.
        with marker.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return None
