"""Each cluster's true age and mass given its measurement and the population, as weighted points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcamf.forward.grid import Grid
from jaxcamf.forward.quadrature import patches
from jaxcamf.survey.sample import Sample

_MOST_POINTS = 2**17


class Cloud(NamedTuple):
    """For the clusters in `rows`: arrays that broadcast to (clusters, ages, masses), or to (clusters, samples, 1)."""

    rows: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    weight: np.ndarray


def _of_samples(sample: Sample, rows: np.ndarray, grid: Grid, density: np.ndarray) -> Iterator[Cloud]:
    assert sample.samples is not None
    most = np.bincount(sample.samples.cluster).max()
    for some in np.array_split(rows, min(len(rows), math.ceil(len(rows) * most / _MOST_POINTS))):
        cluster, log_age, log_mass, weight = sample.samples.of_rows(some)
        weight = weight * grid.interpolate(density, log_age, log_mass)
        if sample.survey.selection.fixed_on_truth:
            weight = weight * sample.survey.selection.true_share(
                log_age, log_mass, own=sample.own_limits(some[cluster])
            )
        padded = np.zeros((3, len(some), most, 1))
        padded[:, cluster, np.arange(len(cluster)) - np.searchsorted(cluster, cluster), 0] = log_age, log_mass, weight
        yield Cloud(some, *padded)


def clouds(sample: Sample, rows: np.ndarray, grid: Grid, density: np.ndarray, least: int = 0) -> Iterator[Cloud]:
    """`density` includes any fitted selection on true values. One on measured values cancels."""
    if sample.samples is not None:
        yield from _of_samples(sample, rows, grid, density)
        return
    for patch in patches(sample, rows, grid.bounds, least):
        prior = grid.age.basis(patch.log_age) @ density @ grid.mass.basis(patch.log_mass).mT
        weight = patch.weight * np.maximum(prior, 0)
        yield Cloud(rows[patch.at], patch.log_age[:, :, None], patch.log_mass[:, None], weight)


def draw_true_values(sample: Sample, grid: Grid, density: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A log age and a log mass for each cluster of the window, in no order."""
    drawn = []
    for cloud in clouds(sample, np.flatnonzero(sample.inside), grid, density):
        log_age, log_mass, weight = (x.reshape(len(cloud.rows), -1) for x in np.broadcast_arrays(*cloud[1:]))
        cumulative = np.cumsum(weight, axis=1)
        chosen = np.argmax(cumulative >= rng.random((len(weight), 1)) * cumulative[:, -1:], axis=1)
        drawn.append([x[np.arange(len(x)), chosen] for x in (log_age, log_mass)])
    return np.concatenate(drawn, axis=1)
