"""A Gaussian measurement, with any trend, correlation or cells, on a lattice of true values around each cluster."""

import math
from collections.abc import Iterator

import numpy as np

from jaxcamf.response.patches import Lattice
from jaxcamf.response.splines import Splines
from jaxcamf.response.true_ages import (
    EXACT,
    REACH,
    STEP_PER_WIDTH,
    TrueAges,
    midpoints,
    normal_between,
    normal_density,
    point_counts,
    widest_step,
)
from jaxcamf.survey.sample import Sample

_FOR_A_SHARP_LIMIT = 64
_MOST_POINTS = 2**17
"""In one batch, so that its arrays stay in the processor's cache."""


class _Measured:
    """Some clusters' measurements, shaped to broadcast against true ages on axis 1 and true masses on axis 2."""

    def __init__(self, sample: Sample, rows: np.ndarray) -> None:
        columns = {name: values[rows, None, None] for name, values in sample.columns.items()}
        self.errors = sample.survey.scatter
        self.log_age = columns["log_age"]
        self.log_mass = columns["log_mass"]
        self.correlation = columns.get("correlation", np.zeros_like(self.log_age))
        self.limit = columns.get("mass_limit")
        quoted = columns["log_age_error"], columns["log_mass_error"]
        self.age_ratio, self.mass_ratio = self.errors.ratios(*quoted, self.log_age, self.log_mass)
        self.age_cells = sample.survey.coarse_ages
        self.mass_cells = sample.survey.coarse_masses
        self.light, self.heavy = self.mass_cells.cell_bounds(self.log_mass) if self.mass_cells else (self.log_mass,) * 2

    def true_ages(self, splines: Splines) -> TrueAges:
        log_age = self.log_age.ravel()
        young, old = self.age_cells.cell_bounds(log_age) if self.age_cells else (log_age, log_age)
        return TrueAges.of(self.errors, splines, young, old, self.age_ratio.ravel(), self.correlation.ravel())

    def mass_width(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        trend = self.errors.mass_trend
        width = trend.width(self.mass_ratio, log_age, log_mass) if trend else self.mass_ratio
        # The edges of a cell are softened a little, so that few points resolve them.
        return np.maximum(width, (self.heavy - self.light) / 25 + EXACT)

    def true_masses(self, ages: TrueAges, bounds: tuple[float, float]) -> np.ndarray:
        """The lightest and the heaviest that could have given these measurements."""
        youngest, oldest = ages.youngest[:, None, None], ages.oldest[:, None, None]
        below, above = self.errors.most_carried(youngest, oldest, self.log_age)
        light, heavy = self.light - below, self.heavy + above
        ends = np.multiply.outer(bounds, np.ones_like(light))
        # Each pass finds the widest errors between the ends, which then move to what those can reach.
        for _ in range(4 if self.errors.mass_trend else 1):
            widths = self.mass_width(midpoints(youngest, oldest, 8).mT, midpoints(ends[0], ends[1], 8))
            reach = REACH * widths.max(axis=(1, 2), keepdims=True)
            ends = np.clip([light - reach, heavy + reach], *bounds)
        return ends

    def in_mass(self, log_age: np.ndarray, log_mass: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density per dex of the measured mass, given true masses a `step` apart; and its error's deviate."""
        # A narrower Gaussian would fall between the points.
        width = np.maximum(self.mass_width(log_age, log_mass), 0.6 * step)
        log_mass = log_mass + self.errors.carried(log_age, self.log_age)
        if self.mass_cells is None:
            score = (self.log_mass - log_mass) / width
            return normal_density(score) / width, score
        first, last = ((end - log_mass) / width for end in (self.light, self.heavy))
        in_cell = normal_between(first, last)
        # The mean of the deviates that round to this mass.
        score = np.clip((normal_density(first) - normal_density(last)) / np.maximum(in_cell, 1e-12), first, last)
        return in_cell / (self.heavy - self.light), score


def lattices(sample: Sample, rows: np.ndarray, age: Splines, mass: Splines) -> Iterator[Lattice]:
    """With any fixed selection on true values. Those beyond the splines are left out."""
    everyone = _Measured(sample, rows)
    selection = sample.selection
    true_ages = everyone.true_ages(age)
    lightest, heaviest = everyone.true_masses(true_ages, mass.bounds)
    own_width = np.sqrt(1 - everyone.correlation**2) * everyone.mass_width(everyone.log_age, everyone.log_mass)
    needed = (heaviest - lightest) / np.minimum(STEP_PER_WIDTH * own_width, widest_step(mass))
    mass_counts = point_counts(np.maximum(needed, _FOR_A_SHARP_LIMIT) if selection.acts_on_true else needed)

    for kind, masses in sorted(set(zip(true_ages.kind.tolist(), mass_counts.tolist(), strict=True))):
        alike = np.flatnonzero((true_ages.kind == kind) & (mass_counts == masses))
        points = len(alike) * true_ages.counts[alike[0]] * masses
        for at in np.array_split(alike, math.ceil(points / _MOST_POINTS)):
            measured = _Measured(sample, rows[at])
            log_age, age_step = (x[:, :, None] for x in true_ages.lattice(at))
            log_mass = midpoints(lightest[at], heaviest[at], masses)
            mass_step = (heaviest[at] - lightest[at]) / masses
            in_mass, mass_score = measured.in_mass(log_age, log_mass, mass_step)

            centre = log_age
            age_width = measured.errors.in_age(measured.age_ratio, log_age, log_mass)
            if measured.correlation.any():
                centre = log_age + measured.correlation * age_width * mass_score
                age_width = age_width * np.sqrt(1 - measured.correlation**2)
            weight = true_ages.weights(at, centre, age_width, age_step) * (in_mass * mass_step)
            if selection.acts_on_true:
                weight = weight * selection.true_share(log_age, log_mass, mass_step + 1e-12, measured.limit)
            yield Lattice(at, log_age, log_mass, weight)
