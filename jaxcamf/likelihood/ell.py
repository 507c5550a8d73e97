"""The expected log-likelihood E = Σ nᵢ ln Pᵢ, with nᵢ = 1/(Sᵢ Σ), and ln L = scale × E."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.padding import padded
from jaxcamf.likelihood.base import Evaluation, Likelihood, Normaliser, Problem
from jaxcamf.model.camf import Model
from jaxcamf.model.special import log
from jaxcamf.parameters import Params
from jaxcamf.survey.sample import Sample

FLOOR = 1e-140
"""Added to each Pᵢ in float64."""
_BLOCK = 64


class Ell(Likelihood):
    defaults: ClassVar[dict[str, Any]] = {"scale": 5.0}

    in_age: Float[np.ndarray, "blocks ages block"]
    in_mass: Float[np.ndarray, "blocks masses block"]
    weights: np.ndarray
    normaliser: Normaliser
    scale: float

    @classmethod
    def grid(cls, sample: Sample, model: Model, refine: float) -> Grid:
        # This score tolerates models that put clusters deep in a cut-off, where only close nodes are accurate.
        return Grid.for_clusters(sample.as_scored(), model, refine, tails=True)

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
        return cls(in_age, in_mass, weights, Normaliser.build(problem), **settings)

    def log_probabilities(self, density: Density) -> Array:
        """ln Pᵢ by slot."""
        factor = self.normaliser(density) / self.normaliser.surface_density
        # An impossible cluster must leave the value finite, and the gradient, which goes as factor/floor.
        floor = FLOOR if density.dtype == jnp.float64 else 1e-28 + 1e-36 * jax.lax.stop_gradient(factor)
        by_mass = jnp.matmul((density * factor).T[None], self.in_age, precision=PRECISION)
        # Far out in a cut-off the polynomial can dip below zero. Its size there still leads a sampler back.
        return log(jnp.abs(jnp.sum(by_mass * self.in_mass, axis=1).ravel()) + floor)

    def __call__(self, density: Density, p: Params) -> Evaluation:
        expected = jnp.sum(self.weights * self.log_probabilities(density))
        return Evaluation(self.scale * expected, jnp.log(self.normaliser(density)), expected)
