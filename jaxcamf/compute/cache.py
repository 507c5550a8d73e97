"""Compiled code kept on disk between runs."""

import hashlib
import platform
import zlib
from contextlib import suppress
from pathlib import Path

from jaxcamf.files.cache import cache_directory

_ZSTD = b"\x28\xb5\x2f\xfd"


def _processor() -> str:
    """Machines that share a home folder must not share code compiled for another instruction set."""
    features = platform.machine() + platform.processor()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    try:
        if not entry.startswith(_ZSTD):
            return bool(zlib.decompress(entry))
        try:
            from compression.zstd import decompress
        except ImportError:
            from zstandard import decompress  # type: ignore[no-redef]
        return bool(decompress(entry))
    except Exception:
        # The decompressors share no error, and any means that JAX cannot read the entry either.
        return False


def _remove_damaged(directory: Path) -> None:
    """JAX never replaces an entry that it cannot read. Each is tried once after it was last written."""
    stamp = directory / ".checked"
    since = stamp.stat().st_mtime_ns if stamp.exists() else 0
    stamp.touch()
    for path in directory.glob("*-cache"):
        with suppress(OSError):
            if path.stat().st_mtime_ns >= since and not _is_whole(path.read_bytes()):
                path.unlink()


def keep_compiled_code(directory: str | Path | None = None) -> None:
    """Keep compiled code between runs, as the command does. Call it once, before the first fit.

    It sets JAX's `jax_compilation_cache_dir` for the whole process, unless that is set already.

    Args:
        directory: by default `JAXCAMF_CACHE`, or the platform's folder for caches, such as `~/.cache/jaxcamf`.
    """
    import jax

    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    with suppress(OSError):
        folder = Path(directory or cache_directory()).expanduser() / "compiled" / _processor()
        folder.mkdir(parents=True, exist_ok=True)
        _remove_damaged(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
