"""What each cluster's measurement says of its true values, as weights at points around it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Bounds

_REACH = 5.0
_WIDEST_STEP = 0.08
"""In dex: close enough for the model's own structure."""
_COUNTS = np.array([16, 24, 32, 48, 64, 96, 128])
_EXACT = 1e-4
_MOST_POINTS = 2**17
"""In one batch, so that its arrays stay in the processor's cache."""


class Patch(NamedTuple):
    """For some of the clusters asked for, given by their positions `at`: a lattice of true values, and its weights."""

    at: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    weight: np.ndarray


class _Measured:
    """Some clusters' measurements, shaped to broadcast against true ages on axis 1 and true masses on axis 2."""

    def __init__(self, sample: Sample, rows: np.ndarray) -> None:
        self.errors, cells = sample.survey.scatter, sample.survey.coarse_ages
        columns = {name: values[rows, None, None] for name, values in sample.columns.items()}
        self.log_age, self.log_mass = columns["log_age"], columns["log_mass"]
        self.correlation, self.limit = columns.get("correlation", np.zeros(())), columns.get("mass_limit")
        self.ratios = self.errors.ratios(
            columns["log_age_error"], columns["log_mass_error"], self.log_age, self.log_mass
        )
        self.in_cells = cells is not None
        self.young, self.old = cells.cell_bounds(self.log_age) if cells else (self.log_age, self.log_age)

    def widths(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        age, mass = self.errors.widths(*self.ratios, log_age, log_mass)
        # The edges of a cell are softened a little, so that few points resolve them.
        return np.maximum(age, (self.old - self.young) / 25 + _EXACT), np.maximum(mass, _EXACT)

    def box(self, bounds: Bounds) -> tuple[np.ndarray, ...]:
        """The true values that could have given these measurements: youngest, oldest, lightest, heaviest."""
        (youngest, oldest), (lightest, heaviest) = bounds
        ones = np.ones_like(self.log_age)
        box = (youngest * ones, oldest * ones, lightest * ones, heaviest * ones)
        # Each pass finds the widest errors in the box, which then shrinks to what those can reach.
        for _ in range(4 if self.errors.has_trend else 1):
            widths = self.widths(*_lattice(box, 8, 8))
            age, mass = (_REACH * x.max(axis=(1, 2), keepdims=True) for x in widths)
            ages = np.clip([self.young - age, self.old + age], youngest, oldest)
            masses = np.clip([self.log_mass - mass, self.log_mass + mass], lightest, heaviest)
            box = (*ages, *masses)
        return box

    def density(self, log_age: np.ndarray, log_mass: np.ndarray, steps: tuple[np.ndarray, ...]) -> np.ndarray:
        """Of the measured values per dex², given true ones that are `steps` apart."""
        age_width, mass_width = (
            np.maximum(x, 0.6 * step) for x, step in zip(self.widths(log_age, log_mass), steps, strict=True)
        )
        mass_score = (self.log_mass - log_mass) / mass_width
        in_mass = _normal(mass_score) / mass_width
        if self.correlation.any():
            log_age = log_age + self.correlation * age_width * mass_score
            age_width = age_width * np.sqrt(1 - self.correlation**2)
        if not self.in_cells:
            return in_mass * _normal((self.log_age - log_age) / age_width) / age_width
        in_cell = ndtr((self.old - log_age) / age_width) - ndtr((self.young - log_age) / age_width)
        return in_mass * in_cell / (self.old - self.young)


def _normal(score: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(score * score, 400)) * (1 / math.sqrt(2 * math.pi))


def _lattice(box: tuple[np.ndarray, ...], ages: int, masses: int) -> tuple[np.ndarray, np.ndarray]:
    youngest, oldest, lightest, heaviest = box
    return (
        youngest + (oldest - youngest) * (np.arange(ages)[:, None] + 0.5) / ages,
        lightest + (heaviest - lightest) * (np.arange(masses) + 0.5) / masses,
    )


def patches(sample: Sample, rows: np.ndarray, bounds: Bounds, least: int = 0) -> Iterator[Patch]:
    """Σ weight × σ̃ is the density of a cluster's measured values, with any fixed selection on true ones.

    True values beyond `bounds` are left out. Each axis has at least `least` points.
    """
    everyone, selection = _Measured(sample, rows), sample.survey.selection
    box = everyone.box(bounds)
    spans = box[1] - box[0], box[3] - box[2]
    local = everyone.widths(everyone.log_age, everyone.log_mass)
    closer = 0.7 * np.sqrt(1 - everyone.correlation**2)
    # A limit on true masses may be sharp.
    fewest = least, max(least, 64 * selection.fixed_on_truth)
    needed = [
        np.maximum(x / np.minimum(closer * y, _WIDEST_STEP), z) for x, y, z in zip(spans, local, fewest, strict=True)
    ]
    counts = _COUNTS[np.minimum(np.searchsorted(_COUNTS, np.reshape(needed, (2, -1)).T), len(_COUNTS) - 1)]

    for ages, masses in np.unique(counts, axis=0):
        alike = np.flatnonzero((counts == (ages, masses)).all(axis=1))
        for at in np.array_split(alike, math.ceil(len(alike) * ages * masses / _MOST_POINTS)):
            measured = _Measured(sample, rows[at])
            log_age, log_mass = _lattice(tuple(x[at] for x in box), ages, masses)
            steps = spans[0][at] / ages, spans[1][at] / masses
            weight = measured.density(log_age, log_mass, steps) * (steps[0] * steps[1])
            if selection.fixed_on_truth:
                weight = weight * selection.true_share(log_age, log_mass, steps[1] + 1e-12, measured.limit)
            yield Patch(at, log_age[:, :, 0], log_mass[:, 0], weight)
