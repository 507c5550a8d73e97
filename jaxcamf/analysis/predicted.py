"""The model on a grid for each sample or group of a fit, as the checks take it."""

from typing import NamedTuple

import numpy as np

from jaxcamf.analysis import tables
from jaxcamf.analysis.point import Point
from jaxcamf.checks.findings import Prediction, predictions
from jaxcamf.compute.remembering import remembered
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.result.result import Result


class Predicted(NamedTuple):
    """`mass_lost` is log10 of the initial mass over the present one, by draw and node. Densities are at β = 1."""

    prediction: Prediction
    mass_lost: np.ndarray


@remembered
def predicted(fit: Result | Point, draws: int) -> list[Predicted]:
    """All groups share one grid, and so one compiled function."""
    if isinstance(fit, Point):
        grid = SplineGrid.for_samples([fit.sample], fit.model)
        found, lost = tables.on_splines(fit.model, tables.one_row(fit.params), grid, fit.sample)
        return [Predicted(Prediction("", fit.sample, Poisson.defaults, grid, [fit.params], found), lost)]
    engine, thetas = fit.posterior.engine, fit.spread(draws)[0]
    samples = list(fit.sample.members.values())
    grid = SplineGrid.for_samples(samples, engine.model)
    each = []
    for index, sample in enumerate(samples):
        values = engine.member_values(thetas, index)
        rows = {name: np.array([p[name] for p in values]) for name in values[0]}
        each.append(tables.on_splines(engine.model, rows, grid, sample))
    by_group = predictions(engine, grid, thetas, [found for found, _ in each])
    return [Predicted(prediction, lost) for prediction, (_, lost) in zip(by_group, each, strict=True)]
