"""V at a rate of 1, as a function of the density: by group, node of the circumstances, and range of measured age.

Four forms give the same table, and `expected_counts` chooses the fastest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxcamf.compute.threads import for_each_group
from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.count_weights import CountWeights, injected_weights
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.padding import joined, padded, stacked, stretched
from jaxcamf.forward.response import Term, terms_of
from jaxcamf.forward.segments import segment_sum, take
from jaxcamf.forward.tiles import SIDE
from jaxcamf.grouping import group_axes
from jaxcamf.model.special import barrier
from jaxcamf.parameters import Params
from jaxcamf.survey.circumstances import ErrorNodes, Mixture
from jaxcamf.survey.selection.base import Factor

Densities = Float[Array, "groups ages masses"]
Table = Float[Array, "groups nodes ranges"]

_MOST_DENSE_RANGES = 3
_MOST_DENSE_NODES = 64
_NEGLIGIBLE_SHAPE = 3e-7
"""Above the rounding of the float32 in which Gaussians of varying width are summed."""
_NEGLIGIBLE_AGES = 1e-7
_NEGLIGIBLE_STRENGTH = 1e-9
"""Of the greatest eigenvalue, which is a square: the weights are kept to 3 parts in 10⁵."""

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
        return _einsum("gcbjk,gjk->gcb", self.weights, barrier(density))


class SeparableCounts(eqx.Module):
    """Under a selection that is the same at every measured age, each weight is one in age times one in mass.

    A correlation makes it a short sum of such `products`, and so do age errors that depend on the mass.

    One sample is one part. Among many groups few need several products, so there each product of each `group` is a
    part of its own, and none is padded to the most.
    """

    age: Float[np.ndarray, "parts correlations age_errors ranges products ages"]
    mass: Float[np.ndarray, "parts #ages correlations mass_errors limits products masses"]  # noqa: F821
    group: Int[np.ndarray, " parts"]

    @staticmethod
    def arranged(by_node: np.ndarray) -> np.ndarray:
        return by_node

    @classmethod
    def of(cls, each: Sequence[CountWeights]) -> "SeparableCounts":
        parts = for_each_group(lambda group: cls._of_one(each[group], group), range(len(each)))
        if len(each) > 1:
            parts = [part for whole in parts for part in whole._by_product()]
        # Zeros pad every axis but that of the true ages, where a length of 1 stands for all.
        ages = max(len(part.mass) for part in parts)
        return stacked([replace(part, mass=np.broadcast_to(part.mass, (ages, *part.mass.shape[1:]))) for part in parts])

    def _by_product(self) -> list["SeparableCounts"]:
        products = range(self.age.shape[-2])
        return [replace(self, age=self.age[..., [i], :], mass=self.mass[..., [i], :]) for i in products]

    @classmethod
    def _of_one(cls, counting: CountWeights, group: int) -> "SeparableCounts":
        most_terms = _most_terms([counting])
        circumstances = counting.circumstances

        def in_age(ratios: Mixture, term: Term) -> np.ndarray:
            return counting.scatterer.in_age(ratios, term, counting.ages.weights)

        def in_mass(ratios: Mixture, term: Term) -> np.ndarray:
            kept = counting.over_mass(ratios, term)[:, 0]
            return np.broadcast_to(kept, (len(counting.limits), *kept.shape[1:]))

        age = _by_term(in_age, circumstances.correlation, circumstances.age, most_terms)
        mass = _by_term(in_mass, circumstances.correlation, circumstances.mass, most_terms)
        shapes = np.ones((1, 1))
        if age.shape[-1] > 1:
            rows = age.reshape(-1, age.shape[-1])
            strengths, shapes = np.linalg.eigh(rows.T @ rows)
            shapes = shapes[:, strengths > _NEGLIGIBLE_STRENGTH * strengths[-1]]
        # Each term of the correlation, with each shape in mass of the age errors, is one product.
        age = np.einsum("rtubjs->rubtsj", age @ shapes)
        mass = np.einsum("rtmljk,ks->jrmltsk", mass, shapes)
        age, mass = (x.reshape(*x.shape[:-3], -1, x.shape[-1]) for x in (age, mass))
        return cls(age, mass, np.asarray(group))

    def __call__(self, density: Densities, p: Params, ranges: int) -> Table:
        if len(density) == 1:
            return self._by_part(density, ranges)
        return segment_sum(self._by_part(take(density, self.group), ranges), self.group, len(density))

    def _by_part(self, density: Densities, ranges: int) -> Table:
        parts, correlations, age_errors, _, products, ages = self.age.shape
        masses = density.shape[-1]
        # Each product is a plain one of matrices: XLA's gradient of any other takes ten times as long.
        if self.mass.shape[1] == 1:
            kept = _einsum("pck,pjk->pcj", self.mass.reshape(parts, -1, masses), density)
        else:
            kept = _einsum("bck,bk->bc", self.mass.reshape(parts * ages, -1, masses), density.reshape(-1, masses))
            kept = kept.reshape(parts, ages, -1).mT
        kept = barrier(kept.reshape(parts * correlations, -1, products * ages))
        table = _einsum("pcj,prj->pcr", kept, self.age.reshape(len(kept), -1, products * ages))
        return table.reshape(parts, correlations, -1, age_errors, ranges).swapaxes(2, 3).reshape(parts, -1, ranges)


def _most_terms(each: Sequence[CountWeights]) -> int:
    return max(len(terms_of(node)) for counting in each for node in counting.circumstances.correlation.nodes)


def _by_term(
    weights: Callable[[Mixture, Term], np.ndarray], correlations: ErrorNodes, errors: ErrorNodes, most_terms: int
) -> np.ndarray:
    """By correlation, term and error, followed by the axes of `weights`."""
    by_correlation = []
    for mixture in correlations.nodes:
        own = np.array([[weights(ratios, term) for ratios in errors.nodes] for term in terms_of(mixture)])
        by_correlation.append(padded(own, (most_terms, *own.shape[1:])))
    return np.array(by_correlation)


class BandedCounts(eqx.Module):
    """Many rows of any fixed weights. They share a few shapes in mass, and each range reaches only a band of true ages.

    A block is one range and one tile of true ages. At each of those ages its weights are a factor for each age error
    times weights for the rest of the circumstances. Where one such product is not enough, there are several blocks.
    `place` holds each block's group, tile and range.
    """

    shapes: Float[np.ndarray, "groups masses shapes"]
    age: Float[np.ndarray, "blocks side age_errors"]
    mass: Float[np.ndarray, "blocks side correlations mass_errors limits shapes"]
    place: Int[np.ndarray, "3 blocks"]

    arranged = staticmethod(SeparableCounts.arranged)

    @classmethod
    def of(cls, each: Sequence[CountWeights], needed: Sequence[np.ndarray]) -> "BandedCounts":
        """Only the `needed` ranges of each group are counted."""
        parts = for_each_group(lambda group: cls._of_one(each[group], needed[group], group), range(len(each)))
        return cls(
            stacked([part.shapes for part in parts]),
            joined([part.age for part in parts]),
            joined([part.mass for part in parts]),
            np.hstack([part.place for part in parts]),
        )

    @classmethod
    def _of_one(cls, counting: CountWeights, needed: np.ndarray, group: int) -> "BandedCounts":
        weights = counting.on_nodes()[..., needed, :, :]
        tiles = weights.reshape(*weights.shape[:-2], -1, SIDE, weights.shape[-1])
        peaks = np.abs(tiles).max(axis=(-2, -1))
        reached = np.any(peaks > _NEGLIGIBLE_AGES * peaks.max(axis=-1, keepdims=True), axis=(0, 1, 2, 3))
        own_range, tile = np.nonzero(reached)
        tilt = _tilt(counting.grid)
        tilted = np.einsum("rumlbjk,k->bjurmlk", tiles[..., own_range, tile, :, :], tilt, order="C")
        block, age, mass = _by_age_error(tilted)
        shapes = _shapes_of(mass)
        place = np.array([np.full(len(block), group), tile[block], np.flatnonzero(needed)[own_range[block]]])
        return cls(shapes / tilt[:, None], age, mass @ shapes, place)

    def __call__(self, density: Densities, p: Params, ranges: int) -> Table:
        groups, ages, _ = density.shape
        group, tile, own_range = self.place
        blocks, _, correlations, *_, shapes = self.mass.shape
        by_shape = jnp.matmul(density, self.shapes, precision=PRECISION).reshape(groups * ages // SIDE, -1)
        of_block = take(by_shape, group * (ages // SIDE) + tile).reshape(-1, shapes)
        kept = _einsum("bck,bk->bc", self.mass.reshape(blocks * SIDE, -1, shapes), of_block)
        by_block = _einsum("bju,bjc->buc", self.age, barrier(kept.reshape(blocks, SIDE, -1)))
        table = segment_sum(by_block.reshape(blocks, -1), group * ranges + own_range, groups * ranges)
        table = table.reshape(groups, ranges, self.age.shape[-1], correlations, -1)
        return table.transpose(0, 3, 2, 4, 1).reshape(groups, -1, ranges)


def _tilt(grid: Grid) -> np.ndarray:
    """Tilted half way to a usual mass function, weights lose as little for steep ones as for shallow ones."""
    return 10 ** ((grid.mass.nodes.mean() - grid.mass.nodes) / 2)


def _by_age_error(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split weights by block, true age, age error and further axes into as few products as each block needs.

    Returns:
        By product: its block, its factors by true age and age error, and its weights by true age and the further axes.
    """
    rows = weights.reshape(*weights.shape[:3], -1)
    overlaps = rows @ rows.mT
    # Each age error is judged against its own greatest weights in the block, so that a narrow one keeps its digits.
    sizes = np.sqrt(np.diagonal(overlaps, axis1=-2, axis2=-1).max(axis=1, keepdims=True)) + 1e-100
    strengths, directions = np.linalg.eigh(overlaps / (sizes[..., None] * sizes[..., None, :]))
    block, product = np.nonzero(strengths.max(axis=1) > _NEGLIGIBLE_STRENGTH)
    direction = directions[block, :, :, product]
    projections = (directions / sizes[..., None]).mT @ rows
    rest = projections[block, :, product].reshape(len(block), SIDE, *weights.shape[3:])
    return block, direction * sizes[block], rest


def _shapes_of(weights: np.ndarray) -> np.ndarray:
    """In columns, the shapes that the last axis of `weights` is made of."""
    rows = weights.reshape(-1, weights.shape[-1])
    sizes = np.linalg.norm(rows, axis=1)
    telling = sizes > 1e-9 * sizes.max()
    triangle = np.linalg.qr(rows[telling] / sizes[telling, None], mode="r")
    _, strengths, shapes = np.linalg.svd(triangle, full_matrices=False)
    # Rounding up lets like catalogues share their compiled code.
    count = 4 * math.ceil(np.sum(strengths > _NEGLIGIBLE_SHAPE * strengths[0]) / 4)
    return shapes[:count].T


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
        most_terms = _most_terms(each)
        return stacked(stretched(for_each_group(lambda counting: cls._of_one(counting, most_terms), each)))

    @classmethod
    def _of_one(cls, counting: CountWeights, most_terms: int) -> "ConvolvedCounts":
        circumstances = counting.circumstances
        scatterer = counting.scatterer

        def in_mass(ratios: Mixture, term: Term) -> np.ndarray:
            return scatterer.in_mass(ratios, term, counting.found)[0]

        age = _by_term(scatterer.in_age, circumstances.correlation, circumstances.age, most_terms)
        mass = _by_term(in_mass, circumstances.correlation, circumstances.mass, most_terms)
        place = counting.ages.positions[:, None], counting.masses.positions[None]
        factors = counting.sample.selection.fitted_on_measured(*place, counting.limits[:, None, None])
        area = np.broadcast_to(counting.area, (len(counting.limits), *counting.area.shape[1:]))
        return cls(age, mass, area, factors, counting.ages.weights)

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


ExpectedCounts = DenseCounts | SeparableCounts | BandedCounts | ConvolvedCounts


def expected_counts(each: Sequence[CountWeights], needed: Sequence[np.ndarray]) -> ExpectedCounts:
    """`each` is by group, as are the ranges that are `needed`."""
    if each[0].sample.selection.is_fitted_on_measured:
        return ConvolvedCounts.of(each)
    few_ranges = all(len(wanted) <= _MOST_DENSE_RANGES for wanted in needed)
    if few_ranges and all(counting.circumstances.size <= _MOST_DENSE_NODES for counting in each):
        return DenseCounts(stacked(for_each_group(_flat_weights, each)))
    if all(counting.is_alike_at_all_ages for counting in each):
        return SeparableCounts.of(each)
    return BandedCounts.of(each, needed)
