"""Each cluster's own part of the Poisson likelihood."""

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.errors import InputError
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.target import CamfTarget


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
