"""The rows of K: each cluster's measurement, integrated against every spline."""

import numpy as np

from jaxcamf.compute.threads import for_each
from jaxcamf.forward.rows import Band, bands_of, neighbourhoods
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.sample import Sample

_AT_ONCE = 1024
"""Clusters whose weights are held at every node."""


def measurement_bands(
    grid: SplineGrid, sample: Sample, group: int, first_row: int, slots: int, negligible: float
) -> list[Band]:
    """A row for each cluster of the window, in order from `first_row`. The rest is as for `bands_of`."""
    inside = np.flatnonzero(sample.inside)
    features = sample.log_age, sample.log_mass, 5 * sample.log_age_error, 5 * sample.log_mass_error
    response = response_of(sample)

    def bands(some: np.ndarray) -> list[Band]:
        weights = np.zeros((len(some), len(grid.age), len(grid.mass)), np.float32)
        for patch in response.patches(grid, inside[some]):
            weights[patch.at] = patch.on_splines(grid)
        return bands_of(weights, first_row + some, group, slots, negligible)

    each = for_each(bands, neighbourhoods(np.stack(features, axis=1)[inside], _AT_ONCE))
    return [band for part in each for band in part]
