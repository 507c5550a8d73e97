"""A Gaussian measurement, with any trend, correlation or cells, on a lattice of true values around each cluster."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxcamf.survey.patches import Lattice
from jaxcamf.survey.window import Bounds

if TYPE_CHECKING:
    from jaxcamf.survey.sample import Sample

_REACH = 5.0
_WIDEST_STEP = 0.08
"""In dex: close enough for the model's own structure."""
_COUNTS = np.array([16, 24, 32, 48, 64, 96, 128])
_FOR_A_SHARP_LIMIT = 64
_EXACT = 1e-4
_MOST_POINTS = 2**17
"""In one batch, so that its arrays stay in the processor's cache."""


class _Box(NamedTuple):
    youngest: np.ndarray
    oldest: np.ndarray
    lightest: np.ndarray
    heaviest: np.ndarray

    def lattice(self, ages: int, masses: int) -> tuple[np.ndarray, np.ndarray]:
        log_age = self.youngest + (self.oldest - self.youngest) * (np.arange(ages)[:, None] + 0.5) / ages
        log_mass = self.lightest + (self.heaviest - self.lightest) * (np.arange(masses) + 0.5) / masses
        return log_age, log_mass


class _Measured:
    """Some clusters' measurements, shaped to broadcast against true ages on axis 1 and true masses on axis 2."""

    def __init__(self, sample: "Sample", rows: np.ndarray) -> None:
        columns = {name: values[rows, None, None] for name, values in sample.columns.items()}
        self.errors = sample.survey.scatter
        self.log_age = columns["log_age"]
        self.log_mass = columns["log_mass"]
        self.correlation = columns.get("correlation", np.zeros(()))
        self.limit = columns.get("mass_limit")
        quoted = columns["log_age_error"], columns["log_mass_error"]
        self.ratios = self.errors.ratios(*quoted, self.log_age, self.log_mass)
        self.age_cells = sample.survey.coarse_ages
        self.young, self.old = self.age_cells.cell_bounds(self.log_age) if self.age_cells else (self.log_age,) * 2
        self.mass_cells = sample.survey.coarse_masses
        self.light, self.heavy = self.mass_cells.cell_bounds(self.log_mass) if self.mass_cells else (self.log_mass,) * 2

    def widths(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        age, mass = self.errors.widths(*self.ratios, log_age, log_mass)
        # The edges of a cell are softened a little, so that few points resolve them.
        return np.maximum(age, (self.old - self.young) / 25 + _EXACT), np.maximum(
            mass, (self.heavy - self.light) / 25 + _EXACT
        )

    def box(self, bounds: Bounds) -> _Box:
        """The true values that could have given these measurements."""
        ones = np.ones_like(self.log_age)
        box = _Box(*(end * ones for end in (*bounds[0], *bounds[1])))
        # Each pass finds the widest errors in the box, which then shrinks to what those can reach.
        for _ in range(4 if self.errors.has_trend else 1):
            widths = self.widths(*box.lattice(8, 8))
            in_age, in_mass = (_REACH * x.max(axis=(1, 2), keepdims=True) for x in widths)
            ages = np.clip([self.young - in_age, self.old + in_age], *bounds[0])
            lightest = self.light - in_mass
            heaviest = self.heavy + in_mass
            if (curve := self.errors.mass_to_light) is not None:
                least, greatest = curve.extremes(*ages)
                lightest = lightest + least - curve(self.log_age)
                heaviest = heaviest + greatest - curve(self.log_age)
            masses = np.clip([lightest, heaviest], *bounds[1])
            box = _Box(*ages, *masses)
        return box

    def density(
        self, log_age: np.ndarray, log_mass: np.ndarray, age_step: np.ndarray, mass_step: np.ndarray
    ) -> np.ndarray:
        """Of the measured values per dex², given true ones that are those steps apart."""
        age_width, mass_width = self.widths(log_age, log_mass)
        # A narrower Gaussian would fall between the points.
        age_width = np.maximum(age_width, 0.6 * age_step)
        mass_width = np.maximum(mass_width, 0.6 * mass_step)
        log_mass = log_mass + self.errors.carried(log_age, self.log_age)
        if self.mass_cells is None:
            mass_score = (self.log_mass - log_mass) / mass_width
            in_mass = _normal(mass_score) / mass_width
        else:
            first, last = ((end - log_mass) / mass_width for end in (self.light, self.heavy))
            in_cell = ndtr(last) - ndtr(first)
            in_mass = in_cell / (self.heavy - self.light)
            # The age's error follows the mean of the deviates that round to this mass.
            mass_score = np.clip((_normal(first) - _normal(last)) / np.maximum(in_cell, 1e-12), first, last)
        if self.correlation.any():
            log_age = log_age + self.correlation * age_width * mass_score
            age_width = age_width * np.sqrt(1 - self.correlation**2)
        if self.age_cells is None:
            return in_mass * _normal((self.log_age - log_age) / age_width) / age_width
        in_cell = ndtr((self.old - log_age) / age_width) - ndtr((self.young - log_age) / age_width)
        return in_mass * in_cell / (self.old - self.young)


def _normal(score: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(score * score, 400)) * (1 / math.sqrt(2 * math.pi))


def _point_counts(span: np.ndarray, width: np.ndarray, correlation: np.ndarray, fewest: int) -> np.ndarray:
    """By cluster, how many points one axis needs."""
    step = np.minimum(0.7 * np.sqrt(1 - correlation**2) * width, _WIDEST_STEP)
    needed = np.maximum(span / step, fewest).ravel()
    return _COUNTS[np.minimum(np.searchsorted(_COUNTS, needed), len(_COUNTS) - 1)]


def lattices(sample: "Sample", rows: np.ndarray, bounds: Bounds, least: int = 0) -> Iterator[Lattice]:
    """With any fixed selection on true values. Those beyond `bounds` are left out, and each axis has `least` points."""
    everyone = _Measured(sample, rows)
    selection = sample.selection
    box = everyone.box(bounds)
    age_span = box.oldest - box.youngest
    mass_span = box.heaviest - box.lightest
    age_width, mass_width = everyone.widths(everyone.log_age, everyone.log_mass)
    fewest_masses = max(least, _FOR_A_SHARP_LIMIT) if selection.acts_on_true else least
    age_counts = _point_counts(age_span, age_width, everyone.correlation, least)
    mass_counts = _point_counts(mass_span, mass_width, everyone.correlation, fewest_masses)
    for ages, masses in np.unique([age_counts, mass_counts], axis=1).T:
        alike = np.flatnonzero((age_counts == ages) & (mass_counts == masses))
        for at in np.array_split(alike, math.ceil(len(alike) * ages * masses / _MOST_POINTS)):
            measured = _Measured(sample, rows[at])
            log_age, log_mass = _Box(*(end[at] for end in box)).lattice(ages, masses)
            age_step = age_span[at] / ages
            mass_step = mass_span[at] / masses
            weight = measured.density(log_age, log_mass, age_step, mass_step) * (age_step * mass_step)
            if selection.acts_on_true:
                weight = weight * selection.true_share(log_age, log_mass, mass_step + 1e-12, measured.limit)
            yield Lattice(at, log_age, log_mass, weight)
