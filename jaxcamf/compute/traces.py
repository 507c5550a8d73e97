"""Traced programs kept on disk. JAX's own cache spares a repeated command its compiling, and this its tracing.

A kept trace is right only while nothing that it was traced from has changed. So only the command keeps them, since a
notebook can patch any function, and only for programs with no class or function of a user's in them.
"""

import hashlib
import io
import os
import pickle
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxcamf.errors import InputError
from jaxcamf.files.atomic import atomic_path

# The command names the folder before it knows whether it needs JAX.
if TYPE_CHECKING:
    from jax.export import Exported

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "optax", "numpyro", "blackjax")
_KNOWN_CODE = {"jaxcamf", "builtins", "copyreg", *_LIBRARIES}
_folders: list[Path] = []


@contextmanager
def keeping_traces(folder: Path) -> Iterator[None]:
    """For all threads of the process."""
    _folders.append(folder)
    try:
        yield
    finally:
        _folders.pop()


@cache
def _code_stamp() -> bytes:
    """Changes with any line of this package, any library that a trace runs through, and any setting of JAX."""
    stamp = hashlib.sha256(sys.version.encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        stamp.update(path.read_bytes())
    settings = [x for x in sorted(os.environ.items()) if x[0].startswith("JAX_") and "_LOG" not in x[0]]
    stamp.update(repr([settings, *map(metadata.version, _LIBRARIES)]).encode())
    return stamp.digest()


class _KnownCodeOnly(pickle.Pickler):
    """A pickle holds every value, but only the names of classes and functions. The stamp must cover those."""

    def reducer_override(self, value: Any) -> Any:
        code = value if isinstance(value, type | FunctionType) else type(value)
        if code.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{code} may be edited unseen")
        return NotImplemented


def _file_name(key: Any) -> str:
    text = io.BytesIO()
    pickler = _KnownCodeOnly(text)
    # Equal values must give equal bytes, whether or not they share objects.
    pickler.fast = True
    pickler.dump(key)
    return hashlib.sha256(_code_stamp() + text.getvalue()).hexdigest()


class _Trace(NamedTuple):
    """`exported` takes and gives flat lists of arrays, and `structure` is that of the program's result."""

    exported: "Exported"
    structure: Any

    @classmethod
    def of(cls, program: Any, shapes: tuple[Any, ...]) -> "_Trace":
        import jax

        leaves, arguments = jax.tree.flatten(shapes)
        structures = []

        def flat(*arrays: Any) -> list[Any]:
            results, structure = jax.tree.flatten(program(*jax.tree.unflatten(arguments, arrays)))
            structures.append(structure)
            return results

        return cls(jax.export.export(jax.jit(flat), platforms=["cpu"])(*leaves), structures[0])

    def to_bytes(self) -> bytes:
        # The checksum of the compression shows any damage.
        return zlib.compress(pickle.dumps((self.exported.serialize(), self.structure)), 1)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "_Trace":
        import jax

        serialised, structure = pickle.loads(zlib.decompress(stored))
        return cls(jax.export.deserialize(serialised), structure)

    def lower(self, *shapes: Any) -> Any:
        import jax

        def replay(*arguments: Any) -> Any:
            return jax.tree.unflatten(self.structure, self.exported.call(*jax.tree.leaves(arguments)))

        return jax.jit(replay).lower(*shapes)


def _kept(program: Any, shapes: tuple[Any, ...], path: Path) -> _Trace:
    with suppress(OSError, zlib.error):
        return _Trace.from_bytes(path.read_bytes())
    stored = _Trace.of(program, shapes).to_bytes()
    with suppress(InputError), atomic_path(path) as scratch:
        scratch.write_bytes(stored)
    # The first run compiles just what later ones will, so that JAX finds it in its cache.
    return _Trace.from_bytes(stored)


def lowered_for_cpu(program: Any, shapes: tuple[Any, ...], purpose: tuple[Any, ...]) -> Any:
    """`program.lower(*shapes)`, for one CPU device.

    Args:
        program: a jitted function.
        shapes: pytrees of `jax.ShapeDtypeStruct`.
        purpose: all that the trace depends on besides the shapes and their static parts.
    """
    import jax

    if _folders:
        leaves, structure = jax.tree.flatten(shapes)
        key = purpose, structure, [(x.shape, x.dtype.name) for x in leaves]
        # It may hold a user's code, or what JAX cannot export. An error of the program's own is raised again below.
        with suppress(Exception):
            return _kept(program, shapes, _folders[-1] / _file_name(key)).lower(*shapes)
    return program.lower(*shapes)
