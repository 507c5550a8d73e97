"""The age-mass function of the data and of the model, bin by bin."""

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxcamf.analysis import tables
from jaxcamf.analysis.memory import remembered
from jaxcamf.analysis.point import Point, as_point
from jaxcamf.errors import InputError
from jaxcamf.forward.convolution import Convolution
from jaxcamf.forward.grid import Grid
from jaxcamf.forward.observed import bin_shares, observed_camf
from jaxcamf.forward.response import Response
from jaxcamf.likelihood.base import require_scores
from jaxcamf.likelihood.kld import Kld, divergence, shares
from jaxcamf.result.result import Result
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import AGE_LIMITS, NUDGE, Window, centres

EXACT = ErrorModel((0.0,), (0.0,))
_DIMS = ("log_age", "log_mass")


def convolved(
    density: np.ndarray, grid: Grid, errors: ErrorModel, edges: Sequence[np.ndarray], scale: float
) -> np.ndarray:
    """Means over bins, with the widths of `errors` multiplied by `scale`."""
    return np.abs(Convolution.to_bins(grid, errors, tuple(edges), scale).on_host(density))


def bin_coordinates(window: Window) -> dict[str, np.ndarray]:
    return dict(zip(_DIMS, map(centres, window.edges()), strict=True))


@remembered
def observed_maps(sample: Sample) -> xr.Dataset:
    """`binned` and `smoothed`: the sample's clusters per dex², and per kpc² or galaxy."""
    found = {"binned": observed_camf(sample, smoothed=False), "smoothed": observed_camf(sample, smoothed=True)}
    return xr.Dataset({name: (_DIMS, x) for name, x in found.items()}, bin_coordinates(sample.survey.window))


def _like_the_data(point: Point, grid: Grid, density: np.ndarray) -> np.ndarray:
    survey = point.sample.survey
    edges = survey.window.edges()
    if survey.preset == "mwsc" and survey.selection.completeness is None:
        return convolved(density, grid, survey.errors, edges, math.sqrt(2))
    # A catalogue that is cut has lost the clusters that smoothing would have spread into its edge.
    fine = survey.window.edges(0.05, 0.025)
    ages, masses = map(centres, fine)
    found = density * point.true_share(grid.age.nodes[:, None], grid.mass.nodes, grid.mass.spacing)
    (response,) = Response.at(grid, survey.scatter, ages, masses, [])
    measured = np.abs(response.on_host(found[None])[0]) * point.measured_share(ages[:, None], masses)
    in_age, in_mass = (
        np.mean([bin_shares(bins, centres(cells), np.full(len(cells) - 1, x)) for x in widths], 0) * np.diff(cells)[0]
        for bins, cells, widths in zip(edges, fine, (survey.errors.age, survey.errors.mass), strict=True)
    )
    return in_age.T @ measured @ in_mass


@remembered
def camf_maps(fit: Result | Point) -> xr.Dataset:
    """The maps of `observed_maps`, and in the same unit those of the model.

    `model` has no errors. `smoothed_model` is measured, selected and smoothed as the data are, and `log_ratio`
    is log10 of the data over it. `by_initial_mass` has the clusters at their inferred initial masses.
    """
    point = as_point(fit)
    sample, maps = point.sample, observed_maps(point.sample)
    grid, edges = Grid.for_clusters(sample, point.model), sample.survey.window.edges()
    density = point.beta * tables.densities(point.model, tables.one_row(point.params), grid)[0]
    maps["model"] = _DIMS, convolved(density, grid, EXACT, edges, 1)
    maps["smoothed_model"] = _DIMS, _like_the_data(point, grid, density)
    with np.errstate(divide="ignore", invalid="ignore"):
        maps["log_ratio"] = np.log10(maps["smoothed"] / maps["smoothed_model"])
    initial = tables.inverted(point.model, point.params, sample.log_age, sample.log_mass)[0]
    initial_edges = np.arange(np.floor(10 * np.nanmin(initial)) - 3, np.ceil(10 * np.nanmax(initial)) + 4) / 10
    sums = np.histogram2d(sample.log_age + NUDGE, initial, (edges[0], initial_edges), weights=1 / sample.area)[0]
    maps["by_initial_mass"] = ("log_age", "log_initial_mass"), sums / (0.1 * np.diff(edges[0])[:, None])
    return maps.assign_coords(log_initial_mass=centres(initial_edges))


def age_shift(fit: Result | Point, sample: Sample, shifts: Sequence[float] | np.ndarray | None = None) -> pd.Series:
    """D of a model against another `sample`, with the model moved along log age by each of `shifts`.

    The default shifts are −1.2 to 0.3 dex in steps of 0.05. A negative one makes the model younger.
    """
    require_scores(sample)
    point, survey = as_point(fit), sample.survey
    moves = np.arange(-24, 7) / 20 if shifts is None else np.asarray(shifts, dtype=float)
    if not (moves.size and np.all(np.abs(moves) <= 2)):
        raise InputError("shifts must be from -2 to 2 dex")
    young, old = np.clip((survey.window.age[0] - moves.max(), survey.window.age[1] - moves.min()), *AGE_LIMITS)
    grid = Grid.for_bins(replace(survey, window=Window((young, old), survey.window.mass)), point.model)
    density = tables.densities(point.model, tables.one_row(point.params), grid)[0]
    offset, (ages, masses) = Kld.defaults["offset"], survey.window.edges()
    observed = shares(observed_camf(sample, smoothed=True), offset)
    moved = (convolved(density, grid, survey.errors, (ages - move, masses), math.sqrt(2)) for move in moves)
    with jax.enable_x64(True):
        distances = [float(jax.jit(divergence)(observed, predicted, offset)) for predicted in moved]
    return pd.Series(distances, pd.Index(moves, name="shift"), name="kld")
