"""What the data taught: how far the posterior is from the prior, and in which directions."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxcamf.analysis import tables
from jaxcamf.analysis.maps import bin_coordinates, convolved
from jaxcamf.analysis.point import require_one_sample
from jaxcamf.compute.remembering import remembered
from jaxcamf.errors import InputError
from jaxcamf.forward.binned import window_weights
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.posterior.prior import Marginal
from jaxcamf.result.result import Result

_PRIOR_DRAWS = 20_000
_STEP = 0.02


@remembered
def prior_draws(result: Result) -> np.ndarray:
    return result.posterior.draw_prior(_PRIOR_DRAWS // (10 if result.groups else 1))


def _ks_distance(levels: np.ndarray) -> float:
    """The largest gap between the cumulative distribution of `levels` and the uniform one."""
    middles = (np.arange(len(levels)) + 0.5) / len(levels)
    return float(np.abs(np.sort(levels) - middles).max() + 0.5 / len(levels))


@remembered
def information_gain(result: Result) -> pd.DataFrame:
    """For each parameter, two measures of how far the posterior is from the prior.

    Args:
        result: any fit.

    Returns:
        By parameter, two pure numbers. `ks_distance` is from its own prior, cut to its range, as in the paper.
        `width_ratio` is the width of the 68% interval over that under the whole prior, whose joint constraints narrow
        some parameters with no data at all.
    """
    posterior = result.posterior
    rows = {}
    for parameter, before in zip(posterior.engine.prior.free, prior_draws(result).T, strict=True):
        after = result.flat_draws[parameter.name].ravel()
        widths = [np.ptp(np.percentile(x, [16, 84])) for x in (after, before)]
        distance = _ks_distance(Marginal(parameter).cdf(after))
        rows[parameter.name] = {"ks_distance": distance, "width_ratio": widths[0] / widths[1]}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def principal_components(result: Result) -> pd.DataFrame:
    """Eigenvectors of the correlation matrix of the model's parameters.

    Args:
        result: a fit in which the model has at least two free parameters.

    Returns:
        A row for each component, best constrained first: `sqrt_eigenvalue`, and the unit vector by parameter.
    """
    names = result.model_names
    if len(names) < 2:
        raise InputError("principal components need at least two free parameters")
    values, vectors = np.linalg.eigh(np.corrcoef([result.flat_draws[name].ravel() for name in names]))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(names))])
    table = pd.DataFrame(vectors.T, pd.RangeIndex(1, len(names) + 1, name="component"), names)
    table.insert(0, "sqrt_eigenvalue", np.sqrt(np.maximum(values, 0)))
    return table


def component_angles(first: Result, second: Result) -> pd.DataFrame:
    """Angles between the principal components of two fits.

    Args:
        first: a fit.
        second: another with the same free parameters.

    Returns:
        Degrees from 0 to 90, with rows for `first` and columns for `second`.
    """
    a, b = (principal_components(result).drop(columns="sqrt_eigenvalue") for result in (first, second))
    if set(a.columns) != set(b.columns):
        raise InputError("angles need two fits with the same free parameters")
    return np.degrees(np.arccos((a @ b.T).abs().clip(upper=1)))


@remembered
def component_effects(result: Result) -> xr.DataArray:
    """The change in log10 of the measured CAMF, at a fixed total, for one deviation along each component.

    It is the slope at the posterior mean, and NaN where the model has under 10⁻⁴ of its peak.

    Args:
        result: a fit to one sample, or one group of a fit.

    Returns:
        The change in dex, by `component`, `log_age` (log10 years) and `log_mass` (log10 M☉).
    """
    require_one_sample(result.sample)
    posterior = result.posterior
    components = principal_components(result)
    names = result.model_names
    survey = result.sample.survey
    lengths = components.pop("sqrt_eigenvalue")
    rows = {name: np.full(2 * len(names), value) for name, value in posterior.engine.prior.fixed}
    for name in names:
        steps = _STEP * result.flat_draws[name].std() * (components[name] * lengths).to_numpy()
        rows[name] = result.flat_draws[name].mean() + np.concatenate([steps, -steps])
    grid = SplineGrid.for_samples([result.sample], posterior.model)
    densities = tables.densities(posterior.model, rows, grid)
    densities /= np.sum(densities * window_weights(grid, survey.window), axis=(1, 2), keepdims=True)
    up, down = np.split(convolved(densities, grid, survey.errors, survey.window.edges(), 1), 2)
    effects = np.log10(np.where(down > 1e-4 * down.max(), up, np.nan) / np.maximum(down, 1e-300)) / (2 * _STEP)
    return xr.DataArray(effects, {"component": components.index.to_numpy(), **bin_coordinates(survey.window)})
