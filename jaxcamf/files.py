"""Writing a file so that a reader sees all of it or none of it."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from jaxcamf.errors import InputError
from jaxcamf.locks import locked, require_still_held


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended without an error."""
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            require_still_held(path)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_together(directory: Path, contents: dict[str, bytes]) -> None:
    """No file is replaced until all have been written, so a full disk leaves the old ones whole."""
    with ExitStack() as stack:
        for name, content in contents.items():
            with stack.enter_context(atomic_path(directory / name)).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())


@contextmanager
def held(directory: Path) -> Iterator[None]:
    """Make a folder if need be, and keep other runs out of it. A run that was killed blocks no later one.

    Args:
        directory: The folder that this run writes to.

    Raises:
        InputError: If it cannot be written to, or a live run holds it.
    """
    require_writable(directory)
    with locked(directory):
        yield


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or pass --overwrite to replace it")


def require_writable(directory: Path) -> None:
    """Better learnt before long work than after it."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {directory}: {error.strerror}") from error


def cache_directory() -> Path:
    """Where downloads and compiled code are kept between runs."""
    if chosen := os.environ.get("JAXCAMF_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcamf"
