"""The grids that a fit tries in turn. Where the grid is most of the cost, a coarser one is tried first."""

import copy
from dataclasses import replace
from pathlib import Path

from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling.checkpoint import stored_identity

_MANY_NODES = 60_000
"""In all groups together. With fewer, a fit's time is mostly compilation, and a coarser grid would gain little."""


def _on_grid(posterior: Posterior, refinement: float) -> Posterior:
    other = copy.copy(posterior)
    other.grid_refinement = refinement
    other.engine = replace(posterior.engine, refinement=refinement)
    return other


def posteriors_to_try(posterior: Posterior, checkpoint: Path | None) -> list[Posterior]:
    """The last is `posterior` itself. A `checkpoint` that is on its grid goes on there."""
    grid = posterior.engine.grid
    nodes = len(posterior.sample.members) * len(grid.age) * len(grid.mass)
    if posterior.grid_refinement != 1 or nodes < _MANY_NODES:
        return [posterior]
    coarse = max(member.measurement.coarse_refinement for member in posterior.sample.members.values())
    if checkpoint is not None and stored_identity(checkpoint).get("grid_refinement", coarse) != coarse:
        return [posterior]
    return [_on_grid(posterior, coarse), posterior]
