"""The log density that samplers see: a pytree of precomputed arrays, so that new data need no compilation."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.forward.grid import Nodes
from jaxcamf.likelihood.base import Evaluation, Likelihood
from jaxcamf.model.camf import Model
from jaxcamf.model.special import LN10
from jaxcamf.parameters import Params
from jaxcamf.posterior.prior import Prior

DERIVED = ("beta", "log_k", "mean_mass", "mass_formation_rate")


class Target(eqx.Module):
    """A density on unconstrained space whose prior is roughly a standard normal."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    def objective(self, u: Array, jacobian: Array) -> Array:
        """The log density of u where `jacobian` is true, and otherwise that of the physical parameters."""
        return self.log_density(u)

    @property
    def near_prior(self) -> bool:
        """Whether the density is known to be so broad that draws from the prior find all of it."""
        return False

    @property
    def batch(self) -> int:
        """How many points to evaluate together on a CPU."""
        return 8

    def record(self, u: Array) -> Array:
        """What is stored for a draw: the log density, then the `dim` parameters, then anything else."""
        return jnp.concatenate([self.log_density(u)[None], u])


def _finite(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


class CamfTarget(Target):
    nodes: Nodes
    likelihood: Likelihood
    typical_log_mass: np.ndarray
    model: Model = eqx.field(static=True)
    prior: Prior = eqx.field(static=True)

    @property
    def dim(self) -> int:
        return len(self.prior.free)

    def evaluate(self, p: Params) -> Evaluation:
        return self.likelihood(self.nodes.density(self.model, p), p)

    def unbounded_log_prob(self, theta: Array) -> Array:
        """`log_prob` of a point known to be allowed, which rounding may have put a hair outside the prior."""
        return self.prior.log_gaussians(theta) + self.evaluate(self.prior.values(theta)).log_likelihood

    def derived(self, p: Params, evaluation: Evaluation) -> Array:
        """The quantities of `DERIVED`; under `poisson`, at the best β."""
        log_k, mean_mass = self.model.normalisation(p)
        beta = jnp.exp(evaluation.log_scale - log_k)
        return jnp.stack([beta, log_k / LN10, mean_mass, beta * mean_mass])

    def log_prob(self, theta: Array) -> Array:
        log_prior = self.prior.log_prob(theta)
        # Outside the prior the model may be NaN, and so would the gradient be.
        inside = self.prior.constrain(jnp.zeros_like(theta))[0]
        p = self.prior.values(jnp.where(log_prior > -jnp.inf, theta, inside))
        return _finite(log_prior + self.evaluate(p).log_likelihood)

    def log_density(self, u: Array) -> Array:
        theta, log_prior = self.prior.constrain(u)
        return _finite(log_prior + self.evaluate(self.prior.values(theta)).log_likelihood)

    def objective(self, u: Array, jacobian: Array) -> Array:
        theta, log_prior = self.prior.constrain(u)
        physical = jnp.where(log_prior > -jnp.inf, self.prior.log_gaussians(theta), -jnp.inf)
        log_likelihood = self.evaluate(self.prior.values(theta)).log_likelihood
        return _finite(jnp.where(jacobian, log_prior, physical) + log_likelihood)

    @property
    def near_prior(self) -> bool:
        return not self.likelihood.calibrated

    @property
    def batch(self) -> int:
        # Batching pays only while the intermediate arrays of a batch stay in the processor's cache.
        return 8 if self.nodes.age.size * self.nodes.log_mass.size <= 2048 else 1

    def record(self, u: Array) -> Array:
        """The log density of u, θ, the derived quantities, and `log_prob` at θ."""
        return self.record_at(*self.prior.constrain(u))

    def record_at(self, theta: Array, log_prior: Array) -> Array:
        p = self.prior.values(theta)
        evaluation = self.evaluate(p)
        log_density = _finite(log_prior + evaluation.log_likelihood)
        log_prob = self.prior.log_gaussians(theta) + evaluation.log_likelihood
        return jnp.concatenate([log_density[None], theta, self.derived(p, evaluation), log_prob[None]])


def size_in_bytes(target: Target) -> int:
    return sum(np.size(leaf) * 8 for leaf in jax.tree.leaves(target))
