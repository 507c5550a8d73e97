"""The weights W: how many clusters a density puts in the catalogue, by their circumstances and measured age."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from jaxcamf.forward.grid import Grid
from jaxcamf.forward.response import Scatterer, Term, terms_of
from jaxcamf.survey.circumstances import Circumstances, Mixture
from jaxcamf.survey.light import MassToLight
from jaxcamf.survey.patches import Scattered
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import step_share


def _measured_points(sample: Sample, age_edges: np.ndarray) -> tuple[Points, Points]:
    """In age and in mass, as few as the selection and the errors allow."""
    selection = sample.selection
    survey = sample.survey
    if (curve := survey.errors.mass_to_light) is not None:
        assert sample.mass_limit is not None
        least, greatest = curve.extremes(*survey.age_span)
        lowest = max(survey.mass_span[0] - greatest, sample.mass_limit.min())
        return Points.over(age_edges, 0.025), Points.over(np.array([lowest - 0.02, survey.mass_span[1] - least]), 0.02)
    mass_edges = survey.mass_edges(0.02) if survey.coarse_masses else np.array(survey.mass_span)
    age_step, mass_step = selection.smooth_steps
    if age_step and selection.is_fitted_on_measured and not selection.acts_on_true:
        # The measured density is smooth on the scale of the errors.
        mass_step = min(mass_step, float(np.clip(2 * np.median(survey.errors.mass), 0.15, 0.5)))
        return Points.over(age_edges, age_step, 3), Points.over(mass_edges, mass_step, 3)
    cheap = sample.measurement.is_separable and not selection.acts_on_true and sample.mass_limit is None
    if not selection.is_fitted_on_measured and (cheap or selection.table is not None):
        return Points.over(age_edges, 0.01), Points.over(mass_edges, 0.005)
    return Points.over(age_edges, 0.025), Points.over(mass_edges, 0.02)


def measured_area(
    sample: Sample, log_age: np.ndarray, log_mass: np.ndarray, cell: float, own: np.ndarray
) -> np.ndarray:
    """The fixed part of the selection on measured values, times the area: by #limit, #age and mass.

    `own` holds the limits. An axis marked # has length 1 where nothing depends on it.
    """
    selection = sample.selection
    # A limit cuts the rounded masses. The clusters' own limits have been moved to the cells' edges instead.
    if sample.survey.coarse_masses and sample.mass_limit is None:
        log_mass = sample.survey.coarse_masses.rounded(log_mass)
        cell = 0.0
    area = selection.coverage.searched(log_age[:, None], log_mass, cell)
    if (cells := sample.survey.coarse_ages) is not None:
        # A limit that fades was applied at the catalogued age, and so is level across each cell.
        log_age = cells.values[cells.cell_of(log_age)]
    area = area * selection.measured_share(log_age[:, None], log_mass, cell, own[:, None, None])
    area = area.reshape(-1, *area.shape[-2:])
    return area[:, :1] if np.all(area == area[:, :1]) else area


def _area_along(curve: MassToLight, sample: Sample, log_age: np.ndarray, points: Points, own: np.ndarray) -> np.ndarray:
    """As `measured_area`, at `points` in μ − Q(τ). Those do not end where the window's masses do."""
    survey = sample.survey
    if survey.age_grid is not None:
        log_age = survey.age_grid.rounded(log_age)
    log_mass = points.positions + curve(log_age)[:, None]
    lightest, heaviest = survey.mass_span
    inside = step_share(log_mass - lightest, points.step) * step_share(heaviest - log_mass, points.step)
    searched = sample.selection.coverage.searched(log_age[:, None], np.clip(log_mass, lightest, heaviest))
    kept = sample.selection.measured_share(log_age[:, None], log_mass, points.step, own[:, None, None])
    return inside * searched * kept


@dataclass(frozen=True, eq=False)
class CountWeights:
    """For one sample, between each two of `age_edges`; or `at_centres` of those ranges, times their widths."""

    grid: Grid
    sample: Sample
    circumstances: Circumstances
    age_edges: np.ndarray
    at_centres: bool = False

    @cached_property
    def _points(self) -> tuple[Points, Points]:
        return _measured_points(self.sample, self.age_edges)

    @cached_property
    def ages(self) -> Points:
        return Points.over(self.age_edges, np.inf) if self.at_centres else self._points[0]

    @property
    def masses(self) -> Points:
        return self._points[1]

    @property
    def limits(self) -> np.ndarray:
        return np.zeros(1) if self.circumstances.limits is None else self.circumstances.limits.nodes

    @cached_property
    def scatterer(self) -> Scatterer:
        return Scatterer(self.grid, self.sample.measurement.errors, self.ages.positions, self.masses.positions)

    @cached_property
    def area(self) -> np.ndarray:
        """By #limit, #measured age and measured mass, with the quadrature's weights in mass."""
        ages = self.ages.positions
        if (curve := self.sample.survey.errors.mass_to_light) is not None:
            area = _area_along(curve, self.sample, ages, self.masses, self.limits)
        else:
            area = measured_area(self.sample, ages, self.masses.positions, self.masses.step, self.limits)
        return area * self.masses.weights.sum(axis=0)

    @property
    def is_alike_at_all_ages(self) -> bool:
        """Whether the selection is the same at every measured age, which lets those be summed first."""
        return self.area.shape[1] == 1

    @cached_property
    def found(self) -> list[np.ndarray]:
        """For each limit, any fixed selection on true values."""
        selection = self.sample.selection
        if not selection.acts_on_true:
            return []
        return [self.scatterer.true_weights(partial(selection.true_share, own=own)) for own in self.limits]

    def on_nodes(self) -> np.ndarray:
        """By the four axes of the circumstances, range of measured age, true age and true mass.

        Any fitted part of the selection is left out.
        """
        circumstances = self.circumstances
        shape = len(circumstances.correlation.nodes), len(circumstances.age.nodes), len(circumstances.mass.nodes)
        weights = np.zeros((*shape, len(self.limits), len(self.age_edges) - 1, len(self.grid.age), len(self.grid.mass)))
        sums = self.ages.weights if self.is_alike_at_all_ages else None
        for correlation, mixture in enumerate(circumstances.correlation.nodes):
            for term in terms_of(mixture):
                in_age = [self.scatterer.in_age(ratios, term, sums) for ratios in circumstances.age.nodes]
                over_mass = [self.over_mass(ratios, term) for ratios in circumstances.mass.nodes]
                for age, mass in product(range(shape[1]), range(shape[2])):
                    weights[correlation, age, mass] += self._over_age(in_age[age], over_mass[mass])
        return weights

    def over_mass(self, ratios: Mixture, term: Term) -> np.ndarray:
        """The chance of being kept, by #limit, #measured age, #true age and true mass."""
        area = self.area
        if self.is_alike_at_all_ages:
            each = [x.transpose(2, 0, 1)[:, None] for x in self.scatterer.in_mass(ratios, term, self.found, area[:, 0])]
        else:
            each = [np.tensordot(area, x, (2, 2)) for x in self.scatterer.in_mass(ratios, term, self.found)]
        if len(each) == 1:
            return each[0]
        # Each limit on true values goes with the same limit on measured ones.
        return np.array([own[limit if len(own) > 1 else 0] for limit, own in enumerate(each)])

    def _over_age(self, in_age: np.ndarray, over_mass: np.ndarray) -> np.ndarray:
        if self.is_alike_at_all_ages:
            return in_age * over_mass
        return np.array([np.tensordot(self.ages.weights, in_age * own, 1) for own in over_mass])


def injected_weights(grid: Grid, sample: Sample) -> np.ndarray:
    """By true age and mass. Injections average over the population before selection, so one set serves all clusters."""
    injections = sample.selection.injections
    assert injections is not None
    found = injections.found > 0
    weight = sample.selection.area * injections.weight
    points = (x[found][None, :, None] for x in (injections.log_age, injections.log_mass, weight))
    return Scattered(np.zeros(1), *points).on_nodes(grid.age, grid.mass)[0]  # type: ignore[call-arg]
