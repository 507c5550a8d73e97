"""The grids that a fit tries in turn. Where the grid is most of the cost, a coarser one is tried first."""

import copy
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxcamf.checks.grid import GRID_MATTERS
from jaxcamf.parameters.grouping import base_name
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling.checkpoint import stored_identity
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.sample import Sample

_MANY_NODES = 60_000
"""In all groups together. The full grid then costs minutes, in the fit and in every analysis of it."""
_SPARSE = 0.1
"""In dex, between nodes in mass."""
_MANY_PARAMETERS = 10
"""With fewer, a fit takes few evaluations and is mostly compilation, so a coarser grid would gain little."""
_MOST_CLUSTERS = 50_000
"""The scatter grows as the root of their number. With more the coarse grid fails, at a great cost in memory."""


class GridTooCoarse(Exception):
    """Ends a trial, so that the next can start."""


class GridTrial(NamedTuple):
    """One grid to draw on.

    Attributes:
        sampled: the posterior on that grid.
        kept: the posterior that the result holds, and so that its evidence and other analyses use.
        most_scatter: in ln L against a finer grid, for the draws to stand.
    """

    sampled: Posterior
    kept: Posterior
    most_scatter: float = math.inf

    @property
    def is_last(self) -> bool:
        return self.most_scatter == math.inf

    def judge(self, scatter: float, fails_check: bool = False) -> None:
        """Raises `GridTooCoarse` unless the draws stand."""
        if not self.is_last and (fails_check or not scatter <= self.most_scatter):
            raise GridTooCoarse


def _on_grid(posterior: Posterior, refinement: float) -> Posterior:
    other = copy.copy(posterior)
    other.grid_refinement = refinement
    other.engine = replace(posterior.engine, refinement=refinement)
    return other


def _coarsest(sample: Sample) -> float:
    # Half as fine a grid would miss the wiggles of a curve of mass over light, by 0.001 in each cluster's ln p.
    return 0.5 if sample.survey.selection.mass_to_light is None else 0.75


def _own_parameters(posterior: Posterior) -> int:
    """Those that every fit adds are nearly independent of the rest, and cost few evaluations."""
    added = {*ROLLOFF_NAMES, OUTLIER_SHARE.name, *(x.name for x in posterior.engine.age_counts.parameters)}
    return sum(base_name(name) not in added for name in posterior.names)


def _coarse_trial(posterior: Posterior) -> GridTrial | None:
    engine = posterior.engine
    if posterior.grid_refinement != 1:
        return None
    members = posterior.sample.members.values()
    nodes = len(members) * len(engine.grid.age) * len(engine.grid.mass)
    # Twice a sparse step is too coarse for the groups' cutoffs, whose errors add up.
    is_sparse = engine.grouped and engine.grid.mass.fine_spacing > _SPARSE
    coarse = _on_grid(posterior, 0.75 if is_sparse else max(map(_coarsest, members)))
    if nodes >= _MANY_NODES:
        return GridTrial(coarse, coarse, GRID_MATTERS)
    if _own_parameters(posterior) >= _MANY_PARAMETERS and posterior.sample.size <= _MOST_CLUSTERS:
        # The full grid is affordable. So the bound is stricter, and models are compared on that one alike.
        return GridTrial(coarse, posterior, GRID_MATTERS / 2)
    return None


def grids_to_try(posterior: Posterior, checkpoint: Path | None = None) -> list[GridTrial]:
    """The last is that of `posterior` itself. A `checkpoint` that is on its grid goes on there."""
    full = GridTrial(posterior, posterior)
    coarse = _coarse_trial(posterior)
    if coarse is None:
        return [full]
    stored = {} if checkpoint is None else stored_identity(checkpoint)
    if stored and stored.get("grid_refinement") != coarse.sampled.grid_refinement:
        return [full]
    return [coarse, full]
