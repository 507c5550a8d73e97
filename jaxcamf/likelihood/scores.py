"""The three scores of Klos et al. (2025), which weigh each cluster by 1/S and choose β to match their sum."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxcamf.errors import InputError
from jaxcamf.forward.binned import Convolution, observed_camf, window_weights
from jaxcamf.forward.extent import Extent
from jaxcamf.forward.padding import padded
from jaxcamf.forward.spline_grid import NodeValues, SplineFit, SplineGrid, least_density
from jaxcamf.likelihood.base import Evaluation, Likelihood, Problem
from jaxcamf.model.camf import Model
from jaxcamf.model.special import PRECISION, log, reciprocal
from jaxcamf.parameters.parameter import Params
from jaxcamf.survey.conflicts import Feature, first_conflict, refuse_conflicts
from jaxcamf.survey.sample import Sample

_BLOCK = 64
_STEPS_FOR_TAILS = (0.035, 0.09, 0.06)
"""In dex: at old ages, at young ones, and in mass. `ell` tolerates models that put clusters deep in a cutoff."""


def takes_scores(sample: Sample) -> bool:
    return first_conflict([Feature.SCORE, *sample.features]) is None


def require_scores(sample: Sample) -> None:
    refuse_conflicts([Feature.SCORE, *sample.features])


class Score(Likelihood):
    """ln L is `factor` times a statistic. β makes the model, without errors, integrate to the `surface_density`."""

    spline_fit: SplineFit
    in_window: Float[np.ndarray, "ages masses"]
    surface_density: np.ndarray
    factor: float

    @classmethod
    def grid(cls, sample: Sample, model: Model, refine: float) -> SplineGrid:
        return SplineGrid.over(Extent.of_bins(sample.survey), model, refine)

    @staticmethod
    def common_fields(problem: Problem) -> tuple[SplineFit, np.ndarray, np.ndarray]:
        sample = problem.sample
        require_scores(sample)
        return problem.grid.fit, window_weights(problem.grid, sample.survey.window), np.asarray(sample.surface_density)

    @abstractmethod
    def statistic(self, coefficients: Float[Array, "ages masses"], total: Array) -> Array:
        """`total` is the integral of the density with those `coefficients` over the window."""

    def __call__(self, density: NodeValues, p: Params) -> Evaluation:
        coefficients = self.spline_fit(density, (), p)
        total = jnp.sum(self.in_window * (coefficients + least_density(coefficients.dtype)))
        statistic = self.statistic(coefficients, total)
        log_scale = jnp.log(self.surface_density) - jnp.log(total) - density.log_unit
        return Evaluation(self.factor * statistic, log_scale, statistic)


def _smoothed_pair(problem: Problem) -> tuple[np.ndarray, Convolution]:
    """The smoothed data, and the convolution that matches them: once for measuring, once for smoothing."""
    survey = problem.sample.survey
    convolution = Convolution.to_bins(problem.grid, survey.errors, survey.window.edges(), math.sqrt(2))
    return observed_camf(problem.sample, smoothed=True), convolution


def shares(camf: Any, offset: ArrayLike) -> Any:
    """Bins raised by `offset` × their mean, and scaled to sum to 1."""
    return camf * (1 / (camf.sum() * (1 + offset))) + offset / (camf.size * (1 + offset))


def divergence(observed_shares: ArrayLike, predicted: Array, offset: ArrayLike) -> Array:
    return -jnp.sum(observed_shares * log(shares(predicted, offset) / observed_shares))


class Kld(Score):
    """The Kullback-Leibler divergence D = Σ p ln(p/q) of the model from the data. ln L = −scale × D."""

    defaults: ClassVar[dict[str, Any]] = {"scale": 20.0, "offset": 1e-4}

    observed_shares: np.ndarray
    convolution: Convolution
    offset: float

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Kld":
        observed, convolution = _smoothed_pair(problem)
        offset = settings["offset"]
        return cls(*cls.common_fields(problem), -settings["scale"], shares(observed, offset), convolution, offset)

    def statistic(self, coefficients: Array, total: Array) -> Array:
        predicted = self.convolution(coefficients + least_density(coefficients.dtype))
        # At the size of the coefficients, the gradient of a division would overflow float32.
        return divergence(self.observed_shares, predicted * reciprocal(predicted.sum()), self.offset)


def chi_squared(observed: ArrayLike, predicted: Array, offset: ArrayLike) -> Array:
    return jnp.sum((observed - predicted) ** 2 / (predicted + offset * jnp.mean(observed)))


def degrees_of_freedom(bins: int, n_free: int) -> int:
    """β takes one too."""
    return bins - n_free - 1


class Chi2(Score):
    """χ² = Σ (ς̂ − σ̂)²/(σ̂ + offset × mean ς̂). ln L = −scale × χ²/dof."""

    defaults: ClassVar[dict[str, Any]] = {"scale": 1.0, "offset": 0.005}

    observed: np.ndarray
    convolution: Convolution
    dof: float
    offset: float

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Chi2":
        observed, convolution = _smoothed_pair(problem)
        dof = float(degrees_of_freedom(observed.size, problem.n_free))
        if dof < 1:
            raise InputError(f"chi2 needs more bins than parameters, but the window has {observed.size}")
        return cls(*cls.common_fields(problem), -settings["scale"], observed, convolution, dof, settings["offset"])

    def statistic(self, coefficients: Array, total: Array) -> Array:
        predicted = self.convolution(coefficients) * (self.surface_density * reciprocal(total))
        return chi_squared(self.observed, predicted, self.offset) / self.dof


def least_probability(dtype: Any) -> float:
    """Per dex². It is added to each Pᵢ of `Ell`, so that an impossible cluster leaves the score finite."""
    return 1e-140 if dtype == jnp.float64 else 1e-26


class Ell(Score):
    """The expected log-likelihood E = Σ nᵢ ln Pᵢ, with the `weights` nᵢ = 1/(Sᵢ Σ). ln L = scale × E."""

    defaults: ClassVar[dict[str, Any]] = {"scale": 5.0}

    in_age: Float[np.ndarray, "blocks ages block"]
    in_mass: Float[np.ndarray, "blocks masses block"]
    weights: np.ndarray

    @classmethod
    def grid(cls, sample: Sample, model: Model, refine: float) -> SplineGrid:
        return SplineGrid.over(Extent.of_samples([sample.as_scored()], _STEPS_FOR_TAILS), model, refine)

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Ell":
        sample = problem.sample.as_scored()
        length = len(sample) + -len(sample) % (problem.slots or _BLOCK)

        def in_blocks(by_cluster: np.ndarray) -> np.ndarray:
            by_slot = padded(by_cluster, (length, by_cluster.shape[1]))
            return np.ascontiguousarray(by_slot.reshape(-1, _BLOCK, by_slot.shape[1]).mT)

        in_age = in_blocks(problem.grid.age.gaussian(sample.log_age, sample.log_age_error))
        in_mass = in_blocks(problem.grid.mass.gaussian(sample.log_mass, sample.log_mass_error))
        weights = padded(1 / (sample.area * sample.surface_density), [length])
        return cls(*cls.common_fields(problem), settings["scale"], in_age, in_mass, weights)

    def statistic(self, coefficients: Array, total: Array) -> Array:
        by_mass = jnp.matmul(coefficients.T[None], self.in_age, precision=PRECISION)
        probabilities = jnp.sum(by_mass * self.in_mass, axis=1).ravel() * reciprocal(total)
        return jnp.sum(self.weights * log(probabilities + least_probability(coefficients.dtype)))
