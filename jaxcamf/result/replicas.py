"""Catalogues drawn from the posterior predictive distribution, each with as many clusters as the real one.

The counts that a draw expects in bins of 0.1 dex are those of the checks, with errors, selection and outliers. What
the likelihood takes as given is given here too. Bursts are the galaxy's own, drawn from their posterior.
"""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from threadpoolctl import threadpool_limits

from jaxcamf.checks.expected import Counts, measured_counts
from jaxcamf.checks.findings import Prediction
from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.engine import Engine
from jaxcamf.response.selection_rows import measured_area
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import BurstTerm
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import centres

_POINTS = 233
_STRIDE = 144
"""Two Fibonacci numbers, whose lattice of points covers a bin evenly."""
_STEEPEST = 20.0
"""In ln of the density per dex. Beside a bin that is all but empty, the difference tells no slope."""
_TINY = 1e-300


class _OnGrid(eqx.Module):
    model: Model = eqx.field(static=True)
    arrays: Any


def _coefficients(shared: _OnGrid, p: Params) -> Array:
    nodes, spline_fit, on_truth = shared.arrays
    return spline_fit(nodes.density(shared.model, p), on_truth, p)


def replicas(engine: Engine, thetas: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Measured `log_age` and `log_mass`, by row of `thetas` and by cluster of the windows."""
    grid = SplineGrid.for_samples(list(engine.sample.members.values()), engine.model)
    by_group = []
    for index, (name, sample) in enumerate(engine.sample.members.items()):
        values = [sample.selection.nominal | p for p in engine.member_values(thetas, index)]
        rows = {key: np.array([p[key] for p in values]) for key in values[0]}
        shared = _OnGrid(engine.model, (grid.nodes, grid.fit, grid.fitted_on_true(sample)))
        found = local_executor().map(_coefficients, shared, rows, Layout(effort="least"))
        by_group.append(_of_one_sample(Prediction(name, sample, engine.settings, grid, values, found), rng))
    log_age, log_mass = np.concatenate(by_group, axis=-1)
    return {"log_age": log_age, "log_mass": log_mass}


def _of_one_sample(prediction: Prediction, rng: np.random.Generator) -> np.ndarray:
    """The ages and then the masses, by draw and cluster."""
    sample = prediction.sample
    ranges = AgeRanges.by_bin(sample)
    given_ages = not prediction.age_counts.measures_rate
    counts = measured_counts(prediction, given_ages)
    expected = counts.expected
    if prediction.age_counts.has_bursts:
        term = BurstTerm.of(ranges)
        by_draw = zip(expected.sum(axis=2), prediction.values, strict=True)
        # For such small matrices, threads only wait for each other.
        with threadpool_limits(1, "blas"):
            factors = [_burst_factors(term, smooth, p, rng) for smooth, p in by_draw]
        expected = expected * np.array(factors)[..., None]

    stratum = np.arange(len(ranges.closed)) if given_ages else ranges.stratum
    bins = np.zeros((len(expected), len(ranges.log_age)), int)
    for own in np.unique(stratum[ranges.range_of_cluster]):
        clusters = stratum[ranges.range_of_cluster] == own
        weights = (expected + _TINY) * (stratum == own)[:, None]
        draws = np.arange(len(bins))[:, None].repeat(clusters.sum(), axis=1)
        bins[:, clusters] = _chosen(weights.reshape(len(bins), -1), draws, rng)

    log_age, log_mass, weights = _points_in_bins(sample, counts)
    point = _chosen(weights, bins, rng)
    return _as_catalogued(sample, log_age[bins, point], log_mass[bins, point])


def _burst_factors(term: BurstTerm, smooth: np.ndarray, p: Params, rng: np.random.Generator) -> np.ndarray:
    """By bin of age, on the `smooth` counts: one draw from their posterior, given the counts that were seen."""
    shares = smooth * term.closed / (smooth @ term.closed)
    peak = term.peak(shares, p, np)
    covariance = term.posterior_covariance(peak, np)
    log_rates = rng.multivariate_normal(peak.log_rates, covariance, check_valid="ignore", method="eigh")
    return np.where(shares > 0, np.exp(log_rates) / (smooth + _TINY), 1)


def _chosen(weights: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of the `rows`, a column drawn by the weights in that row."""
    cumulative = np.cumsum(weights, axis=1)
    # Each row's distribution function starts where the last one's ends, so one search serves all.
    stacked = np.arange(len(weights))[:, None] + cumulative / cumulative[:, -1:]
    place = np.searchsorted(stacked.ravel(), rows + rng.uniform(1e-9, 1, rows.shape))
    return place - rows * weights.shape[1]


def _points_in_bins(sample: Sample, counts: Counts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log ages, log masses and weights, by flattened bin and point.

    Within a bin the density is the selection there, times a power law that runs through the neighbouring bins.
    """
    steps = np.arange(_POINTS)
    age_offsets = np.diff(counts.age_edges)[:, None, None] * ((steps + 0.5) / _POINTS - 0.5)
    mass_offsets = np.diff(counts.mass_edges)[:, None] * ((steps * _STRIDE % _POINTS + 0.5) / _POINTS - 0.5)
    ages, masses = centres(counts.age_edges), centres(counts.mass_edges)
    log_age, log_mass = np.broadcast_arrays(ages[:, None, None] + age_offsets, masses[:, None] + mass_offsets)

    limits = AgeRanges.by_bin(sample).limits
    area = np.zeros(log_age.shape)
    for limit, count in zip(limits.nodes, limits.at_nodes(), strict=True):
        area += count * measured_area(sample, log_age, log_mass, 0.0, limit)
    size = area.mean(axis=-1) * np.outer(np.diff(counts.age_edges), np.diff(counts.mass_edges))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_density = np.log(counts.expected.mean(axis=0) / size)
    in_age = _slopes(log_density.T, ages).T[..., None] * age_offsets
    in_mass = _slopes(log_density, masses)[..., None] * mass_offsets
    weights = area * np.exp(np.clip(in_age + in_mass, -30, 30)) + _TINY
    return log_age.reshape(-1, _POINTS), log_mass.reshape(-1, _POINTS), weights.reshape(-1, _POINTS)


def _slopes(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Along the last axis: the mean of those to either side, as far as they are finite."""
    with np.errstate(invalid="ignore"):
        between = np.pad(np.diff(values) / np.diff(places), ((0, 0), (1, 1)), constant_values=np.nan)
    sides = np.ma.masked_invalid([between[:, :-1], between[:, 1:]])
    return np.clip(sides.mean(axis=0).filled(0), -_STEEPEST, _STEEPEST)


def _as_catalogued(sample: Sample, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    survey = sample.survey
    if survey.age_grid is not None:
        log_age = survey.age_grid.rounded(log_age)
    if survey.mass_rounding is not None:
        log_mass = survey.mass_rounding.rounded(log_mass)
    return np.stack([log_age, log_mass])
