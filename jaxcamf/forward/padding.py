"""Arrays of weights grown with zeros, which changes no sum that they enter."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


def padded(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    if np.shape(array) == tuple(shape):
        return array
    return np.pad(array, [(0, size - own) for size, own in zip(shape, np.shape(array), strict=True)])


def rounded_up(size: int) -> int:
    """To a power of √2, so that like catalogues share their shapes."""
    return math.ceil(2 ** (math.ceil(2 * math.log2(size)) / 2))


def common_shape(arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
    return tuple(max(sizes) for sizes in zip(*map(np.shape, arrays), strict=True))


def stacked(trees: Sequence[Any]) -> Any:
    """One pytree whose arrays have a new first axis, of groups."""

    def stack(*arrays: np.ndarray) -> np.ndarray:
        shape = common_shape(arrays)
        return np.stack([padded(array, shape) for array in arrays])

    return jax.tree.map(stack, *trees)


def joined(arrays: Sequence[np.ndarray], length: int | None = None) -> np.ndarray:
    """End to end along the first axis, which is then padded to `length`."""
    rest = common_shape(arrays)[1:]
    whole = np.concatenate([padded(array, (len(array), *rest)) for array in arrays])
    return padded(whole, (length or len(whole), *rest))


def stretched(trees: Sequence[Any]) -> list[Any]:
    """An axis of length 1 stands for "any", which zeros would break. It is repeated as far as the others reach."""

    def stretch(own: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        rank = max(map(np.ndim, arrays))
        full = [np.reshape(x, (1,) * (rank - np.ndim(x)) + np.shape(x)) for x in (own, *arrays)]
        shape = [most if size == 1 else size for size, most in zip(full[0].shape, common_shape(full), strict=True)]
        return np.broadcast_to(full[0], shape)

    return [jax.tree.map(stretch, tree, *trees) for tree in trees]
