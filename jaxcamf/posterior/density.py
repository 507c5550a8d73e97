"""What a sampler needs of a density, whatever it is the density of."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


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


class Target(eqx.Module):
    """A density on unconstrained space whose prior is roughly a standard normal."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    def record(self, u: Array) -> Record:
        log_density = self.log_density(u)
        return Record(log_density, u, u, log_density, jnp.zeros(()), jnp.ones(()))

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

    def record(self, target: Target, v: Array, anchor: Array) -> Record:
        """With the log density of the offsets across the ridges."""
        position, log_jacobian = self.bend(v, anchor)
        record = target.record(position)
        return record._replace(log_density=record.log_density + log_jacobian)

    def straighten(self, u: Array, anchor: Array) -> Array:
        return u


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

    def record(self, u: Array) -> Record:
        return self.target.ridges().record(self.target, u, self.anchor)

    def log_density(self, u: Array) -> Array:
        return self.record(u).log_density


def finite(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def size_in_bytes(target: Target) -> int:
    return sum(np.size(leaf) * 8 for leaf in jax.tree.leaves(target))
