"""Weights padded to shapes that this process has compiled code for, so that another cut of a table compiles nothing.

Padding changes no sum but in its last digits. Weights of one shape are always padded alike, so a fit that is repeated
in one process gives the same draws.
"""

import math
import threading
from typing import Any

import jax
import numpy as np

from jaxcamf.forward.padding import padded

Shapes = tuple[tuple[int, ...], ...]

_MOST_WASTE = 3.0
"""How many times its own size a set of weights may be padded to. Half the clusters, on a smaller grid, need this."""
_ALWAYS_SMALL = 100_000
"""Numbers: too few for their padding to cost anything."""
_MOST_REMEMBERED = 256

_padded_to: dict[tuple[Any, Shapes], Shapes] = {}
_lock = threading.Lock()


def _size(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes))


def _can_grow(own: Shapes, other: Shapes) -> bool:
    """An axis of length 1 may stand for "any", and chooses the code's path."""
    same_ranks = [len(shape) for shape in own] == [len(shape) for shape in other]
    pairs = (pair for shapes in zip(own, other, strict=True) for pair in zip(*shapes, strict=True))
    return same_ranks and all((first == 1) == (second == 1) for first, second in pairs)


def _covering(own: Shapes, other: Shapes) -> Shapes:
    return tuple(tuple(map(max, first, second)) for first, second in zip(own, other, strict=True))


def _choose(kind: Any, own: Shapes) -> Shapes:
    earlier = [shapes for (other, _), shapes in _padded_to.items() if other == kind and _can_grow(own, shapes)]
    affordable = [x for x in earlier if _size(_covering(own, x)) <= _MOST_WASTE * _size(own) + _ALWAYS_SMALL]
    if holding := [shapes for shapes in affordable if _covering(own, shapes) == shapes]:
        return min(holding, key=_size)
    # Code must be compiled anyway. Shapes that hold the latest weights too will serve more of those to come.
    return _covering(own, affordable[-1]) if affordable else own


def in_reused_shapes(weights: Any, purpose: Any) -> Any:
    """`weights` is a pytree that zeros can pad. It takes the shapes of earlier ones with an equal `purpose`."""
    leaves, structure = jax.tree.flatten(weights)
    own = tuple(map(np.shape, leaves))
    kind = purpose, structure
    with _lock:
        if (kind, own) not in _padded_to:
            _padded_to[kind, own] = _choose(kind, own)
        shapes = _padded_to[kind, own]
        if len(_padded_to) > _MOST_REMEMBERED:
            del _padded_to[next(iter(_padded_to))]
    return jax.tree.unflatten(structure, list(map(padded, leaves, shapes)))


def forget_shapes() -> None:
    with _lock:
        _padded_to.clear()
