"""The model on a grid for each sample or group of a fit, as the checks take it."""

from typing import NamedTuple

import numpy as np

from jaxcamf.analysis import tables
from jaxcamf.analysis.point import Point
from jaxcamf.checks.findings import CHECKED_DRAWS, Prediction, predictions
from jaxcamf.forward.grid import Grid
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.remembering import remembered
from jaxcamf.result.result import Result


class Predicted(NamedTuple):
    """`mass_lost` is log10 of the initial mass over the present one, by draw and node. Densities are at β = 1."""

    prediction: Prediction
    mass_lost: np.ndarray


@remembered
def predicted(fit: Result | Point, draws: int = CHECKED_DRAWS) -> list[Predicted]:
    """All groups share one grid, and so one compiled function."""
    if isinstance(fit, Point):
        grid = Grid.for_clusters(fit.sample, fit.model)
        density, lost = tables.on_grid(fit.model, tables.one_row(fit.params), grid)
        return [Predicted(Prediction("", fit.sample, Poisson.defaults, grid, [fit.params], density), lost)]
    engine, thetas = fit.posterior.engine, fit.spread(draws)[0]
    grid, found = Grid.for_samples(list(fit.sample.members.values()), engine.model), []
    for index in range(len(fit.sample.members)):
        values = engine.member_values(thetas, index)
        found.append(tables.on_grid(engine.model, {x: np.array([p[x] for p in values]) for x in values[0]}, grid))
    densities = np.stack([density for density, _ in found], axis=1)
    return [
        Predicted(x, lost) for x, (_, lost) in zip(predictions(engine, grid, thetas, densities), found, strict=True)
    ]
