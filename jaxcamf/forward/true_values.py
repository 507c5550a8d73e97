"""Each cluster's true age and mass given its measurement and the population, as weighted points."""

from collections.abc import Iterator

import numpy as np

from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.response.kinds import response_of
from jaxcamf.response.patches import Patch
from jaxcamf.survey.sample import Sample


def posteriors(sample: Sample, rows: np.ndarray, grid: SplineGrid, coefficients: np.ndarray) -> Iterator[Patch]:
    """The `coefficients` include any fitted selection on true values. One on measured values cancels."""
    for patch in response_of(sample).patches(grid, rows):
        yield patch.posterior(grid, coefficients)


def draw_true_values(
    sample: Sample, grid: SplineGrid, coefficients: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A log age and a log mass for each cluster of the window, in no order."""
    drawn = []
    for patch in posteriors(sample, np.flatnonzero(sample.inside), grid, coefficients):
        log_age, log_mass, weight = patch.flattened()
        cumulative = np.cumsum(weight, axis=1)
        chosen = np.argmax(cumulative >= rng.random((len(weight), 1)) * cumulative[:, -1:], axis=1)
        drawn.append([x[np.arange(len(x)), chosen] for x in (log_age, log_mass)])
    return np.concatenate(drawn, axis=1)
