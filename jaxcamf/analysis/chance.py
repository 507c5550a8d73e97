"""What counting noise alone makes of a right model, for the figures that set a catalogue against one.

The model's clusters are measured and selected in fine cells. Any sum of 1/S over them then has a known mean and spread.
Bursts and outliers are left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtr, pdtrik

from jaxcamf.analysis.point import Point
from jaxcamf.compute.remembering import remembered
from jaxcamf.response.kinds import response_of
from jaxcamf.response.scatter import measured_densities
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import centres, even_edges

_AGE_STEP = 0.05
_MASS_STEP = 0.025
"""In dex."""
_MOST_COUNTED = 1e12
"""NumPy draws no Poisson number above 1e18, and long before that the noise is nil."""


class Cells(NamedTuple):
    """By cell of measured age and mass: the expected Σ 1/S, and what each cluster there adds to it."""

    age_edges: np.ndarray
    mass_edges: np.ndarray
    total: np.ndarray
    weight: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.total * self.weight

    def replica(self, rng: np.random.Generator) -> np.ndarray:
        """Σ 1/S in each cell of one catalogue that the model could have produced."""
        return self.weight * rng.poisson(np.minimum(self.total / self.weight, _MOST_COUNTED))


def _typical_area(sample: Sample, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """The S of a cluster at each place, or NaN where none is found. It leaves out what 1/S does not make up for."""
    with np.errstate(divide="ignore", invalid="ignore"):
        area = sample.effective_area(log_age, log_mass) / sample.selection.coverage.uncorrected(log_age, log_mass)
    return np.where(area > 0, area, np.nan)


def _unevenness(sample: Sample) -> float:
    """How much noisier a sum of 1/S is, in variance, because clusters at one place have different areas."""
    ratios = _typical_area(sample, sample.log_age, sample.log_mass) / sample.area
    ratios = ratios[np.isfinite(ratios)]
    return float(np.mean(ratios**2) / np.mean(ratios)) if len(ratios) else 1.0


@remembered
def expected_cells(point: Point) -> Cells:
    """The model's clusters in the window, measured and selected as the sample's were."""
    sample = point.sample
    prediction = point.prediction()
    # A rounded value stands for its whole cell, which may reach past the window.
    age_edges = even_edges(sample.survey.age_span, _AGE_STEP)
    mass_edges = even_edges(sample.survey.mass_span, _MASS_STEP)
    ages = centres(age_edges)
    masses = centres(mass_edges)
    scatter = prediction.grid, response_of(sample).errors, prediction.error_spread
    per_rate = measured_densities(*scatter, (ages, masses), prediction.found, point.fixed_true_share)[0]
    measured = point.beta * per_rate * point.measured_share(ages[:, None], masses)
    total = measured * np.outer(np.diff(age_edges), np.diff(mass_edges))
    area = np.nan_to_num(_typical_area(sample, ages[:, None], masses), nan=1.0)
    weight = np.broadcast_to(_unevenness(sample) / area, total.shape)
    return Cells(age_edges, mass_edges, total, weight)


def poisson_quantile(level: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The least count whose cumulative probability reaches `level`. Importing `scipy.stats` is a tenth of a report."""
    count = np.ceil(pdtrik(level, mean))
    fewer = np.maximum(count - 1, 0)
    return np.where(pdtr(fewer, mean) >= level, fewer, count)


def chance_range(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 2.5th and 97.5th percentiles of sums of 1/S, as those of the Poisson count that is as noisy."""
    mean = np.maximum(mean, 1e-100)
    weight = np.maximum(variance, 1e-100) / mean
    count = np.minimum(mean / weight, _MOST_COUNTED)
    fewest, most = poisson_quantile(np.array([[0.025], [0.975]]), count)
    # Clusters of one bin differ in area, so a sum of n of them lies anywhere within about half a cluster of n.
    low = np.maximum(fewest - 0.5, 0)
    high = np.where(most > 0, most + 0.5, 0)
    return low * mean / count, high * mean / count
