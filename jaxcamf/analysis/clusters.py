"""Each cluster on its own: its true values given the population, and its stated error."""

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from jaxcamf.analysis import tables
from jaxcamf.analysis.point import Point
from jaxcamf.analysis.predicted import predicted
from jaxcamf.checks.findings import CHECKED_DRAWS, Prediction
from jaxcamf.checks.strays import cluster_log_densities
from jaxcamf.compute.executor import Layout
from jaxcamf.errors import require_choice
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.forward.true_values import posteriors
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.response.patches import Patch
from jaxcamf.result.result import Result
from jaxcamf.survey.outliers import outlier_share
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.stored import joined_columns

_POINTS = 512
_GOLDEN = (5**0.5 - 1) / 2
_LEVELS = {"": 0.5, "_p16": 0.16, "_p84": 0.84}
_QUANTITIES = ("true_log_age", "true_log_mass", "log_initial_mass")


def _quantiles(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By cluster and level. `values` broadcast against `weight`."""
    weight = weight.sum(axis=tuple(i for i in (1, 2) if values.shape[i] == 1)).reshape(len(weight), -1)
    order = np.argsort(values.reshape(weight.shape), axis=1)
    values, weight = (np.take_along_axis(x.reshape(order.shape), order, 1) for x in (values, weight))
    # Each point stands for a cell around it, half of whose weight lies below it.
    below = (np.cumsum(weight, axis=1) - weight / 2) / weight.sum(axis=1, keepdims=True)
    levels = list(_LEVELS.values())
    return np.array([np.interp(levels, x[w > 0], y[w > 0]) for x, y, w in zip(below, values, weight, strict=True)])


def _initial_masses(patch: Patch, grid: SplineGrid, mass_lost: np.ndarray) -> np.ndarray:
    """For points of equal weight, which take the posterior's draws in turn."""
    log_age, log_mass, weight = patch.flattened()
    cumulative, levels = np.cumsum(weight, axis=1), (np.arange(_POINTS) + 0.5) / _POINTS
    chosen = np.array([np.searchsorted(row, levels * row[-1]) for row in cumulative])
    log_age, log_mass = (np.take_along_axis(x, chosen, 1) for x in (log_age, log_mass))
    if patch.log_mass.shape[2] > 1:
        # A point of a lattice stands for the cell around it.
        cell = patch.log_mass[:, :, 1] - patch.log_mass[:, :, 0]
        log_mass = log_mass + cell * ((np.arange(_POINTS) * _GOLDEN) % 1 - 0.5)
    places = [
        np.interp(x, axis.nodes, np.arange(len(axis))) for x, axis in ((log_age, grid.age), (log_mass, grid.mass))
    ]
    draw = np.broadcast_to(np.arange(_POINTS) % len(mass_lost), chosen.shape)
    return log_mass + map_coordinates(mass_lost, [draw, *places], order=1, mode="nearest")


def _true_values(prediction: Prediction, mass_lost: np.ndarray) -> np.ndarray:
    sample, grid = prediction.sample, prediction.grid
    found = np.full((len(sample), len(_QUANTITIES) * len(_LEVELS)), np.nan)
    for whole in posteriors(sample, np.arange(len(sample)), grid, prediction.typical):
        possible = whole.weight.sum(axis=(1, 2)) > 0
        if possible.any():
            patch = whole.subset(possible)
            initial = np.quantile(_initial_masses(patch, grid, mass_lost), list(_LEVELS.values()), axis=1).T
            true = [_quantiles(values, patch.weight) for values in (patch.log_age, patch.log_mass)]
            found[patch.at] = np.hstack([*true, initial])
    return found


def _outlier_probability(result: Result) -> np.ndarray:
    engine, thetas = result.posterior.engine, result.spread(CHECKED_DRAWS)[0]
    likelihood, members = engine.target.likelihood, list(result.sample.members.values())
    assert isinstance(likelihood, Poisson)
    by_slot = tables.run_rows(cluster_log_densities, engine.target, thetas, Layout(4, effort="least"))
    stray = likelihood.without_spares(likelihood.clusters.stray_density * np.exp(-by_slot))
    shares = np.array([[outlier_share(p) for p in engine.member_values(thetas, i)] for i in range(len(members))])
    probability = np.full(result.sample.size, np.nan)
    shares = np.repeat(shares, [sample.inside.sum() for sample in members], axis=0)
    probability[np.concatenate([sample.inside for sample in members])] = np.mean(shares * stray.T, axis=1)
    return probability


def cluster_table(fit: Result | Point) -> pd.DataFrame:
    """Each cluster's measured values, then its true log age, true log mass and log initial mass.

    Those are medians with 16th and 84th percentiles, given its errors and the population, and NaN for a cluster
    that the model cannot produce. A fit with outliers adds `outlier_probability`, and one to groups `group`.

    Args:
        fit: a result, or a `Point`.

    Returns:
        A DataFrame with a row for each cluster. Ages are log10 years, masses log10 M☉, and errors dex.
    """
    table = pd.DataFrame(joined_columns(fit.sample))
    columns = [quantity + suffix for quantity in _QUANTITIES for suffix in _LEVELS]
    table[columns] = np.vstack([_true_values(*member) for member in predicted(fit, CHECKED_DRAWS)])
    if isinstance(fit, Result) and fit.posterior.settings.get("outliers"):
        table["outlier_probability"] = _outlier_probability(fit)
    return table


def mass_error_residuals(sample: Sample, against: str = "log_age") -> pd.DataFrame:
    """Each cluster's mass error less the error model's, in dex, with running means and medians.

    Args:
        sample: one sample.
        against: `log_age` or `log_mass`, by which the rows are sorted.

    Returns:
        A DataFrame. The running window holds a tenth of its rows.
    """
    require_choice("against", against, ("log_age", "log_mass"))
    errors = sample.survey.scatter
    typical = errors.mass_width(float(np.median(errors.mass)), sample.log_age)
    residual = sample.log_mass_error - errors.widths(typical, typical, sample.log_age, sample.log_mass)[1]
    table = pd.DataFrame({"residual": residual}, pd.Index(getattr(sample, against), name=against)).sort_index()
    running = table["residual"].rolling(max(len(sample) // 10, 5), center=True, min_periods=1)
    return table.assign(running_mean=running.mean(), running_median=running.median())
