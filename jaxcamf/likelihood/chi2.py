"""χ² = Σ (ς̂ − σ̂)²/(σ̂ + offset × mean ς̂), and ln L = −scale × χ²/dof."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.errors import InputError
from jaxcamf.forward.convolution import Convolution
from jaxcamf.forward.grid import Density
from jaxcamf.likelihood.base import Evaluation, Likelihood, Normaliser, Problem, smoothed_pair
from jaxcamf.parameters import Params


def chi_squared(observed: ArrayLike, predicted: Array, offset: ArrayLike) -> Array:
    return jnp.sum((observed - predicted) ** 2 / (jnp.abs(predicted) + offset * jnp.mean(observed)))


def degrees_of_freedom(bins: int, n_free: int) -> int:
    """β takes one too."""
    return bins - n_free - 1


class Chi2(Likelihood):
    defaults: ClassVar[dict[str, Any]] = {"scale": 1.0, "offset": 0.005}

    observed: np.ndarray
    convolution: Convolution
    normaliser: Normaliser
    dof: float
    scale: float
    offset: float

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Chi2":
        observed, convolution = smoothed_pair(problem)
        dof = float(degrees_of_freedom(observed.size, problem.n_free))
        if dof < 1:
            raise InputError(f"chi2 needs more bins than parameters, but the window has {observed.size}")
        return cls(observed, convolution, Normaliser.build(problem), dof, **settings)

    def __call__(self, density: Density, p: Params) -> Evaluation:
        factor = self.normaliser(density)
        reduced = chi_squared(self.observed, factor * self.convolution(density), self.offset) / self.dof
        return Evaluation(-self.scale * reduced, jnp.log(factor), reduced)
