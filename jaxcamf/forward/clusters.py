"""The model convolved with each cluster's own errors, at that cluster: the fast case, in which K is separable."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import LONGEST_MASS_STEP, STEP_PER_ERROR, Density, Grid
from jaxcamf.forward.segments import take
from jaxcamf.forward.tiles import TileKernel
from jaxcamf.model.special import barrier
from jaxcamf.survey.sample import Sample

BLOCK = 64
_BANDS = (16, 32)
_REACH = 4.5
_CORE = 2.5
"""Both are in deviations of a cluster's error."""
_CHUNK = 8192
_LEAST_FOR_BANDS = 1024
"""Rows of the table. Its clusters would do as well, but their number changes with every cut."""


class DenseKernel(eqx.Module):
    """Every cluster's weight at every node, far tails included. Values come out in the order of the clusters."""

    age: Float[np.ndarray, "blocks ages block"]
    mass: Float[np.ndarray, "blocks masses block"]

    @classmethod
    def of(cls, grid: Grid, sample: Sample, rows: np.ndarray, slots: int = BLOCK) -> "DenseKernel":
        """The clusters are padded to a multiple of `slots`."""
        return cls(*_weights(grid, sample, _padded(rows, slots).reshape(-1, BLOCK), None))

    def __call__(self, density: Float[Array, "1 ages masses"], clusters: int = 0) -> Float[Array, " clusters"]:
        # Far out in a cut-off the polynomial can dip below zero. Its size there still leads a sampler back.
        return jnp.abs(_contracted(density.mT, self.age, self.mass))


class _Band(eqx.Module):
    """Blocks of clusters that need only the mass nodes in their block's `nodes`."""

    nodes: Int[np.ndarray, "blocks band"]
    age: Float[np.ndarray, "blocks ages block"]
    mass: Float[np.ndarray, "blocks band block"]

    def __call__(self, density: Density) -> Array:
        return jnp.abs(_contracted(take(density.T, self.nodes), self.age, self.mass))


class BandedKernel(eqx.Module):
    """Most mass errors span few nodes, so most clusters need only the band within 4.5σ of them.

    The grid is as fine as the narrowest errors need, so one that is twice as wide takes only every second node.
    `place` holds each cluster's part, its block there, and its slot in the block.
    """

    parts: tuple[_Band, ...]
    place: Int[np.ndarray, "3 clusters"]

    @classmethod
    def of(cls, grid: Grid, sample: Sample, rows: np.ndarray, lower_mass: float) -> "BandedKernel":
        """The density has an edge at `lower_mass`, in M☉, or below it."""
        first, last = _reach(grid, sample, rows)
        can_skip = _can_skip_nodes(grid, sample, rows, lower_mass)
        left = np.ones(len(rows), dtype=bool)
        place = np.zeros((3, len(rows) + -len(rows) % BLOCK), dtype=int)
        parts = []
        for part, band in enumerate((*_BANDS, len(grid.mass))):
            band = min(band, len(grid.mass))
            start = np.zeros(len(rows), dtype=int)
            stride = np.ones(len(rows), dtype=int)
            fits = left.copy()
            if part < len(_BANDS):
                stride[can_skip & (2 * band <= len(grid.mass))] = 2
                start, holds = _bands_around(first, last, band, stride, len(grid.mass))
                fits &= holds
                kind = 2 * start + stride
                kinds, counts = np.unique(kind[fits], return_counts=True)
                # A band with few clusters would be mostly spare slots.
                fits &= np.isin(kind, kinds[counts >= BLOCK // 4])
            left &= ~fits
            members = _blocks(np.flatnonzero(fits), 2 * start + stride)
            block, slot = np.nonzero(members >= 0)
            place[:, members[block, slot]] = np.full(len(block), part), block, slot
            leader = members[:, :1]
            nodes = start[leader] + stride[leader] * np.arange(band)
            age, mass = _weights(grid, sample, np.where(members >= 0, rows[members], -1), nodes)
            parts.append(_Band(nodes, age, mass * stride[leader, None]))
        return cls(tuple(parts), place)

    def __call__(self, density: Float[Array, "1 ages masses"], clusters: int = 0) -> Float[Array, " clusters"]:
        values = [part(density[0]) for part in self.parts]
        part, block, slot = self.place
        index = slot
        offset = 0
        for number, own in enumerate(self.parts):
            index = index + jnp.where(part == number, offset + block * own.age.shape[2], 0)
            offset += len(values[number])
        # Fused with the gather, the logarithms that follow would not be vectorised.
        return barrier(take(barrier(jnp.concatenate(values)), index))


Kernel = DenseKernel | BandedKernel | TileKernel


def measurement_kernel(
    grid: Grid, samples: Sequence[Sample], lower_mass: float, slots: int | None, tails: bool
) -> Kernel:
    """The weights K of the clusters in the windows, in the fastest form that can hold them. See `Problem`."""
    first = samples[0]
    separable = len(samples) == 1 and first.measurement.is_separable and not first.selection.acts_on_true
    if not separable or (slots and not tails):
        return TileKernel.of(grid, samples, round_up=bool(slots))
    rows = np.flatnonzero(first.inside)
    if tails or first.provenance.n_read < _LEAST_FOR_BANDS:
        return DenseKernel.of(grid, first, rows, slots or BLOCK)
    return BandedKernel.of(grid, first, rows, lower_mass)


def _contracted(by_mass: Array, age: np.ndarray, mass: np.ndarray) -> Array:
    return jnp.sum(jnp.matmul(by_mass, age, precision=PRECISION) * mass, axis=1).ravel()


def _reach(grid: Grid, sample: Sample, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last mass node that each cluster needs."""
    mass = sample.log_mass[rows]
    reach = _REACH * sample.log_mass_error[rows]
    # Even a narrow error needs the nodes of the interpolating polynomials around it.
    centre = np.searchsorted(grid.mass.nodes, mass)
    first = np.minimum(np.searchsorted(grid.mass.nodes, mass - reach), centre - 4)
    last = np.maximum(np.searchsorted(grid.mass.nodes, mass + reach), centre + 4)
    return first, last


def _can_skip_nodes(grid: Grid, sample: Sample, rows: np.ndarray, lower_mass: float) -> np.ndarray:
    """Where every second node is still as fine a grid as a catalogue of such errors would get, and meets no edge."""
    mass = sample.log_mass[rows]
    error = sample.log_mass_error[rows]
    spacing = np.maximum(*(np.interp(mass + z * error, grid.mass.nodes, grid.mass.spacing) for z in (-_CORE, _CORE)))
    longest = min(LONGEST_MASS_STEP, sample.selection.node_spacing)
    fine_enough = 2 * spacing * max(grid.refinement, 1) <= np.minimum(STEP_PER_ERROR * error, longest)
    lowest = max(np.log10(lower_mass), grid.mass.nodes[0])
    return fine_enough & (mass - _REACH * error > lowest + 2 * spacing) & (mass + _REACH * error < grid.mass.nodes[-1])


def _bands_around(
    first: np.ndarray, last: np.ndarray, band: int, stride: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's first node, of a few so that many clusters share it, and whether that band holds its reach."""
    span = band * stride
    apart = band // 4
    start = np.clip((first + last - span + apart) // 2 // apart * apart, 0, nodes - span)
    return start, (start <= first) & (last <= start + span)


def _padded(rows: np.ndarray, multiple: int) -> np.ndarray:
    return np.concatenate([rows, np.full(-len(rows) % multiple, -1)])


def _blocks(members: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """`members` by block and slot, with −1 in spare slots. Those of a block are of one `kind`."""
    kinds = np.unique(kind[members])
    if not len(kinds):
        # An empty part stays, so that every cut of a table has the same parts.
        return np.full((1, BLOCK), -1)
    # Each block copies its band of the density, so blocks grow for as long as spare slots stay few.
    size = BLOCK * 2 ** int(np.clip(np.log2(len(members) / (8 * BLOCK * len(kinds))), 0, 3))
    return np.concatenate([_padded(members[kind[members] == own], size).reshape(-1, size) for own in kinds])


def _weights(grid: Grid, sample: Sample, rows: np.ndarray, nodes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """In age and in mass, for `rows` by block and slot. Spare slots have none."""
    blocks, size = rows.shape
    age = np.zeros((blocks, len(grid.age), size))
    mass = np.zeros((blocks, len(grid.mass) if nodes is None else nodes.shape[1], size))
    filled = np.argwhere(rows >= 0)
    for begin in range(0, len(filled), _CHUNK):
        block, slot = filled[begin : begin + _CHUNK].T
        age[block, :, slot] = sample.measurement.age_weights(grid.age, rows[block, slot])
        in_mass = sample.measurement.mass_weights(grid.mass, rows[block, slot])
        mass[block, :, slot] = in_mass if nodes is None else np.take_along_axis(in_mass, nodes[block], 1)
    return age, mass
