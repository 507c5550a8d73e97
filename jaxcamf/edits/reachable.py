"""A digest of every value that some objects' code can read. It is quick, and runs none of that code."""

import gc
import hashlib
import sys
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"astropy", "equinox", "jax", "jaxcamf", "jaxlib", "numpy", "pandas", "scipy"}
"""Their functions and classes are taken never to change. Their instances and modules' data may."""
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic)
_MOST_OBJECTS = 20_000


def _is_library(module_name: Any) -> bool:
    return isinstance(module_name, str) and module_name.partition(".")[0] in _LIBRARIES


def _is_library_code(value: Any) -> bool:
    """A closure that a library made may hold a user's function, so it does not count."""
    if not isinstance(value, type) and "<locals>" in getattr(value, "__qualname__", ""):
        return False
    is_named = callable(value) and hasattr(value, "__name__") and not hasattr(value, "__func__")
    return is_named and _is_library(getattr(value, "__module__", None))


def _names_in(code: CodeType) -> list[str]:
    """Of globals and attributes. Strings count too, since `getattr` takes them."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
        elif isinstance(constant, str):
            names.append(constant)
    return names


def _class_contents(kind: type) -> list[Any]:
    contents: list[Any] = list(kind.__bases__)
    for name, value in vars(kind).items():
        is_bookkeeping = name == "_abc_impl" or (name.startswith("__") and not hasattr(value, "__get__"))
        if not is_bookkeeping:
            contents += [name, value]
    return contents


class _Walk:
    """A module holds far more than any code reads, so only the attributes that some code names are visited."""

    def __init__(self) -> None:
        self.digest = hashlib.sha1(usedforsecurity=False)
        # The objects are held so that none is freed and its address used again.
        self.seen: dict[int, tuple[int, Any]] = {}
        self.names: dict[str, None] = {}
        self.modules: list[ModuleType] = []
        self.attributes_seen: set[tuple[int, str]] = set()

    def note(self, *facts: Any) -> None:
        self.digest.update(repr(facts).encode())

    def visit(self, value: Any) -> list[Any]:
        """Add what `value` itself holds to the digest, and return what it refers to."""
        if isinstance(value, _PLAIN):
            self.note(value.tobytes() if isinstance(value, np.generic) else value)
            return []
        if id(value) in self.seen:
            self.note("again", self.seen[id(value)][0])
            return []
        self.seen[id(value)] = len(self.seen), value
        contents = self.contents(value)
        self.note(id(type(value)), len(contents))
        return contents

    def contents(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray | jax.Array):
            return self.array_contents(value)
        if isinstance(value, ModuleType):
            self.modules.append(value)
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, *value.co_names, *value.co_consts]
        if isinstance(value, jax.tree_util.PyTreeDef):
            # It also refers to the registry of every library's kinds of node.
            return [value.node_data(), *value.children()]
        if _is_library_code(value):
            return [id(value)]
        if isinstance(value, FunctionType):
            return self.function_contents(value)
        if isinstance(value, type):
            return _class_contents(value)
        if isinstance(value, dict):
            return [type(value), *value.keys(), *value.values(), *getattr(value, "__dict__", {}).values()]
        if "__wrapped__" in getattr(value, "__dict__", ()):
            # Such as `jax.jit` gives. What else it refers to is its cache.
            return [vars(value)]
        return gc.get_referents(value) or [repr(value)]

    def array_contents(self, value: Any) -> list[Any]:
        array = np.asarray(value)
        if array.dtype.hasobject:
            return array.ravel().tolist()
        self.digest.update(array.tobytes())
        return [array.dtype.str, *array.shape, *getattr(value, "__dict__", {}).values()]

    def function_contents(self, function: FunctionType) -> list[Any]:
        contents = [function.__closure__, function.__defaults__, function.__kwdefaults__, vars(function)]
        if _is_library(function.__globals__.get("__name__")):
            return [id(function.__code__), *contents]
        names = dict.fromkeys(_names_in(function.__code__))
        self.names |= names
        read = [function.__globals__[name] for name in names if name in function.__globals__]
        imported_inside = [sys.modules[name] for name in names if name in sys.modules]
        return [function.__code__, *contents, *read, *imported_inside]

    def new_attributes(self) -> list[Any]:
        found = []
        for module in self.modules:
            held = vars(module)
            for name in self.names:
                if name in held and (id(module), name) not in self.attributes_seen:
                    self.attributes_seen.add((id(module), name))
                    found += [name, held[name]]
        return found


def _walked(roots: tuple[Any, ...]) -> tuple[_Walk, bool]:
    """With whether it reached everything."""
    walk = _Walk()
    waiting = list(roots)
    # Any object can be met, and its attributes can raise anything.
    with suppress(Exception):
        for _ in range(_MOST_OBJECTS):
            waiting = waiting or walk.new_attributes()
            if not waiting:
                return walk, True
            waiting += walk.visit(waiting.pop())
    return walk, False


def reachable_values(*roots: Any) -> str | None:
    """A digest that changes with any field, class attribute, global, closure or function that `roots` lead to.

    Args:
        *roots: any objects.

    Returns:
        The digest, which holds for this process only. None if there is too much to visit, or something unreadable.
    """
    walk, is_whole = _walked(roots)
    return walk.digest.hexdigest() if is_whole else None


def reachable_arrays(*roots: Any) -> list[np.ndarray]:
    """The NumPy arrays that `roots` lead to."""
    return [value for _, value in _walked(roots)[0].seen.values() if isinstance(value, np.ndarray)]
