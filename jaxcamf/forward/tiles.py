"""Any measurement as weights on the grid: a sparse matrix, stored in square tiles of nodes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.quadrature import patches
from jaxcamf.model.special import barrier
from jaxcamf.survey.sample import Sample

_SIDE = 8
"""Every axis has a multiple of this many nodes."""
_NEGLIGIBLE = 4e-5
"""Of a cluster's greatest weight: a Gaussian at 4.5 deviations."""
_CHUNK = 256


class _Tiles(NamedTuple):
    """A row for each tile that a cluster reaches."""

    slot: np.ndarray
    tile: np.ndarray
    weights: np.ndarray


def _tiled(nodes: np.ndarray | Array) -> np.ndarray | Array:
    """From (…, ages, masses) to (…, tiles, nodes of a tile)."""
    *leading, ages, masses = nodes.shape
    split = nodes.reshape(*leading, ages // _SIDE, _SIDE, masses // _SIDE, _SIDE)
    return split.swapaxes(-3, -2).reshape(*leading, -1, _SIDE**2)


def spread_points(grid: Grid, owner: np.ndarray, count: int, *points: np.ndarray) -> np.ndarray:
    """By owner, the node weights that stand for `points`: their log ages, log masses and weights."""
    log_age, log_mass, weight = points
    (first_age, in_age), (first_mass, in_mass) = grid.age.stencil(log_age), grid.mass.stencil(log_mass)
    weight = weight * grid.age.covers(log_age) * grid.mass.covers(log_mass)
    ages, masses = len(grid.age), len(grid.mass)
    first = (owner * ages + first_age) * masses + first_mass
    places = first + np.arange(len(in_mass))[:, None]
    total = np.zeros(count * ages * masses)
    for j, age_weight in enumerate(in_age):
        total += np.bincount((places + j * masses).ravel(), (weight * age_weight * in_mass).ravel(), len(total))
    return total.reshape(count, ages, masses)


def _node_weights(grid: Grid, sample: Sample, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Positions among `rows`, and the weights of those clusters at every node."""
    if sample.samples is None:
        for patch in patches(sample, rows, grid.bounds):
            yield patch.at, grid.age.basis(patch.log_age).mT @ patch.weight @ grid.mass.basis(patch.log_mass)
        return
    selection = sample.survey.selection
    for at in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / _CHUNK)):
        cluster, log_age, log_mass, weight = sample.samples.of_rows(rows[at])
        if selection.fixed_on_truth:
            weight = weight * selection.true_share(log_age, log_mass, own=sample.own_limits(rows[at][cluster]))
        yield at, spread_points(grid, cluster, len(at), log_age, log_mass, weight)


def _reached(grid: Grid, sample: Sample, rows: np.ndarray, first_slot: int, first_tile: int) -> Iterator[_Tiles]:
    for at, nodes in _node_weights(grid, sample, rows):
        tiles = np.asarray(_tiled(nodes.astype(np.float32)))
        peaks = np.abs(tiles).max(axis=2)
        greatest = peaks.max(axis=1, keepdims=True)
        cluster, tile = np.nonzero(peaks > _NEGLIGIBLE * greatest)
        weights = tiles[cluster, tile]
        # Subnormal numbers are slow on many processors.
        weights[np.abs(weights) < 1e-12 * greatest[cluster]] = 0
        yield _Tiles(first_slot + at[cluster], first_tile + tile, weights)


class TileKernel(eqx.Module):
    """Rows are in blocks that share a tile. Weights are float32 at any precision, since memory bounds the speed.

    `index` says which cluster each slot holds, or −1, counting on through the samples if there are several.
    `rough` takes the products in float32 at any precision, which halves the time and keeps seven digits.
    """

    tile: Int[np.ndarray, " blocks"]
    weights: Float[np.ndarray, "blocks nodes block"]
    slot: Int[np.ndarray, "blocks block"]
    index: Int[np.ndarray, " slots"]
    rough: bool = eqx.field(default=False, static=True)

    @classmethod
    def of(cls, grid: Grid, samples: Sequence[Sample], slots: int | None = None) -> "TileKernel":
        """For the clusters in the windows. With `slots`, sizes are rounded so that like catalogues share them."""
        parts: list[_Tiles] = []
        index: list[np.ndarray] = []
        for group, sample in enumerate(samples):
            rows, tiles = np.flatnonzero(sample.inside), len(grid.age) * len(grid.mass) // _SIDE**2
            parts += _reached(grid, sample, rows, sum(map(len, index)), group * tiles)
            index.append(rows + sum(map(len, samples[:group])))
        clusters = np.concatenate(index)
        padding = np.full(-len(clusters) % (slots or 1), -1)

        tile = np.concatenate([part.tile for part in parts])
        used, counts = np.unique(tile, return_counts=True)
        block = 16 if len(samples) > 1 else 32
        blocks = -(-counts // block)
        total = max(int(blocks.sum()), 1)
        if slots:
            total = math.ceil(2 ** (math.ceil(2 * math.log2(total)) / 2))
        place = np.empty(len(tile), dtype=int)
        gaps = block * (np.cumsum(blocks) - blocks) - (np.cumsum(counts) - counts)
        place[np.argsort(tile, kind="stable")] = np.arange(len(tile)) + np.repeat(gaps, counts)

        weights, slot = np.zeros((total, _SIDE**2, block), np.float32), np.zeros((total, block), dtype=int)
        # Each part is freed once it is copied, which halves the peak of memory.
        while parts:
            part = parts.pop()
            place, own = np.split(place, [len(place) - len(part.tile)])
            weights[own // block, :, own % block] = part.weights
            slot[own // block, own % block] = part.slot
        tile_of_block = np.append(np.repeat(used, blocks), np.zeros(total - blocks.sum(), dtype=int))
        return cls(tile_of_block, weights, slot, np.append(clusters, padding))

    def __call__(self, density: Array) -> Float[Array, " slots"]:
        """`density` may have a first axis of groups."""
        tiles, scale = barrier(_tiled(barrier(density)).reshape(-1, _SIDE**2)), None
        if self.rough:
            # Each tile has its own scale, since the density spans more decades than float32.
            scale = jax.lax.stop_gradient(jnp.max(jnp.abs(tiles), axis=1, keepdims=True)) + 1e-150
            tiles = barrier((tiles / scale).astype(jnp.float32))
        by_row = jnp.einsum("bps,bp->bs", self.weights, jnp.take(tiles, self.tile, 0, mode="clip"), precision=PRECISION)
        if scale is not None:
            by_row = by_row * jnp.take(scale, self.tile, 0, mode="clip")
        totals = jax.ops.segment_sum(by_row.ravel(), self.slot.ravel(), len(self.index), mode="promise_in_bounds")
        # As for separable weights, the interpolant can dip below zero far out in a cut-off.
        return jnp.abs(totals)
