"""What a sampler needs of a density, whatever it is the density of."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Weight(NamedTuple):
    """What the likelihood says of a point."""

    log_likelihood: Any
    log_scale: Any
    count_share: Any


class Record(NamedTuple):
    """All that is kept of a point. Arrays of records have further axes in front.

    `log_density` is in the coordinates that were sampled, and `log_prob` is that of the physical parameters
    `theta`. `position` is unconstrained. `log_scale` and `count_share` are the likelihood's, and give the rate.
    """

    log_density: Any
    position: Any
    theta: Any
    log_prob: Any
    log_scale: Any
    count_share: Any

    def at(self, index: Any) -> "Record":
        return Record(*(field[index] for field in self))

    def weighed(self, weight: Weight, xp: Any = jnp) -> "Record":
        """From a record of the prior alone."""
        return self._replace(
            log_density=finite(self.log_density + weight.log_likelihood, xp),
            log_prob=self.log_prob + weight.log_likelihood,
            log_scale=weight.log_scale,
            count_share=weight.count_share,
        )


class Target(eqx.Module):
    """A density on unconstrained space whose prior is roughly a standard normal."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    def prior_record(self, u: Array) -> Record:
        """The cheap half of `record`. A density that is no product leaves all to `weigh`."""
        return Record(jnp.zeros(()), u, u, jnp.zeros(()), None, None)

    def weigh(self, theta: Array) -> Weight:
        return Weight(self.log_density(theta), jnp.zeros(()), jnp.ones(()))

    def record(self, u: Array) -> Record:
        prior = self.prior_record(u)
        return prior.weighed(self.weigh(prior.theta))

    @property
    def weigher(self) -> "Target":
        """The target whose `weigh` this one's is. All coordinates share its compiled code."""
        return self

    @property
    def coordinates(self) -> Any:
        """Has the `prior_record` of this target, without the likelihood's arrays."""
        return self

    def blank_record(self) -> Record:
        """Zeros of the shapes that `record` gives."""
        scalar, vector = jnp.zeros(()), jnp.zeros(self.dim)
        return Record(scalar, vector, vector, scalar, scalar, scalar)

    @property
    def near_prior(self) -> bool:
        """Whether draws from the prior find all of the density, so that no search for modes is needed."""
        return False

    @property
    def has_funnel(self) -> bool:
        """Whether some parameters set the scale of others. The physical density then has no useful peak."""
        return False

    @property
    def batch(self) -> int:
        """How many points to evaluate together on a CPU."""
        return 8

    def ridges(self) -> "Ridges":
        return Ridges()

    def roughened(self) -> "Target":
        """For float64: the same to some seven digits, and maybe faster."""
        return self


class Ridges(eqx.Module):
    """A change of the unconstrained coordinates that makes no wall. This one is none."""

    def anchor(self, u: Array, covariance: Array) -> Array:
        """What fixes the ridges through the peak at `u`, whose Gaussian has that `covariance`."""
        return jnp.zeros_like(u)

    def bend(self, v: Array, anchor: Array) -> tuple[Array, Array]:
        """From offsets across the ridges to an unconstrained position, with the log Jacobian."""
        return v, jnp.zeros(())

    def anchor_shape(self, dim: int) -> tuple[int, ...]:
        return (dim,)

    def prior_record(self, coordinates: Any, v: Array, anchor: Array) -> Record:
        """With the log density of the offsets across the ridges."""
        position, log_jacobian = self.bend(v, anchor)
        record = coordinates.prior_record(position)
        return record._replace(log_density=record.log_density + log_jacobian)

    def straighten(self, u: Array, anchor: Array) -> Array:
        return u


class _AcrossRidges(eqx.Module):
    inner: Any
    ridges: Ridges
    anchor: Any

    def prior_record(self, v: Array) -> Record:
        return self.ridges.prior_record(self.inner, v, self.anchor)


class Straightened(Target):
    """A target in the offsets across its ridges."""

    target: Target
    anchor: Any

    @property
    def dim(self) -> int:
        return self.target.dim

    @property
    def batch(self) -> int:
        return self.target.batch

    @property
    def weigher(self) -> Target:
        return self.target

    @property
    def coordinates(self) -> "_AcrossRidges":
        return _AcrossRidges(self.target.coordinates, self.target.ridges(), self.anchor)

    def prior_record(self, u: Array) -> Record:
        return self.coordinates.prior_record(u)

    def weigh(self, theta: Array) -> Weight:
        return self.target.weigh(theta)

    def log_density(self, u: Array) -> Array:
        return self.record(u).log_density


def finite(value: Array, xp: Any = jnp) -> Array:
    return xp.where(xp.isfinite(value), value, -np.inf)


def size_in_bytes(target: Target) -> int:
    return sum(np.size(leaf) * 8 for leaf in jax.tree.leaves(target))
