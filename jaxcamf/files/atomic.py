"""Writing a file so that a reader sees all of it or none of it. Whether it may be written is for `destination.py`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from jaxcamf.errors import InputError
from jaxcamf.files.locks import require_still_held
from jaxcamf.files.stopping import if_stopped, uninterrupted


@contextmanager
def _scratch_for(path: Path) -> Iterator[Path]:
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    discard = partial(scratch.unlink, missing_ok=True)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with if_stopped(discard):
            try:
                yield scratch
            finally:
                discard()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _put_in_place(scratches: Mapping[Path, Path], removing: Iterable[Path] = ()) -> None:
    for path, scratch in scratches.items():
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        require_still_held(path)
    with uninterrupted:
        for path in removing:
            path.unlink(missing_ok=True)
        for path, scratch in scratches.items():
            scratch.replace(path)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended without an error."""
    with _scratch_for(path) as scratch:
        yield scratch
        _put_in_place({path: scratch})


def write_together(contents: Mapping[Path, bytes], removing: Iterable[Path] = ()) -> None:
    """No file is replaced or removed until all have been written, so a full disk leaves the old ones whole."""
    with ExitStack() as stack:
        scratches = {}
        for path, content in contents.items():
            scratches[path] = stack.enter_context(_scratch_for(path))
            scratches[path].write_bytes(content)
        _put_in_place(scratches, removing)
