"""Integrals of the density, as the rows of a sparse matrix over its coefficients. K and W are both kept so."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.padding import joined, padded, rounded_up
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.model.special import PRECISION, barrier

_STRIP = 4
"""Neighbouring splines in mass, which are read together. Every axis has a multiple of this many."""
_STRIPS = 16
"""In a block."""
_MOST_AT_ONCE = 4096
_IN_TURN = 512
"""Blocks. More than the first are multiplied so many at a time, so that all are never copied to float64."""
_ALIGNMENT = 64
"""In bytes. JAX then reads an array where it lies, and does not copy it for each program."""


def neighbourhoods(features: np.ndarray, size: int, rows: np.ndarray | None = None) -> list[np.ndarray]:
    """The rows of `features`, in sets of `size` that are alike. Only the last set may be smaller."""
    rows = np.arange(len(features)) if rows is None else rows
    if len(rows) <= size:
        return [rows]
    widest = np.ptp(features[rows], axis=0).argmax()
    rows = rows[np.argsort(features[rows, widest], kind="stable")]
    half = size * math.ceil(len(rows) / size / 2)
    return neighbourhoods(features, size, rows[:half]) + neighbourhoods(features, size, rows[half:])


def band_slots(groups: int, is_dense: bool) -> int:
    """Wide bands multiply faster, but hold more zeros where rows differ, and small groups cannot fill them."""
    if groups > 1:
        return 16
    return 64 if is_dense else 32


class Band(NamedTuple):
    """Some `rows` that reach much the same splines. `strips` holds the group, the age and the strip in mass."""

    rows: np.ndarray
    strips: Int[np.ndarray, "blocks strips 3"]
    weights: Float[np.ndarray, "blocks splines slots"]


def bands_of(weights: np.ndarray, rows: np.ndarray, group: int, slots: int, negligible: float) -> list[Band]:
    """Split `weights`, which are by row, age and mass, into bands of up to `slots` rows.

    Args:
        weights: none is negative.
        rows: the number of each in the whole matrix.
        group: whose density they integrate.
        slots: rows in a band.
        negligible: the share of a row's greatest weight below which it needs no other.
    """
    by_strip = weights.reshape(*weights.shape[:2], -1, _STRIP)
    least = negligible * weights.max(axis=(1, 2))
    # A strip's four flags are read as one number.
    needed = (weights > least[:, None, None]).view(np.uint32) > 0
    reached = needed.any(axis=2), needed.any(axis=1)
    ends = [x[:, ::order].argmax(axis=1) for x in reached for order in (1, -1)]
    bands = []
    for own in neighbourhoods(np.stack(ends, axis=1) * [1, 1, _STRIP, _STRIP], slots):
        age, strip = np.nonzero(needed[own].any(axis=0))
        size = _STRIPS * max(math.ceil(len(age) / _STRIPS), 1)
        kept = np.zeros((slots, size, _STRIP), np.float32)
        kept[: len(own), : len(age)] = by_strip[own[:, None], age, strip]
        strips = np.zeros((size, 3), np.int32)
        strips[: len(age)] = np.stack([np.full(len(age), group), age, strip], axis=1)
        blocks = kept.reshape(slots, -1, _STRIPS * _STRIP).transpose(1, 2, 0)
        bands.append(Band(rows[own], strips.reshape(-1, _STRIPS, 3), blocks))
    return bands


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    spare = np.zeros(math.prod(shape) + _ALIGNMENT, np.float32)
    start = -spare.ctypes.data % _ALIGNMENT // spare.itemsize
    return spare[start : start + math.prod(shape)].reshape(shape)


class Rows(eqx.Module):
    """Blocks of one size, each part of a `Band`. Weights are float32 at any precision, since memory bounds the speed.

    `band` is that of each block, and `sizes` counts each band's blocks. `place` holds each row's band and slot.
    """

    strips: Int[np.ndarray, "blocks strips 3"]
    weights: Float[np.ndarray, "blocks splines slots"]
    band: Int[np.ndarray, " blocks"]
    sizes: Int[np.ndarray, " bands"]
    place: Int[np.ndarray, "2 rows"]

    @classmethod
    def of(cls, parts: Iterable[list[Band]], length: int, round_up: bool = False) -> "Rows":
        """The rows are padded to `length`. `round_up` the number of blocks, and like catalogues share it.

        The lists of `parts` are emptied as they are copied, which halves the peak of memory.
        """
        bands = []
        for part in parts:
            bands += part
            part.clear()
        sizes = [len(band.strips) for band in bands]
        blocks = max(rounded_up(sum(sizes)) if round_up else sum(sizes), 2)
        if blocks > _MOST_AT_ONCE:
            blocks += -blocks % _IN_TURN
        strips = joined([band.strips for band in bands], blocks)
        weights = _aligned_zeros((blocks, *bands[0].weights.shape[1:]))
        place = np.zeros((2, length), dtype=int)
        end = sum(sizes)
        while bands:
            band = bands.pop()
            weights[end - len(band.weights) : end] = band.weights
            end -= len(band.weights)
            place[0, band.rows] = len(bands)
            place[1, band.rows] = np.arange(len(band.rows))
        band_of_block = padded(np.repeat(np.arange(len(sizes)), sizes), [blocks])
        most_bands = max(len(sizes), length // weights.shape[-1] + 2)
        return cls(strips, weights, band_of_block, padded(np.array(sizes), [most_bands]), place)

    def __len__(self) -> int:
        return self.place.shape[1]

    def __call__(self, coefficients: Float[Array, "groups ages masses"]) -> Float[Array, " rows"]:
        _, ages, masses = coefficients.shape
        by_strip = coefficients.reshape(-1, _STRIP)
        index = (self.strips[..., 0] * ages + self.strips[..., 1]) * (masses // _STRIP) + self.strips[..., 2]

        def product(index: Array, weights: Array | np.ndarray) -> Array:
            reached = barrier(take(by_strip, index).reshape(len(index), -1))
            return jnp.einsum("bp,bps->bs", reached, weights, precision=PRECISION)

        blocks, _, slots = self.weights.shape
        if blocks <= _MOST_AT_ONCE or blocks % _IN_TURN:
            by_block = product(index, self.weights)
        else:
            in_turn = [x.reshape(-1, _IN_TURN, *x.shape[1:]) for x in (index, self.weights)]
            by_block = jax.lax.map(lambda some: jax.checkpoint(product)(*some), in_turn).reshape(blocks, slots)
        by_band = segment_sum(by_block, self.band, len(self.sizes))
        # Fused with the gather, the logarithms that follow would not be vectorised.
        return barrier(take(by_band.ravel(), self.place[0] * slots + self.place[1]))
