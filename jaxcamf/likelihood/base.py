"""What every likelihood provides."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.forward.convolution import Convolution, window_weights
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.observed import observed_camf
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.model.camf import Model
from jaxcamf.model.special import reciprocal
from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.conflicts import Feature, first_conflict, refuse_conflicts
from jaxcamf.survey.sample import Sample


class Evaluation(NamedTuple):
    """`log_scale` is ln(β k): the factor that fits a grid's density to the sample.

    `count_share` is the share of the clusters that this factor is in effect measured from. `by_group` holds
    the terms of `log_likelihood`, if there are groups.
    """

    log_likelihood: Array
    log_scale: Array
    statistic: Array
    count_share: Array | float = 1.0
    by_group: Array | None = None


@dataclass(frozen=True)
class Problem:
    """What a likelihood is built from. Only `poisson` takes a `sample` of groups.

    `slots` pads the clusters to a multiple of that, so that like catalogues share their compiled code. `grid` is
    what the likelihood's own `grid` gives.
    """

    sample: Any
    model: Model
    grid: Any
    n_free: int
    slots: int | None = None


class Likelihood(eqx.Module):
    """Holds all that does not depend on the parameters, as arrays."""

    defaults: ClassVar[dict[str, Any]]
    calibrated: ClassVar[bool] = False
    can_be_padded: ClassVar[bool] = False
    """Whether zeros at the end of any axis of its arrays leave its value as it is."""

    @classmethod
    def grid(cls, sample: Any, model: Model, refine: float) -> Grid | SplineGrid:
        return Grid.for_bins(sample.survey, model, refine)

    @classmethod
    def parameters(cls, sample: Any, settings: dict[str, Any]) -> tuple[Parameter, ...]:
        """Any that the likelihood adds to the model's."""
        return ()

    @classmethod
    @abstractmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Likelihood": ...

    @abstractmethod
    def __call__(self, density: Any, p: Params) -> Evaluation:
        """`density` is what the nodes of its grid give."""


def takes_scores(sample: Sample) -> bool:
    return first_conflict([Feature.SCORE, *sample.features]) is None


def require_scores(sample: Sample) -> None:
    refuse_conflicts([Feature.SCORE, *sample.features])


class Normaliser(eqx.Module):
    """The paper's β: the unconvolved model integrates to the sample's surface density over the window."""

    weights: np.ndarray
    surface_density: np.ndarray

    @classmethod
    def build(cls, problem: Problem) -> "Normaliser":
        require_scores(problem.sample)
        weights = window_weights(problem.grid, problem.sample.survey.window)
        return cls(weights, np.asarray(problem.sample.surface_density))

    def __call__(self, density: Density) -> Array:
        return self.surface_density * reciprocal(jnp.sum(self.weights * density))


def smoothed_pair(problem: Problem) -> tuple[np.ndarray, Convolution]:
    """The smoothed data, and the convolution that matches them: once for measuring, once for smoothing."""
    survey = problem.sample.survey
    convolution = Convolution.to_bins(problem.grid, survey.errors, survey.window.edges(), math.sqrt(2))
    return observed_camf(problem.sample, smoothed=True), convolution
