"""The programs that this process has made, kept for the next call with arrays of the same shapes."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
from cachetools import LRUCache
from cachetools.keys import hashkey

_MOST_PROGRAMS = 96
_programs: LRUCache[Any, Any] = LRUCache(_MOST_PROGRAMS)
_lock = threading.Lock()


def kept_program(purpose: tuple[Any, ...], arguments: Any, make: Callable[[], Any]) -> Any:
    """What `make` gave, now or earlier.

    Args:
        purpose: hashable, and all that the program depends on besides its arguments.
        arguments: a pytree of arrays, of which the static parts, shapes and types count.
        make: makes the program.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key = hashkey(*purpose, structure, *((x.shape, x.dtype) for x in leaves))
    # One thread traces at a time, since tracing may import.
    with _lock:
        with suppress(KeyError):
            return _programs[key]
        program = _programs[key] = make()
    return program


def forget_compiled_code() -> None:
    """Drop every program of this process, JAX's own too."""
    with _lock:
        _programs.clear()
    jax.clear_caches()
