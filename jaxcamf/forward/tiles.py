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

from jaxcamf.compute.threads import for_each_group
from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.model.special import barrier
from jaxcamf.survey.sample import Sample

SIDE = 8
"""Every axis has a multiple of this many nodes."""
_NEGLIGIBLE = 4e-5
"""Of a cluster's greatest weight: a Gaussian at 4.5 deviations."""


class _Rows(NamedTuple):
    """A row for each tile that a cluster reaches."""

    cluster: np.ndarray
    tile: np.ndarray
    weights: np.ndarray


def _tiled(nodes: np.ndarray | Array) -> np.ndarray | Array:
    """From (…, ages, masses) to (…, tiles, nodes of a tile)."""
    *leading, ages, masses = nodes.shape
    split = nodes.reshape(*leading, ages // SIDE, SIDE, masses // SIDE, SIDE)
    return split.swapaxes(-3, -2).reshape(*leading, -1, SIDE**2)


def _reached(grid: Grid, sample: Sample, first_cluster: int, first_tile: int) -> Iterator[_Rows]:
    for patch in sample.measurement.patches(np.flatnonzero(sample.inside), grid.bounds):
        near = patch.on_near_nodes(grid.age, grid.mass, SIDE)
        tiles = np.asarray(_tiled(near.weights.astype(np.float32)))
        peaks = np.abs(tiles).max(axis=2)
        greatest = peaks.max(axis=1, keepdims=True)
        cluster, tile = np.nonzero(peaks > _NEGLIGIBLE * greatest)
        weights = tiles[cluster, tile]
        # Subnormal numbers are slow on many processors.
        weights[np.abs(weights) < 1e-12 * greatest[cluster]] = 0
        row, column = np.divmod(tile, near.weights.shape[-1] // SIDE)
        row += near.first_age[cluster] // SIDE
        column += near.first_mass[cluster] // SIDE
        yield _Rows(first_cluster + patch.at[cluster], first_tile + row * (len(grid.mass) // SIDE) + column, weights)


class TileKernel(eqx.Module):
    """Rows are in blocks that share a tile. Weights are float32 at any precision, since memory bounds the speed.

    `tile` holds each block's group, and its place in age and in mass. `rough` takes the products in float32 at any
    precision, which halves the time and keeps seven digits.
    """

    tile: Int[np.ndarray, "3 blocks"]
    weights: Float[np.ndarray, "blocks nodes block"]
    cluster: Int[np.ndarray, "blocks block"]
    rough: bool = eqx.field(default=False, static=True)

    @classmethod
    def of(cls, grid: Grid, samples: Sequence[Sample], round_up: bool = False) -> "TileKernel":
        """For the clusters in the windows. `round_up` the sizes, and like catalogues share them."""
        layout = len(samples), len(grid.age) // SIDE, len(grid.mass) // SIDE
        first_clusters = np.cumsum([0, *(sample.inside.sum() for sample in samples)])

        def rows_of(group: int) -> list[_Rows]:
            return list(_reached(grid, samples[group], first_clusters[group], group * layout[1] * layout[2]))

        parts = [part for own in for_each_group(rows_of, range(len(samples))) for part in own]
        tile = np.concatenate([part.tile for part in parts])
        used, rows_of_tile = np.unique(tile, return_counts=True)
        block = 16 if len(samples) > 1 else 32
        blocks_of_tile = -(-rows_of_tile // block)
        blocks = max(int(blocks_of_tile.sum()), 2)
        if round_up:
            blocks = math.ceil(2 ** (math.ceil(2 * math.log2(blocks)) / 2))

        # Each tile's rows start a new block, which leaves gaps before them.
        gaps = block * (np.cumsum(blocks_of_tile) - blocks_of_tile) - (np.cumsum(rows_of_tile) - rows_of_tile)
        place = np.empty(len(tile), dtype=int)
        place[np.argsort(tile, kind="stable")] = np.arange(len(tile)) + np.repeat(gaps, rows_of_tile)
        weights = np.zeros((blocks, SIDE**2, block), np.float32)
        cluster = np.zeros((blocks, block), dtype=int)
        # Each part is freed once it is copied, which halves the peak of memory.
        while parts:
            part = parts.pop()
            place, own = np.split(place, [len(place) - len(part.tile)])
            weights[own // block, :, own % block] = part.weights
            cluster[own // block, own % block] = part.cluster
        tile_of_block = np.pad(np.repeat(used, blocks_of_tile), (0, blocks - blocks_of_tile.sum()))
        return cls(np.array(np.unravel_index(tile_of_block, layout)), weights, cluster)

    def __call__(self, density: Float[Array, "groups ages masses"], clusters: int) -> Float[Array, " clusters"]:
        _, ages, masses = density.shape
        tile = (self.tile[0] * (ages // SIDE) + self.tile[1]) * (masses // SIDE) + self.tile[2]
        tiles = barrier(_tiled(barrier(density)).reshape(-1, SIDE**2))
        if self.rough:
            # Each tile has its own scale, since the density spans more decades than float32.
            scale = jax.lax.stop_gradient(jnp.max(jnp.abs(tiles), axis=1, keepdims=True)) + 1e-150
            tiles = barrier((tiles / scale).astype(jnp.float32))
        by_row = jnp.einsum("bps,bp->bs", self.weights, take(tiles, tile), precision=PRECISION)
        if self.rough:
            by_row = by_row * take(scale, tile)
        # As for separable weights, the interpolant can dip below zero far out in a cut-off.
        return jnp.abs(segment_sum(by_row.ravel(), self.cluster.ravel(), clusters))
