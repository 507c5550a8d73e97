"""How a selection on measured values that is fitted changes the selection integral from its stated value.

That ratio changes far more slowly with a cluster's errors and limit than the integral does, so it needs few nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.padding import stacked, stretched
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.model.special import PRECISION, barrier, quotient
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.kinds import response_of
from jaxcamf.response.scatter import Scatter
from jaxcamf.response.selection_rows import measured_area
from jaxcamf.survey.circumstances import Circumstance, Interpolation, Mixture
from jaxcamf.survey.light import MassToLight
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import WindowEdge
from jaxcamf.survey.selection.base import Factor, step_share
from jaxcamf.survey.window import NUDGE, centres, even_edges

_TOLERANCE = 0.1
_MOST_NODES = (3, 12, 6)
"""For the age error, the mass error and the limit."""
_MOST_NODES_ALONG_A_CURVE = (24, 4)
"""For the age error, whose nodes then cost next to nothing, and for the mass error."""
_MASS_ERROR_STEP = 0.2
"""Between those nodes, in the coordinate of `_eased`."""
_CLOSE_AGES = 0.06
"""In dex: ranges this narrow need only their middle."""
_FINE_STEP = 0.02
_PAST_THE_LIMIT = 0.7
_SMOOTH_STEP = 0.4
"""In dex of mass: the step about a limit, how far above it a roll-off may need that, and the panels beyond."""

_matmul = partial(jnp.matmul, precision=PRECISION)


def _nodes(axis: Circumstance, most: int, refinement: float) -> np.ndarray:
    """Values that are nearly alike need only one."""
    assert axis.curvature is not None
    if np.sum(axis.curvature * np.var(axis.coordinate(axis.values)) * np.ones(len(axis.values))) < _TOLERANCE:
        return np.quantile(axis.values, [0.5])
    return axis.nodes(_TOLERANCE / refinement**2, round(most * refinement))


def _eased(axis: Circumstance, most: int, step: float = 0.0) -> tuple[np.ndarray, Circumstance]:
    """Nodes of an error, and its axis with a coordinate that levels off as the effect of a wide error does.

    The nodes are closest where most clusters lie. There are `most`, or fewer if a mean `step` needs fewer.
    """
    values, first, counts = np.unique(axis.values.round(9), return_index=True, return_counts=True)
    # This grows as the square of a narrow error, and as the logarithm of a wide one.
    eased = np.log(np.cosh(np.asarray(axis.eased)[first])) + 1e-6 * values
    axis = replace(axis, coordinate=lambda errors: np.interp(errors, values, eased))
    # As in `Circumstance.nodes`, a line misses by the square of its gap for each cluster.
    shares = (counts[1:] + counts[:-1]) / (2 * counts.sum())
    measure = np.append(0, np.cumsum(np.cbrt(shares * np.diff(eased) ** 2)))
    count = min(most, math.ceil(measure[-1] ** 1.5 / step)) if step else most
    if count <= 1:
        return np.sqrt(np.mean(axis.values**2, keepdims=True)), axis
    if count >= len(values):
        return values, axis
    return np.interp(np.linspace(0, measure[-1], count), measure, values), axis


class RatioTable:
    """Where one sample's ratio is computed: at a few errors and limits, and in ranges of measured age.

    Those are the ranges between each of the sets of `age_edges` in turn. The set with most edges must split the rest.
    Where a wrong age moves the mass along a `curve` Q(τ), the `masses` are of μ − Q(τ), whose error is its own.
    """

    def __init__(self, grid: SplineGrid, sample: Sample, age_edges: Sequence[np.ndarray]) -> None:
        self.grid = grid
        self.sample = sample
        self.response = response_of(sample)
        self.curve = self.response.errors.mass_to_light
        age, mass, _, limit = self.response.circumstances.axes
        self.axes = age, mass, limit
        refinement = max(grid.refinement, 1)
        self.nodes = [_nodes(axis, most, refinement) for axis, most in zip(self.axes, _MOST_NODES, strict=True)]
        if self.curve is not None:
            # The limit then rises steeply with age, so the ratio follows the errors closely.
            age_nodes, mass_nodes = (round(most * refinement) for most in _MOST_NODES_ALONG_A_CURVE)
            self.nodes[0], age = _eased(age, age_nodes)
            self.nodes[1], mass = _eased(mass, mass_nodes, _MASS_ERROR_STEP / refinement)
            self.axes = age, mass, limit
        self.ages, self.masses = self._points(max(age_edges, key=len))
        ages = self.ages.positions
        inside = [(ages > edges[:-1, None]) & (ages < edges[1:, None]) for edges in age_edges]
        self.in_ranges = np.vstack(inside) * self.ages.weights.sum(axis=0)

    def _points(self, age_edges: np.ndarray) -> tuple[Points, Points]:
        """In measured age and mass, as few as the selection and the errors allow."""
        survey = self.sample.survey
        if self.curve is not None and (cells := survey.cell_edges()) is not None and survey.coarse_ages:
            # The mass follows the listed age, which jumps from one cell to the next.
            age_edges = np.unique(np.round([*age_edges, *cells], 9))
        ages = Points.over(age_edges, 0.1, 1 if np.diff(age_edges).max() < _CLOSE_AGES else 2)
        if self.curve is not None:
            return ages, self._points_along(self.curve, survey.listed_age(ages.positions))
        mass_edges = survey.mass_edges(_FINE_STEP) if survey.coarse_masses else np.array(survey.mass_span)
        if not all(isinstance(limit, WindowEdge) for limit in self.sample.selection.limits):
            return ages, Points.over(mass_edges, _FINE_STEP)
        # An estimated area is smooth, and so is the measured density, on the scale of the errors.
        mass_step = float(np.clip(2 * np.median(survey.errors.mass), 0.15, 0.5))
        return ages, Points.over(mass_edges, mass_step, 3)

    def _points_along(self, curve: MassToLight, log_age: np.ndarray) -> Points:
        """In μ − Q(τ). Each costs weights at every true age, so they are close only about the limits."""
        selection = self.sample.selection
        lightest, heaviest = self.sample.survey.mass_span
        limits = self.nodes[2][:, None, None]
        ratios = curve(log_age)[:, None]
        masses = centres(even_edges((lightest, heaviest), _FINE_STEP))
        is_kept = selection.measured_share(log_age[:, None], masses, _FINE_STEP, limits) * np.ones_like(masses) > 0
        first_kept = np.where(is_kept, masses, heaviest).min(axis=-1, keepdims=True)
        half_found = selection.least_mass(log_age[:, None], limits)
        assert half_found is not None
        start = np.min(first_kept - ratios) - _FINE_STEP
        smooth_from = np.max(np.maximum(first_kept, half_found) - ratios) + _PAST_THE_LIMIT
        end = max(heaviest - ratios.min(), smooth_from + _SMOOTH_STEP)
        close = Points.over(np.array([start, smooth_from]), _FINE_STEP)
        apart = Points.over(np.array([smooth_from, end]), _SMOOTH_STEP, 3)
        return Points(np.append(close.positions, apart.positions), np.hstack([close.weights, apart.weights]))

    def between(self, circumstances: np.ndarray) -> list[Interpolation]:
        """The place on each of the table's first three axes, of each row of values of the four `Circumstances`."""
        columns = circumstances[:, [0, 1, 3]].T
        each = zip(self.nodes, columns, self.axes, strict=True)
        return [Interpolation.linear(nodes, values, axis.coordinate) for nodes, values, axis in each]

    def selection(self, ages: np.ndarray) -> tuple[np.ndarray, tuple[Factor, ...]]:
        """Its fixed part times the quadrature's weights in mass, and its fitted part: by limit, age and mass."""
        limits = self.nodes[2][:, None, None]
        survey = self.sample.survey
        listed_ages = survey.listed_age(ages)[:, None]
        masses = self.masses.positions[None]
        weights = self.masses.weights.sum(axis=0)
        if self.curve is None:
            area = measured_area(self.sample, ages[:, None], masses, self.masses.step, limits) * weights
        else:
            masses = masses + self.curve(listed_ages)
            lightest, heaviest = survey.mass_span
            in_window = step_share(masses - lightest, weights) * step_share(heaviest - masses, weights)
            masses = np.clip(masses, lightest + NUDGE, heaviest - NUDGE)
            masses = survey.coarse_masses.rounded(masses) if survey.coarse_masses else masses
            area = measured_area(self.sample, ages[:, None], masses, _FINE_STEP, limits) * in_window * weights
        area = np.broadcast_to(area, (len(limits), len(ages), area.shape[-1]))
        return area, self.sample.selection.fitted_on_measured(*survey.listed(ages[:, None], masses), limits)

    @property
    def depends_on_age(self) -> bool:
        """Whether the selection does, at either end of its parameters' ranges."""
        area, factors = self.selection(self.ages.positions)
        parameters = self.sample.selection.parameters
        ends = {x.name: x.low for x in parameters}, {x.name: x.high for x in parameters}
        parts = [area, *(factor(p, np) for factor in factors for p in ends)]
        return any(np.any(part != part[..., :1, :]) for part in parts)

    def scatter(self) -> Scatter:
        sample = self.sample
        circumstances = self.response.circumstances
        shared = circumstances.shared
        age_errors = [Mixture.even([node]).times(shared.age) for node in self.nodes[0]]
        mass_errors = [Mixture.even([node]).times(shared.mass) for node in self.nodes[1]]
        correlation = Mixture.even([circumstances.correlation.values.mean()]).times(shared.correlation)
        true_share = sample.selection.true_share if sample.selection.acts_on_true else None
        measured = self.ages.positions, self.masses.positions
        spreads = age_errors, mass_errors, correlation
        errors = self.response.errors
        return Scatter.of(self.grid, errors, spreads, measured, true_share, ages_a_node=2, along=self.curve)


class FittedSelection(eqx.Module):
    """`area` is the fixed part of the selection, and `stated` is that times the `factors` at their stated values.

    A selection that is the same at all ages has no `in_ranges`: its scatter leads to the ranges themselves.
    With `selects_first`, the selection is summed over mass before the ages scatter, so many age errors cost little.
    """

    scatter: Scatter
    area: Float[np.ndarray, "limits #measured_ages measured_masses"]  # noqa: F821
    stated: Float[np.ndarray, "limits #measured_ages measured_masses"]  # noqa: F821
    factors: tuple[Factor, ...]
    in_ranges: Float[np.ndarray, "ranges measured_ages"] | None
    selects_first: bool = eqx.field(static=True)

    @classmethod
    def of(cls, tables: Sequence[RatioTable]) -> "FittedSelection":
        """Every array gains a first axis of groups."""
        has_curve = any(table.curve is not None for table in tables)
        by_age = has_curve or any(table.depends_on_age for table in tables)
        each = []
        for table in tables:
            area, factors = table.selection(table.ages.positions if by_age else table.ages.positions[:1])
            stated = area * math.prod(factor(table.sample.selection.nominal, np) for factor in factors)
            scatter = table.scatter() if by_age else table.scatter().summed_in_age(table.in_ranges)
            each.append(cls(scatter, area, stated, factors, table.in_ranges if by_age else None, has_curve))
        return stacked(stretched(each))

    def __call__(self, coefficients: Array, p: Params) -> Float[Array, "age_errors ranges mass_errors limits"]:
        """The ratio for one group."""
        fitted = self.area * math.prod(factor(p, jnp) for factor in self.factors)
        both = barrier(jnp.concatenate([barrier(fitted), self.stated]))
        counts = self._selected_first(coefficients, both) if self.selects_first else self._counts(coefficients, both)
        return quotient(*jnp.split(counts, 2, axis=-1))

    def _selected_first(self, coefficients: Array, selections: Array) -> Array:
        """As `_counts`."""
        assert self.in_ranges is not None
        in_mass = self.scatter.scattered_in_mass(coefficients[None], _matmul)
        age_errors, ages = self.scatter.age.shape[:2]
        mass_errors, masses = in_mass.shape[-2:]
        selected = _matmul(selections.swapaxes(0, 1).reshape(-1, masses), in_mass.reshape(-1, masses).T)
        selected = selected.reshape(ages, len(selections), -1, mass_errors).transpose(0, 2, 3, 1)
        in_age = self.scatter.age.swapaxes(0, 1).reshape(ages, age_errors, -1)
        by_age = _matmul(in_age, selected.reshape(ages, in_age.shape[-1], -1))
        counts = _matmul(self.in_ranges, by_age.reshape(ages, -1))
        return counts.reshape(len(counts), age_errors, mass_errors, -1).swapaxes(0, 1)

    def _counts(self, coefficients: Array, selections: Array) -> Array:
        """By age error, range, mass error and each of the selections, which are by measured age and mass."""
        scatter = self.scatter
        if self.in_ranges is None:
            scatter = eqx.tree_at(lambda x: x.mass, scatter, _matmul(scatter.mass, selections[:, 0].T))
        counts = scatter.scattered_in_age(scatter.scattered_in_mass(coefficients[None], _matmul), _matmul)[:, :, 0]
        if self.in_ranges is not None:
            # Each product is a plain one of matrices: XLA's gradient of any other takes ten times as long.
            age_errors, ages, mass_errors, masses = counts.shape
            by_age = _matmul(counts.swapaxes(0, 1).reshape(ages, -1, masses), selections.transpose(1, 2, 0))
            counts = _matmul(self.in_ranges, by_age.reshape(ages, -1))
            counts = counts.reshape(len(counts), age_errors, mass_errors, -1).swapaxes(0, 1)
        return counts
