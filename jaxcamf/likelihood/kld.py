"""The Kullback-Leibler divergence D = Σ p ln(p/q) of the model from the data, and ln L = −scale × D."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.forward.convolution import Convolution
from jaxcamf.forward.grid import Density
from jaxcamf.likelihood.base import Evaluation, Likelihood, Normaliser, Problem, smoothed_pair
from jaxcamf.model.special import log
from jaxcamf.parameters import Params


def shares(camf: Any, offset: ArrayLike) -> Any:
    """Bins raised by `offset` × their mean, and scaled to sum to 1."""
    return abs(camf) * (1 / (abs(camf).sum() * (1 + offset))) + offset / (camf.size * (1 + offset))


def divergence(observed_shares: ArrayLike, predicted: Array, offset: ArrayLike) -> Array:
    return -jnp.sum(observed_shares * log(shares(predicted, offset) / observed_shares))


class Kld(Likelihood):
    defaults: ClassVar[dict[str, Any]] = {"scale": 20.0, "offset": 1e-4}

    observed_shares: np.ndarray
    convolution: Convolution
    normaliser: Normaliser
    scale: float
    offset: float

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Kld":
        observed, convolution = smoothed_pair(problem)
        return cls(shares(observed, settings["offset"]), convolution, Normaliser.build(problem), **settings)

    def __call__(self, density: Density, p: Params) -> Evaluation:
        distance = divergence(self.observed_shares, self.convolution(density), self.offset)
        return Evaluation(-self.scale * distance, jnp.log(self.normaliser(density)), distance)
