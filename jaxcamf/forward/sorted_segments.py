"""Gathers and sums by segment whose derivatives hold no scatter either, for a GPU.

A GPU adds a scatter's terms in no fixed order, so a resumed fit would not repeat an unbroken one, and it is slow
where many terms go to one place, as padding does. Here the rows are sorted by segment, and summed in a fixed order.
The index is the same for every point of a batch, so it is sorted once for all of them.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

_BLOCK = 16
_FEW_SEGMENTS = 48
_FEW_PAIRS = 2**17
"""With no more segments, or no more pairs of a row and a segment, it is cheaper to compare all than to sort."""


def _masked(mask: Array, values: Array) -> Array:
    """`mask` covers the leading axes. A product with it would spread one segment's NaN to the others."""
    return jnp.where(mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim)), values, 0)


def _rows_at(index: Array, values: Array) -> Array:
    return jnp.take(values, index, axis=0, mode="clip")


def _permuted(values: Array, order: Array, inverse: Array) -> Array:
    """`values[order]`. As the solution of a linear system it can name its transpose, which is a gather too."""
    return jax.lax.custom_linear_solve(
        partial(_rows_at, inverse),
        values,
        solve=lambda _, x: _rows_at(order, x),
        transpose_solve=lambda _, x: _rows_at(inverse, x),
    )


def _running_sums(values: Array, index: Array) -> Array:
    """Each row plus the earlier ones of its segment, for a sorted `index`: within blocks, and then between them."""
    rows, *rest = values.shape
    spare = -rows % _BLOCK
    values = jnp.pad(values, [(0, spare)] + [(0, 0)] * len(rest)).reshape(-1, _BLOCK, *rest)
    index = jnp.pad(index, (0, spare), constant_values=-1).reshape(-1, _BLOCK)
    counted = (index[:, :, None] == index[:, None]) & jnp.tri(_BLOCK, dtype=bool)
    sums = _masked(counted, values[:, None]).sum(axis=2)
    if len(index) > 1:
        last_index = index[:-1, _BLOCK - 1 :]
        carried = _running_sums(sums[:-1, _BLOCK - 1], last_index[:, 0])
        carried = _masked(index[1:] == last_index, carried[:, None])
        sums = sums + jnp.pad(carried, [(1, 0)] + [(0, 0)] * (carried.ndim - 1))
    return sums.reshape(-1, *rest)[:rows]


def segment_sum(values: Array, index: Array, count: int) -> Array:
    """The sum of the rows of `values` that have each `index`, from 0 to `count`."""
    segments = jnp.arange(count, dtype=index.dtype)
    if count <= _FEW_SEGMENTS or count * len(values) <= _FEW_PAIRS:
        return _masked(segments[:, None] == index, values[None]).sum(axis=1)
    # Each segment gets a last row of zeros, whose running sum is then the segment's total.
    rows = len(values)
    values = jnp.pad(values, [(0, count)] + [(0, 0)] * (values.ndim - 1))
    index = jnp.concatenate([index, segments])
    order = jnp.argsort(index, stable=True)
    inverse = jnp.argsort(order)
    sums = _running_sums(_permuted(values, order, inverse), _rows_at(order, index))
    return _permuted(sums, inverse, order)[rows:]


@jax.custom_jvp
def take(values: Array, index: Array) -> Array:
    """`values[index]`, along the first axis."""
    return _rows_at(index, values)


@take.defjvp
def _take_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The tangent is written as the transpose of `segment_sum`, so that the gradient is `segment_sum`."""
    values, index = primals
    count = len(values)
    flat = jnp.clip(index.ravel(), 0, count - 1)
    rows = jax.ShapeDtypeStruct((len(flat), *values.shape[1:]), values.dtype)
    (spread,) = jax.linear_transpose(lambda x: segment_sum(x, flat, count), rows)(tangents[0])
    return take(values, index), spread.reshape(index.shape + values.shape[1:])
