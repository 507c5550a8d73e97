"""What a `Posterior` computes with. The package shares it; users need none of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.errors import InputError
from jaxcamf.forward.reused_shapes import in_reused_shapes
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.base import Likelihood, Problem
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.model.camf import Model
from jaxcamf.posterior.coordinates.linear import Linear
from jaxcamf.posterior.coordinates.shear import Shear
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.group_target import GroupTarget
from jaxcamf.posterior.prior import Prior
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.groups import AnySample, GroupedSample


@dataclass(frozen=True, eq=False)
class Engine:
    sample: AnySample
    model: Model
    prior: Prior | GroupPrior
    likelihood: type[Likelihood]
    settings: dict[str, Any]
    refinement: float

    def grid_at(self, refinement: float) -> SplineGrid:
        return self.likelihood.grid(self.sample, self.model, refinement)

    def target_on(self, grid: SplineGrid, slots: int | None = None) -> CamfTarget:
        problem = Problem(self.sample, self.model, grid, len(self.prior.free), slots)
        likelihood = self.likelihood.build(problem, self.settings)
        nodes = grid.nodes
        # Catalogues that are given their `slots` share their shapes already, in whatever order they come.
        if self.likelihood.can_be_padded and slots is None:
            purpose = len(self.sample.members), problem.grid.refinement
            nodes, likelihood = in_reused_shapes((nodes, likelihood), purpose)
        if isinstance(self.sample, GroupedSample):
            return GroupTarget(nodes, likelihood, None, self.model, self.prior)
        curved = Shear.of(self.sample, self.model, self.prior, ages_are_free=not self.age_counts.predicts_each_age)
        ridges = curved or Linear.of(self.sample, self.model, self.prior)
        return CamfTarget(nodes, likelihood, ridges, self.model, self.prior)

    @cached_property
    def grid(self) -> SplineGrid:
        return self.grid_at(self.refinement)

    @cached_property
    def target(self) -> CamfTarget:
        return self.target_on(self.grid)

    @property
    def age_counts(self) -> AgeCounts:
        return AgeCounts.of(self.settings)

    @property
    def grouped(self) -> bool:
        return isinstance(self.sample, GroupedSample)

    def member_values(self, thetas: np.ndarray, index: int) -> list[dict[str, float]]:
        """For each of some draws, every parameter as it applies to one group."""
        named = {name: x[:, index] if x.ndim > 1 else x for name, x in self.prior.by_name(thetas).items()}
        return [dict(self.prior.fixed) | {name: float(x[i]) for name, x in named.items()} for i in range(len(thetas))]


def _pointwise(target: CamfTarget, theta: Array) -> Array:
    assert isinstance(target.likelihood, Poisson)
    p = target.prior.values(theta)
    return target.likelihood.pointwise(target.density(p), p)


def pointwise_log_likelihood(engine: Engine, thetas: np.ndarray) -> np.ndarray:
    """By draw and cluster of the window, ln of its density given all the others."""
    likelihood = engine.target.likelihood
    if not isinstance(likelihood, Poisson):
        raise InputError("only the poisson likelihood has a term for each cluster")
    by_slot = local_executor().map(_pointwise, engine.target, thetas, Layout(16, effort="brief"))
    return likelihood.without_spares(by_slot)
