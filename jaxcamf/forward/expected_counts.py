"""V at a rate of 1, as a function of the density: by group, node of the circumstances, and range of measured age.

Three forms give the same table, and `expected_counts` chooses the fastest.
"""

import math
from collections.abc import Sequence
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.count_weights import CountWeights, injected_weights
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.padding import joined, padded, stacked, stretched
from jaxcamf.forward.response import terms_of
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.forward.tiles import SIDE
from jaxcamf.grouping import group_axes
from jaxcamf.parameters import Params
from jaxcamf.survey.selection.base import Factor

Densities = Float[Array, "groups ages masses"]
Table = Float[Array, "groups nodes ranges"]

_MOST_DENSE_RANGES = 3
_MOST_DENSE_NODES = 64
_NEGLIGIBLE_SHAPE = 1e-7
_NEGLIGIBLE_AGES = 1e-7

_einsum = partial(jnp.einsum, precision=PRECISION)


def _flat_weights(counting: CountWeights) -> np.ndarray:
    """By node of the circumstances, range, true age and true mass."""
    if counting.sample.selection.injections is not None:
        return injected_weights(counting.grid, counting.sample)[None, None]
    weights = counting.on_nodes()
    return weights.reshape(-1, *weights.shape[-3:])


class DenseCounts(eqx.Module):
    """With nothing to fit in the selection, each count is one weight per node of the grid."""

    weights: Float[np.ndarray, "groups nodes ranges ages masses"]

    @staticmethod
    def arranged(by_node: np.ndarray) -> np.ndarray:
        """An array by cluster and the four axes of the circumstances, in the order of this form's table."""
        return by_node.reshape(len(by_node), -1)

    def __call__(self, density: Densities, p: Params, ranges: int) -> Table:
        if self.weights.shape[1] == 1:
            # One row is a plain sum, which XLA fuses with the density's own loop.
            return jnp.sum(self.weights * density[:, None, None], axis=(-2, -1))
        return _einsum("gcbjk,gjk->gcb", self.weights, density)


class BandedCounts(eqx.Module):
    """Many rows of fixed weights. They share a few shapes in mass, and each range reaches only a band of true ages.

    A block is one range and one tile of true ages. `place` holds its group, that tile and that range.
    """

    shapes: Float[np.ndarray, "groups masses shapes"]
    weights: Float[np.ndarray, "blocks side shapes nodes"]
    place: Int[np.ndarray, "3 blocks"]

    arranged = staticmethod(DenseCounts.arranged)

    @classmethod
    def of(cls, each: Sequence[CountWeights], needed: Sequence[np.ndarray]) -> "BandedCounts":
        """Only the `needed` ranges of each group are counted."""
        shapes, blocks, places = [], [], []
        for group, (counting, wanted) in enumerate(zip(each, needed, strict=True)):
            weights = _flat_weights(counting)[:, wanted]
            nodes, ranges, ages, masses = weights.shape
            tiles = weights.reshape(nodes, ranges, ages // SIDE, SIDE, masses)
            peaks = np.abs(tiles).max(axis=(3, 4))
            reached = np.any(peaks > _NEGLIGIBLE_AGES * peaks.max(axis=2, keepdims=True), axis=0)
            own_range, tile = np.nonzero(reached)
            own_shapes, coefficients = _factored(tiles[:, own_range, tile], counting.grid)
            shapes.append(own_shapes)
            blocks.append(np.moveaxis(coefficients, 0, -1))
            places.append([np.full(len(tile), group), tile, np.flatnonzero(wanted)[own_range]])
        return cls(stacked(shapes), joined(blocks), np.hstack(places))

    def __call__(self, density: Densities, p: Params, ranges: int) -> Table:
        groups, ages, _ = density.shape
        group, tile, own_range = self.place
        by_shape = jnp.matmul(density, self.shapes, precision=PRECISION).reshape(groups * ages // SIDE, -1)
        weights = self.weights.reshape(len(group), by_shape.shape[1], -1)
        by_block = _einsum("bpc,bp->bc", weights, take(by_shape, group * (ages // SIDE) + tile))
        return segment_sum(by_block, group * ranges + own_range, groups * ranges).reshape(groups, ranges, -1).mT


def _factored(weights: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The shapes that the last axis of `weights` is made of, and how much there is of each."""
    # Tilted half way to a usual mass function, the weights lose as little for steep ones as for shallow ones.
    tilt = 10 ** ((grid.mass.nodes.mean() - grid.mass.nodes) / 2)
    tilted = weights * tilt
    rows = tilted.reshape(-1, len(tilt))
    sizes = np.linalg.norm(rows, axis=1)
    telling = sizes > 1e-9 * sizes.max()
    triangle = np.linalg.qr(rows[telling] / sizes[telling, None], mode="r")
    _, strengths, shapes = np.linalg.svd(triangle, full_matrices=False)
    # Rounding up lets like catalogues share their compiled code.
    count = 4 * math.ceil(np.sum(strengths > _NEGLIGIBLE_SHAPE * strengths[0]) / 4)
    return shapes[:count].T / tilt[:, None], tilted @ shapes[:count].T


class ConvolvedCounts(eqx.Module):
    """A selection on measured values that is fitted needs the measured density at every step.

    Every array has a first axis of groups. An axis marked # has length 1 where nothing depends on it.
    """

    age: Float[np.ndarray, "groups correlations terms age_errors measured_ages ages #masses"]
    mass: Float[np.ndarray, "groups correlations terms mass_errors #ages masses measured_masses"]
    area: Float[np.ndarray, "groups limits #measured_ages measured_masses"]
    factors: tuple[Factor, ...]
    in_ranges: Float[np.ndarray, "groups ranges measured_ages"]

    @staticmethod
    def arranged(by_node: np.ndarray) -> np.ndarray:
        return by_node

    @classmethod
    def of(cls, each: Sequence[CountWeights]) -> "ConvolvedCounts":
        most_terms = max(len(terms_of(node)) for x in each for node in x.circumstances.correlation.nodes)
        return stacked(stretched([cls._of_one(counting, most_terms) for counting in each]))

    @classmethod
    def _of_one(cls, counting: CountWeights, most_terms: int) -> "ConvolvedCounts":
        circumstances = counting.circumstances
        scatterer = counting.scatterer
        in_age, in_mass = [], []
        for mixture in circumstances.correlation.nodes:
            terms = terms_of(mixture)
            age = np.array([[scatterer.in_age(x, term) for x in circumstances.age.nodes] for term in terms])
            mass = np.array(
                [[scatterer.in_mass(x, term, counting.found)[0] for x in circumstances.mass.nodes] for term in terms]
            )
            in_age.append(padded(age, (most_terms, *age.shape[1:])))
            in_mass.append(padded(mass, (most_terms, *mass.shape[1:])))
        place = counting.ages.positions[:, None], counting.masses.positions[None]
        factors = counting.sample.selection.fitted_on_measured(*place, counting.limits[:, None, None])
        area = np.broadcast_to(counting.area, (len(counting.limits), *counting.area.shape[1:]))
        return cls(np.array(in_age), np.array(in_mass), area, factors, counting.ages.weights)

    def _of_one_group(self, density: Array, p: Params) -> Array:
        area = self.area * math.prod(factor(p, jnp) for factor in self.factors)
        by_mass = self.age.shape[-1] > 1
        by_age = self.mass.shape[3] > 1
        if by_mass and by_age:
            # Summing over measured masses first spares a product for each pair of errors.
            kept = _einsum("lab,rtmjkb->rtmlajk", area, self.mass)
            at_ages = jnp.sum(self.age[:, :, :, None, None] * (kept * density)[:, :, None], axis=(1, -2, -1))
        else:
            if by_mass:
                measured = _einsum("rtuak,rtmkb->rumab", jnp.sum(self.age * density, axis=-2), self.mass[:, :, :, 0])
            elif by_age:
                in_mass = _einsum("jk,rtmjkb->rtmjb", density, self.mass)
                measured = _einsum("rtuaj,rtmjb->rumab", self.age[..., 0], in_mass)
            else:
                in_mass = _einsum("jk,rtmkb->rtmjb", density, self.mass[:, :, :, 0])
                measured = _einsum("rtuaj,rtmjb->rumab", self.age[..., 0], in_mass)
            at_ages = jnp.sum(measured[:, :, :, None] * area, axis=-1)
        return jnp.matmul(at_ages.reshape(-1, at_ages.shape[-1]), self.in_ranges.T, precision=PRECISION)

    def __call__(self, density: Densities, p: Params, ranges: int) -> Table:
        return jax.vmap(ConvolvedCounts._of_one_group, (0, 0, group_axes(p)))(self, density, dict(p))


ExpectedCounts = DenseCounts | BandedCounts | ConvolvedCounts


def expected_counts(each: Sequence[CountWeights], needed: Sequence[np.ndarray]) -> ExpectedCounts:
    """`each` is by group, as are the ranges that are `needed`."""
    if each[0].sample.selection.is_fitted_on_measured:
        return ConvolvedCounts.of(each)
    few_ranges = all(len(wanted) <= _MOST_DENSE_RANGES for wanted in needed)
    if few_ranges and all(counting.circumstances.size <= _MOST_DENSE_NODES for counting in each):
        return DenseCounts(stacked([_flat_weights(counting) for counting in each]))
    return BandedCounts.of(each, needed)
