"""The programs that this process has made, kept for the next call with arrays of the same shapes."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax

_MOST_PROGRAMS = 96
_programs: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.Lock()


def remembered(purpose: tuple[Any, ...], arguments: Any, make: Callable[[], Any]) -> Any:
    """What `make` gave, now or earlier.

    Args:
        purpose: hashable, and all that the program depends on besides its arguments.
        arguments: a pytree of arrays, of which the static parts, shapes and types count.
        make: makes the program.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key = (*purpose, structure, *((x.shape, x.dtype) for x in leaves))
    with _lock:
        # Comparing static parts is slow, so the key is looked up once, and then goes to the end as the newest.
        program = _programs.pop(key, None) or make()
        _programs[key] = program
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program


def forget_compiled_code() -> None:
    """Drop every program of this process, JAX's own too."""
    with _lock:
        _programs.clear()
    jax.clear_caches()
