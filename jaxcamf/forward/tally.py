"""The weights W: how many clusters a density puts in the catalogue, by mass limit and by range of measured age."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.response import Response, TrueShare
from jaxcamf.forward.selected import SelectedArea
from jaxcamf.forward.tiles import spread_points
from jaxcamf.parameters import Params
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import centres, even_edges

_LIMITS = 32
MOST_PLAIN_ROWS = 8
_NEGLIGIBLE_SHAPE = 1e-7
_MOST_FIXED_ROWS = 200
"""Beyond this many, convolving the density at every step costs less than a row of weights for each."""


class Points(NamedTuple):
    """A quadrature over some ranges: `weights` is by range and point."""

    positions: np.ndarray
    weights: np.ndarray

    @classmethod
    def over(cls, edges: np.ndarray, step: float, order: int = 1) -> "Points":
        """Gauss's rule of that `order`, on panels about `step` wide."""
        panels = [even_edges(bounds, step) for bounds in pairwise(edges)]
        middle = np.concatenate([centres(x) for x in panels])[:, None]
        half = np.concatenate([np.diff(x) for x in panels])[:, None] / 2
        owner = np.repeat(np.arange(len(panels)), [order * (len(x) - 1) for x in panels])
        nodes, shares = np.polynomial.legendre.leggauss(order)
        return cls(
            (middle + half * nodes).ravel(), (half * shares).ravel() * (owner == np.arange(len(panels))[:, None])
        )

    @property
    def step(self) -> float:
        return float(self.weights.max())


def limit_table(sample: Sample) -> np.ndarray | None:
    """The limits between which each cluster's own is interpolated."""
    if sample.mass_limit is None:
        return None
    own = sample.mass_limit[sample.inside]
    return np.linspace(own.min(), own.max() + 1e-6, _LIMITS)


class FixedTally(eqx.Module):
    """With nothing to fit in the selection, each count is one weight per node."""

    weights: Float[np.ndarray, "limits ranges ages masses"]

    def __call__(self, density: Density, p: Params) -> Float[Array, "limits ranges"]:
        return jnp.sum(self.weights * density, axis=(-2, -1))


class FactoredTally(eqx.Module):
    """Many rows of fixed weights, which share a few shapes in mass."""

    shapes: Float[np.ndarray, "masses shapes"]
    weights: Float[np.ndarray, "limits ranges ages shapes"]

    @classmethod
    def of(cls, weights: np.ndarray, grid: Grid) -> "FactoredTally":
        # Tilted half way to a usual mass function, the weights lose as little for steep ones as for shallow ones.
        tilt = 10 ** ((grid.mass.nodes.mean() - grid.mass.nodes) / 2)
        rows = (weights * tilt).reshape(-1, len(tilt))
        sizes = np.linalg.norm(rows, axis=1)
        telling = sizes > 1e-9 * sizes.max()
        _, strengths, shapes = np.linalg.svd(rows[telling] / sizes[telling, None], full_matrices=False)
        # Rounding up lets like catalogues share their compiled code.
        count = 8 * math.ceil(np.sum(strengths > _NEGLIGIBLE_SHAPE * strengths[0]) / 8)
        return cls(shapes[:count].T / tilt[:, None], (weights * tilt) @ shapes[:count].T)

    def __call__(self, density: Density, p: Params) -> Float[Array, "limits ranges"]:
        by_shape = jnp.matmul(density, self.shapes, precision=PRECISION).ravel()
        return jnp.matmul(self.weights.reshape(*self.weights.shape[:2], -1), by_shape, precision=PRECISION)


class Tally(eqx.Module):
    response: Response
    area: SelectedArea
    in_age: Float[np.ndarray, "age_ranges measured_ages"]
    in_mass: Float[np.ndarray, "mass_ranges measured_masses"]

    def __call__(self, density: Density, p: Params) -> Float[Array, "limits ranges"]:
        area, measured = self.area(p) * self.in_mass.sum(axis=0), self.response(density)
        area = area.reshape(-1, *area.shape[-2:])
        level = area.shape[1] == 1
        by_age = jnp.matmul(area[:, 0], measured.T, precision=PRECISION) if level else jnp.sum(area * measured, axis=-1)
        return jnp.matmul(by_age, self.in_age.T, precision=PRECISION)

    def by_cell(self, densities: np.ndarray, values: Sequence[Params]) -> np.ndarray:
        """In NumPy, by density, limit, range of age and range of mass."""
        cells = []
        for measured, p in zip(self.response.on_host(densities), values, strict=True):
            found = self.area.on_host(p) * measured
            cells.append(self.in_age @ (found.reshape(-1, *found.shape[-2:]) @ self.in_mass.T))
        return np.array(cells)

    def pulled_back(self) -> np.ndarray:
        areas = self.area.fixed.reshape(-1, *self.area.fixed.shape[-2:]) * self.in_mass.sum(axis=0)
        return np.array([self.response.pull_back(self.in_age, area) for area in areas])


def tallies(grid: Grid, sample: Sample, ages: Points, masses: Points) -> list[Tally]:
    """Joined along their axis of limits they give all. There are several only for own limits on true values."""
    selection, limits = sample.survey.selection, limit_table(sample)
    shares: list[TrueShare] = []
    own: list[np.ndarray | None] = [None if limits is None else limits[:, None, None]]
    if selection.fixed_on_truth:
        own = [None] if limits is None else list(limits)
        shares = [partial(selection.true_share, own=limit) for limit in own]
    responses = Response.at(grid, sample.survey.scatter, ages.positions, masses.positions, shares)
    areas = [SelectedArea.at(sample, ages.positions[:, None], masses.positions, masses.step, limit) for limit in own]
    return [Tally(x, _without_ages(y), ages.weights, masses.weights) for x, y in zip(responses, areas, strict=True)]


def _without_ages(area: SelectedArea) -> SelectedArea:
    """A selection that is the same at every age needs only one row."""
    first = area.fixed[..., :1, :]
    return replace(area, fixed=first) if not area.is_fitted and np.all(area.fixed == first) else area


def injected_weights(grid: Grid, sample: Sample) -> np.ndarray:
    selection = sample.survey.selection
    assert selection.injections is not None
    injections, found = selection.injections, selection.injections.found > 0
    points = injections.log_age[found], injections.log_mass[found], selection.area * injections.weight[found]
    return spread_points(grid, np.zeros(found.sum(), dtype=int), 1, *points)[0]


def _points(sample: Sample, age_edges: np.ndarray) -> tuple[Points, Points]:
    survey, selection = sample.survey, sample.survey.selection
    mass_edges, errors = np.array(survey.window.mass), survey.scatter
    if selection.completeness is None and sample.area_fit is not None:
        # The estimated area is a low polynomial, so few Gauss points do; the errors set how few.
        step = float(np.clip(2 * np.median(survey.errors.mass), 0.15, 0.5))
        return Points.over(age_edges, 0.25, 3), Points.over(mass_edges, step, 3)
    limit = selection.acting_on("measured")
    fitted = sample.area_fit is not None or (limit is not None and bool(limit.fit))
    if limit is not None and fitted and selection.kind == "constant" and not limit.cuts and "rolloff" not in limit.fit:
        # All is smooth on the scale of the roll-off.
        return Points.over(age_edges, 0.1, 2), Points.over(mass_edges, min(2 * limit.rolloff, 0.25), 3)
    simple = not (errors.has_trend or errors.correlated or selection.fixed_on_truth or sample.mass_limit is not None)
    if not fitted and (simple or selection.kind == "table"):
        return Points.over(age_edges, 0.01), Points.over(mass_edges, 0.005)
    return Points.over(age_edges, 0.025), Points.over(mass_edges, 0.02)


AnyTally = FixedTally | FactoredTally | Tally


def expected_count(grid: Grid, sample: Sample, age_edges: np.ndarray, factored: bool | None = None) -> AnyTally:
    """∫∫ S σ̂ over the window's masses and between each two of `age_edges`, as a function of the density.

    `factored` sets the form of fixed weights, which is otherwise the fastest.
    """
    if sample.survey.selection.injections is not None:
        weights = injected_weights(grid, sample)[None, None]
    else:
        found = tallies(grid, sample, *_points(sample, age_edges))
        many = factored is None and sample.mass_limit is not None and _LIMITS * (len(age_edges) - 1) > _MOST_FIXED_ROWS
        if len(found) == 1 and (found[0].area.is_fitted or many):
            return found[0]
        weights = np.concatenate([tally.pulled_back() for tally in found])
    if factored is None:
        factored = math.prod(weights.shape[:2]) > MOST_PLAIN_ROWS
    return FactoredTally.of(weights, grid) if factored else FixedTally(weights)
