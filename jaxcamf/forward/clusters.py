"""The model convolved with each cluster's own errors, at that cluster: the fast case, in which K is separable."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.tiles import TileKernel
from jaxcamf.survey.sample import Sample

_BLOCK = 64
_BAND = 16
_STRIDE = 4
_REACH = 4.5
_CHUNK = 8192
_LEAST_FOR_BANDS = 1024


class _Blocks(eqx.Module):
    """Clusters in blocks that share a band of mass nodes. Spare slots repeat a cluster and have index −1."""

    band: Int[np.ndarray, "blocks band"] | None
    age: Float[np.ndarray, "blocks ages block"]
    mass: Float[np.ndarray, "blocks band block"]
    index: Int[np.ndarray, "blocks block"]

    def __call__(self, density: Density) -> Float[Array, " slots"]:
        by_mass = density.T[None] if self.band is None else jnp.take(density.T, self.band, 0, mode="clip")
        return jnp.sum(jnp.matmul(by_mass, self.age, precision=PRECISION) * self.mass, axis=1).ravel()


class ClusterKernel(eqx.Module):
    """Values come out in slots; `index` says which cluster each slot holds."""

    groups: tuple[_Blocks, ...]

    @classmethod
    def dense(cls, grid: Grid, sample: Sample, rows: np.ndarray, slots: int | None = None) -> "ClusterKernel":
        """Keeps each Gaussian's far tails. Catalogues with the same number of `slots` have the same shapes."""
        return cls((_weigh(grid, sample, _padded(rows, slots or _BLOCK).reshape(-1, _BLOCK), None),))

    @classmethod
    def banded(cls, grid: Grid, sample: Sample, rows: np.ndarray) -> "ClusterKernel":
        """Most mass errors span few nodes, so most clusters need only the band within 4.5σ of them."""
        mass, error = sample.log_mass[rows], sample.log_mass_error[rows]
        first = np.searchsorted(grid.mass.nodes, mass - _REACH * error)
        last = np.searchsorted(grid.mass.nodes, mass + _REACH * error)
        # Even a narrow error needs the nodes of the interpolating polynomials around it.
        centre = np.searchsorted(grid.mass.nodes, mass)
        first, last = np.minimum(first, centre - 4), np.maximum(last, centre + 4)
        left, groups = np.ones(len(rows), dtype=bool), []
        for band in (_BAND, 2 * _BAND) if len(rows) >= _LEAST_FOR_BANDS else ():
            stride = _STRIDE * band // _BAND
            centred = (first + last - band + stride) // 2 // stride * stride
            start = np.clip(centred, 0, max(0, len(grid.mass) - band))
            fits = left & (start <= first) & (last <= start + band) & (band < len(grid.mass))
            starts, counts = np.unique(start[fits], return_counts=True)
            # A band with few clusters would be mostly spare slots.
            fits &= np.isin(start, starts[counts >= _BLOCK // 4])
            if fits.sum() > 0.03 * len(rows):
                groups.append(_banded(grid, sample, rows[fits], start[fits], band))
                left &= ~fits
        if left.any():
            groups += cls.dense(grid, sample, rows[left]).groups
        return cls(tuple(groups))

    @property
    def index(self) -> Int[np.ndarray, " slots"]:
        return np.concatenate([group.index.ravel() for group in self.groups])

    def __call__(self, density: Density) -> Float[Array, " slots"]:
        # Far out in a cut-off the polynomial can dip below zero. Its size there still leads a sampler back.
        return jnp.abs(jnp.concatenate([group(density) for group in self.groups]))


Kernel = ClusterKernel | TileKernel


def measurement_kernel(grid: Grid, sample: Sample, slots: int | None, tails: bool) -> Kernel:
    """The weights K of the clusters in the window, in the fastest form that can hold them. See `Problem`."""
    survey, rows = sample.survey, np.flatnonzero(sample.inside)
    separable = sample.samples is None and sample.correlation is None and not survey.scatter.has_trend
    if survey.selection.fixed_on_truth or not separable or (slots and not tails):
        return TileKernel.of(grid, [sample], slots)
    return ClusterKernel.dense(grid, sample, rows, slots) if tails else ClusterKernel.banded(grid, sample, rows)


def in_sample_order(kernel: Kernel, by_slot: np.ndarray) -> np.ndarray:
    """Drop the spare slots from the last axis, and put the rest in the order of the sample."""
    order = np.argsort(kernel.index)
    return by_slot[..., order[kernel.index[order] >= 0]]


def _age_weights(grid: Grid, sample: Sample, rows: np.ndarray) -> np.ndarray:
    log_age, error, cells = sample.log_age[rows], sample.log_age_error[rows], sample.survey.coarse_ages
    if cells is None:
        return grid.age.gaussian(log_age, error)
    young, old = cells.cell_bounds(log_age)
    points, shares = np.polynomial.legendre.leggauss(4)
    ages = young[:, None] + (old - young)[:, None] * (points + 1) / 2
    return shares / 2 @ grid.age.gaussian(ages, error[:, None])


def _padded(rows: np.ndarray, multiple: int) -> np.ndarray:
    return np.concatenate([rows, np.full(-len(rows) % multiple, -1)])


def _banded(grid: Grid, sample: Sample, rows: np.ndarray, start: np.ndarray, band: int) -> _Blocks:
    # Each block copies its band of the density, so blocks grow for as long as spare slots stay few.
    size = _BLOCK * 2 ** int(np.clip(np.log2(len(rows) / (8 * _BLOCK * len(np.unique(start)))), 0, 3))
    pieces = {first: _padded(rows[start == first], size).reshape(-1, size) for first in np.unique(start)}
    starts = np.concatenate([np.full(len(piece), first) for first, piece in pieces.items()])
    return _weigh(grid, sample, np.concatenate(list(pieces.values())), starts[:, None] + np.arange(band))


def _weigh(grid: Grid, sample: Sample, index: np.ndarray, band: np.ndarray | None) -> _Blocks:
    blocks, size = index.shape
    rows = np.where(index >= 0, index, np.maximum(index[:, :1], 0)).ravel()
    age = np.empty((blocks, len(grid.age), size))
    mass = np.empty((blocks, len(grid.mass) if band is None else band.shape[1], size))
    for begin in range(0, len(rows), _CHUNK):
        some = rows[begin : begin + _CHUNK]
        block, slot = np.divmod(np.arange(begin, begin + len(some)), size)
        age[block, :, slot] = _age_weights(grid, sample, some)
        weights = grid.mass.gaussian(sample.log_mass[some], sample.log_mass_error[some])
        mass[block, :, slot] = weights if band is None else np.take_along_axis(weights, band[block], 1)
    return _Blocks(band, age, mass, index)
