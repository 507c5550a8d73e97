"""The age-mass function of the data and of the model, bin by bin."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxcamf.analysis import tables
from jaxcamf.analysis.chance import expected_cells
from jaxcamf.analysis.point import Point, as_point
from jaxcamf.compute.remembering import remembered
from jaxcamf.errors import InputError
from jaxcamf.forward.binned import Convolution, bin_shares, observed_camf
from jaxcamf.forward.extent import Extent
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.scores import Kld, divergence, require_scores, shares
from jaxcamf.result.result import Result
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import AGE_LIMITS, NUDGE, Window, centres

EXACT = ErrorModel((0.0,), (0.0,))
_REPLICAS = 400
_DIMS = ("log_age", "log_mass")


def convolved(
    density: np.ndarray, grid: SplineGrid, errors: ErrorModel, edges: Sequence[np.ndarray], scale: float
) -> np.ndarray:
    """Means over bins, from a `density`'s coefficients, with the widths of `errors` multiplied by `scale`."""
    return Convolution.to_bins(grid, errors, tuple(edges), scale).on_host(density)


@remembered
def _true_density(point: Point) -> tuple[SplineGrid, np.ndarray]:
    """A grid, and on it the model's clusters per dex², and per kpc² or galaxy."""
    grid = SplineGrid.for_samples([point.sample], point.model)
    return grid, point.beta * tables.densities(point.model, tables.one_row(point.params), grid)[0]


def bin_coordinates(window: Window) -> dict[str, np.ndarray]:
    return dict(zip(_DIMS, map(centres, window.edges()), strict=True))


@remembered
def observed_maps(sample: Sample) -> xr.Dataset:
    """The sample's own age-mass function.

    Args:
        sample: from `read_sample` or `simulate`.

    Returns:
        `binned`, and `smoothed` by the errors: clusters per dex², and per kpc² or galaxy, by `log_age` (log10 years)
        and `log_mass` (log10 M☉).
    """
    found = {"binned": observed_camf(sample, smoothed=False), "smoothed": observed_camf(sample, smoothed=True)}
    return xr.Dataset({name: (_DIMS, x) for name, x in found.items()}, bin_coordinates(sample.survey.window))


def _smoother(point: Point) -> Callable[[np.ndarray], np.ndarray]:
    """From sums in the fine cells to the map per dex², smoothed as the data are."""
    survey = point.sample.survey
    cells = expected_cells(point)

    def kernel(bins: np.ndarray, cell_edges: np.ndarray, widths: Sequence[float]) -> np.ndarray:
        middles = centres(cell_edges)
        return np.mean([bin_shares(bins, middles, np.full(len(middles), width)) for width in widths], axis=0)

    age_bins, mass_bins = survey.window.edges()
    in_age = kernel(age_bins, cells.age_edges, survey.errors.age)
    in_mass = kernel(mass_bins, cells.mass_edges, survey.errors.mass)
    return lambda sums: in_age.T @ sums @ in_mass


def _like_the_data(point: Point) -> list[np.ndarray]:
    """The smoothed model, and the range about it that holds 99% of its own catalogues."""
    survey = point.sample.survey
    cells = expected_cells(point)
    smooth = _smoother(point)
    # A catalogue that is cut has lost the clusters that smoothing would have spread into its edge.
    mean = smooth(cells.total)
    rng = np.random.default_rng(0)
    replicas = [smooth(cells.replica(rng)) for _ in range(_REPLICAS)]
    low, high = np.percentile(replicas, [0.5, 99.5], axis=0, method="weibull")
    if survey.preset != "mwsc" or survey.selection.completeness is not None:
        return [mean, low, high]
    # MWSC is not cut. Its noise is taken to be the same share of the model.
    grid, density = _true_density(point)
    uncut = convolved(density, grid, survey.errors, survey.window.edges(), math.sqrt(2))
    scale = uncut / np.maximum(mean, 1e-100)
    return [uncut, low * scale, high * scale]


@remembered
def camf_maps(fit: Result | Point) -> xr.Dataset:
    """The age-mass function of the data and of the model.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.

    Returns:
        The maps of `observed_maps`, and more in the same unit. `model` has no errors. `smoothed_model` is measured,
        selected and smoothed as the data are, and `log_ratio` is log10 of the data over it. In each bin `chance_low` to
        `chance_high` holds the `smoothed` maps of 99% of the catalogues that the model would produce. `by_initial_mass`
        has the clusters at their inferred initial masses.
    """
    point = as_point(fit)
    sample = point.sample
    maps = observed_maps(sample).copy()
    edges = sample.survey.window.edges()
    grid, density = _true_density(point)
    maps["model"] = _DIMS, convolved(density, grid, EXACT, edges, 1)
    for name, values in zip(("smoothed_model", "chance_low", "chance_high"), _like_the_data(point), strict=True):
        maps[name] = _DIMS, values
    with np.errstate(divide="ignore", invalid="ignore"):
        maps["log_ratio"] = np.log10(maps["smoothed"] / maps["smoothed_model"])
    initial = tables.inverted(point.model, point.params, sample.log_age, sample.log_mass)[0]
    initial_edges = np.arange(np.floor(10 * np.nanmin(initial)) - 3, np.ceil(10 * np.nanmax(initial)) + 4) / 10
    sums = np.histogram2d(sample.log_age + NUDGE, initial, (edges[0], initial_edges), weights=1 / sample.area)[0]
    maps["by_initial_mass"] = ("log_age", "log_initial_mass"), sums / (0.1 * np.diff(edges[0])[:, None])
    return maps.assign_coords(log_initial_mass=centres(initial_edges))


def age_shift(fit: Result | Point, sample: Sample, shifts: Sequence[float] | np.ndarray | None = None) -> pd.Series:
    """How well a model fits another sample when it is moved along log age.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        sample: one that the paper's scores can take.
        shifts: in dex; by default −1.2 to 0.3 in steps of 0.05. A negative one makes the model younger.

    Returns:
        The divergence D, by shift.
    """
    require_scores(sample)
    point = as_point(fit)
    survey = sample.survey
    moves = np.arange(-24, 7) / 20 if shifts is None else np.asarray(shifts, dtype=float)
    if not (moves.size and np.all(np.abs(moves) <= 2)):
        raise InputError("shifts must be from -2 to 2 dex")
    young, old = np.clip((survey.window.age[0] - moves.max(), survey.window.age[1] - moves.min()), *AGE_LIMITS)
    extent = Extent.of_bins(replace(survey, window=Window((young, old), survey.window.mass)))
    grid = SplineGrid.over(extent, point.model)
    density = tables.densities(point.model, tables.one_row(point.params), grid)[0]
    offset = Kld.defaults["offset"]
    ages, masses = survey.window.edges()
    observed = shares(observed_camf(sample, smoothed=True), offset)
    moved = (convolved(density, grid, survey.errors, (ages - move, masses), math.sqrt(2)) for move in moves)
    with jax.enable_x64(True):
        distances = [float(jax.jit(divergence)(observed, predicted, offset)) for predicted in moved]
    return pd.Series(distances, pd.Index(moves, name="shift"), name="kld")
