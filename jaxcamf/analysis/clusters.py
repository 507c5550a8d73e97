"""Each cluster on its own: its true values given the population, and its stated error."""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from jaxcamf.analysis import tables
from jaxcamf.analysis.point import Point, as_point, parameter_rows
from jaxcamf.catalogue.sample import COLUMNS, Sample
from jaxcamf.checks.strays import cluster_log_densities
from jaxcamf.compute.executor import Layout
from jaxcamf.errors import require_choice
from jaxcamf.likelihood.poisson import OUTLIER_SHARE, Poisson
from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.result.result import Result

_DRAWS, _POINTS = 32, 128
_WIDER = 1.8
"""A steep mass function moves the truth several errors from the measurement, so the points reach further."""
_CHUNK = 512
_LEVELS = {"": 0.5, "_p16": 0.16, "_p84": 0.84}
_QUANTITIES = ("true_log_age", "true_log_mass", "log_initial_mass")


def _quantiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    cumulative = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    ranks = np.stack([np.argmax(cumulative >= level * cumulative[:, -1:], axis=1) for level in _LEVELS.values()], 1)
    return np.where(cumulative[:, -1:] > 0, np.take_along_axis(values, np.take_along_axis(order, ranks, 1), 1), np.nan)


def _true_values(model: Model, draws: list[dict[str, float]], sample: Sample, rows: slice, z: np.ndarray) -> np.ndarray:
    """Quadrature over each cluster's errors. The selection acts on measured values, so it cancels."""
    log_age = sample.log_age[rows, None, None] + sample.log_age_error[rows, None, None] * z[..., 0]
    log_mass = sample.log_mass[rows, None, None] + sample.log_mass_error[rows, None, None] * z[..., 1]
    clipped = np.clip(log_age, YOUNGEST_LOG_AGE, 11)
    found = [tables.inverted(model, p, clipped[:, i], log_mass[:, i]) for i, p in enumerate(draws)]
    initial, density = np.stack(found, axis=2)
    weights = np.nan_to_num(density) * (log_age == clipped) * np.exp(-0.5 * (1 - _WIDER**-2) * np.sum(z**2, -1))
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    flat = len(weights), -1
    return np.hstack([_quantiles(x.reshape(flat), weights.reshape(flat)) for x in (log_age, log_mass, initial)])


def _outlier_probability(result: Result) -> np.ndarray:
    target, sample = result.posterior.engine.target, result.sample
    assert isinstance(target.likelihood, Poisson)
    by_slot = tables.run_rows(cluster_log_densities, target, result.spread(_DRAWS)[0], Layout(4, quick=True))
    stray = 10 ** parameter_rows(result, _DRAWS)[OUTLIER_SHARE.name][:, None] / target.likelihood.window_size
    probability = np.full(len(sample), np.nan)
    probability[sample.inside] = np.mean(stray * np.exp(-target.likelihood.kernel.in_sample_order(by_slot)), axis=0)
    return probability


def cluster_table(fit: Result | Point) -> pd.DataFrame:
    """Each cluster's measured values, then its true log age, true log mass and log initial mass.

    Those are medians with 16th and 84th percentiles, given its errors and the population, and NaN for a cluster
    that the model cannot produce. A fit with outliers adds `outlier_probability`.
    """
    point, rows = as_point(fit), parameter_rows(fit, _DRAWS)
    sample = point.sample
    draws = [dict(zip(rows, values, strict=True)) for values in zip(*rows.values(), strict=True)]
    z = _WIDER * ndtri(qmc.Sobol(2, seed=0).random(_DRAWS * _POINTS))
    z = z[: len(z) // len(draws) * len(draws)].reshape(len(draws), -1, 2)
    found = [_true_values(point.model, draws, sample, slice(i, i + _CHUNK), z) for i in range(0, len(sample), _CHUNK)]
    table = pd.DataFrame({column: getattr(sample, column) for column in ("name", *COLUMNS)})
    table[[quantity + suffix for quantity in _QUANTITIES for suffix in _LEVELS]] = np.vstack(found)
    if isinstance(fit, Result) and OUTLIER_SHARE.name in rows:
        table["outlier_probability"] = _outlier_probability(fit)
    return table


def mass_error_residuals(sample: Sample, against: str = "log_age") -> pd.DataFrame:
    """Each cluster's mass error less the error model's, in dex, with running means and medians.

    Rows are sorted by `against`, `log_age` or `log_mass`, and the running window holds a tenth of them.
    """
    require_choice("against", against, ("log_age", "log_mass"))
    errors = sample.survey.errors
    residual = sample.log_mass_error - errors.mass_width(float(np.median(errors.mass)), sample.log_age)
    table = pd.DataFrame({"residual": residual}, pd.Index(getattr(sample, against), name=against)).sort_index()
    running = table["residual"].rolling(max(len(sample) // 10, 5), center=True, min_periods=1)
    return table.assign(running_mean=running.mean(), running_median=running.median())
