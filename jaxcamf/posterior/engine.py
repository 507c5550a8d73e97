"""What a `Posterior` computes with. The package shares it; users need none of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcamf.catalogue.sample import Sample
from jaxcamf.forward.grid import Grid
from jaxcamf.likelihood.base import Likelihood, Problem
from jaxcamf.model.camf import Model
from jaxcamf.posterior.prior import Prior
from jaxcamf.posterior.target import CamfTarget


@dataclass(frozen=True, eq=False)
class Engine:
    sample: Sample
    model: Model
    prior: Prior
    likelihood: type[Likelihood]
    settings: dict[str, Any]
    refinement: float

    def grid_at(self, refinement: float) -> Grid:
        return self.likelihood.grid(self.sample, self.model, refinement)

    def target_on(self, grid: Grid, slots: int | None = None) -> CamfTarget:
        problem = Problem(self.sample, self.model, grid, len(self.prior.free), slots)
        likelihood = self.likelihood.build(problem, self.settings)
        typical_log_mass = np.asarray(np.median(self.sample.log_mass))
        return CamfTarget(grid.nodes, likelihood, typical_log_mass, self.model, self.prior)

    @cached_property
    def grid(self) -> Grid:
        return self.grid_at(self.refinement)

    @cached_property
    def target(self) -> CamfTarget:
        return self.target_on(self.grid)

    @cached_property
    def cluster_grid(self) -> Grid:
        """A grid for per-cluster quantities, whichever likelihood was fitted."""
        return Grid.for_clusters(self.sample, self.model, self.refinement)
