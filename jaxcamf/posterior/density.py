"""What a sampler needs of a density, whatever it is the density of."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcamf.posterior.coordinates.bijector import Bijector, Identity
from jaxcamf.posterior.record import LikelihoodTerms, Record

MOST_FOR_MIXTURE = 30
"""Parameters. The efficiency of the `mixture` sampler falls exponentially with their number."""


class Target(eqx.Module):
    """A density on unconstrained space whose prior is roughly a standard normal."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    @property
    def names(self) -> Sequence[str]:
        """Of the physical parameters."""
        return [f"parameter {index + 1}" for index in range(self.dim)]

    def prior_record(self, u: Array) -> Record:
        """The cheap half of `record`. A density that is no product leaves all to `likelihood_terms`."""
        return Record(jnp.zeros(()), u, u, jnp.zeros(()), None, None)

    def likelihood_terms(self, theta: Array) -> LikelihoodTerms:
        return LikelihoodTerms(self.log_density(theta), jnp.zeros(()), jnp.ones(()))

    def record(self, u: Array) -> Record:
        prior = self.prior_record(u)
        return prior.with_likelihood(self.likelihood_terms(prior.theta))

    @property
    def untransformed(self) -> "Target":
        """The target whose `likelihood_terms` this one uses. All coordinates share its compiled code."""
        return self

    @property
    def coordinates(self) -> Any:
        """Has the `prior_record` of this target, without the likelihood's arrays."""
        return self

    @property
    def near_prior(self) -> bool:
        """Whether draws from the prior find all of the density, so that no search for modes is needed."""
        return False

    @property
    def has_funnel(self) -> bool:
        """Whether some parameters set the scale of others. The physical density then has no useful peak."""
        return False

    @property
    def has_few_parameters(self) -> bool:
        """Whether its values alone, with no gradient, are the quicker way to its peaks and to its draws."""
        return self.dim <= MOST_FOR_MIXTURE

    @property
    def table_axes(self) -> Any:
        """The `TableAxes` of a likelihood that is a sum over groups, and otherwise None."""
        return None

    @property
    def batch(self) -> int:
        """How many points to evaluate together on a CPU."""
        return 8

    def bijector(self) -> Bijector:
        """To the coordinates in which this density is easiest to sample."""
        return Identity(self.dim)

    def in_mixed_precision(self) -> "Target":
        """For float64: the same to some seven digits, and maybe faster."""
        return self


class _TransformedPrior(eqx.Module):
    unconstrained: Any
    bijector: Bijector
    packed_anchor: Any

    def prior_record(self, v: Array) -> Record:
        return self.bijector.prior_record(self.unconstrained, v, self.bijector.unpack(self.packed_anchor))


class Transformed(Target):
    """A target in the coordinates of its bijector."""

    target: Target
    packed_anchor: Any

    @property
    def dim(self) -> int:
        return self.target.dim

    @property
    def batch(self) -> int:
        return self.target.batch

    @property
    def has_funnel(self) -> bool:
        return self.target.has_funnel

    @property
    def untransformed(self) -> Target:
        return self.target

    @property
    def coordinates(self) -> _TransformedPrior:
        return _TransformedPrior(self.target.coordinates, self.target.bijector(), self.packed_anchor)

    def prior_record(self, u: Array) -> Record:
        return self.coordinates.prior_record(u)

    def likelihood_terms(self, theta: Array) -> LikelihoodTerms:
        return self.target.likelihood_terms(theta)

    def log_density(self, u: Array) -> Array:
        return self.record(u).log_density
