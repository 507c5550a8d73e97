"""The interface of a change of coordinates."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.posterior.record import Record


class Probed(NamedTuple):
    """The `gradients` of the log density of u, or NaN where it is not finite, at the probes for that `curvature`."""

    curvature: Any
    gradients: Any


class Bijector(eqx.Module):
    """u = `forward`(v), from the coordinates v that a sampler moves in to the prior's unconstrained ones.

    The density of v is that of u times exp(`log_det`). The map is fitted to the posterior's peak through an
    `anchor`, a named tuple of arrays. It is an argument and not a field, so that code can be compiled before the
    peak is found. Samplers and their checkpoints hold it as one array, which `pack` and `unpack` convert.
    """

    @abstractmethod
    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> Any:
        """The anchor for a peak at `u`, where the Laplace approximation has that `covariance`."""

    @property
    def probe_count(self) -> int:
        """At how many points away from the peak the anchor needs the gradient."""
        return 0

    def probes(self, u: Array, curvature: Array) -> Array:
        """Those points, one to a row. `curvature` is the diagonal of the inverse covariance."""
        return jnp.zeros((0, len(u)))

    @abstractmethod
    def blank_anchor(self) -> Any:
        """An anchor of NumPy zeros, which has the right shapes."""

    @abstractmethod
    def forward_and_log_det(self, v: Array, anchor: Any) -> tuple[Array, Array]:
        """`forward` and `log_det`, which share most of their work."""

    @abstractmethod
    def inverse(self, u: Array, anchor: Any) -> Array:
        """v, from u."""

    def forward(self, v: Array, anchor: Any) -> Array:
        """u, from v."""
        return self.forward_and_log_det(v, anchor)[0]

    def log_det(self, v: Array, anchor: Any) -> Array:
        """ln |det ∂u/∂v|."""
        return self.forward_and_log_det(v, anchor)[1]

    @property
    def is_identity(self) -> bool:
        return False

    def prior_record(self, unconstrained: Any, v: Array, anchor: Any) -> Record:
        """The prior's record with the density of v, from `unconstrained`, whose `prior_record` has that of u."""
        u, log_det = self.forward_and_log_det(v, anchor)
        record = unconstrained.prior_record(u)
        return record._replace(log_density=record.log_density + log_det)

    def pack(self, anchor: Any) -> Array:
        """The anchor's fields end to end. Checkpoints hold this, so the order of the fields must stay."""
        return jnp.concatenate([jnp.ravel(field) for field in jax.tree.leaves(anchor)])

    def blank_packed(self) -> np.ndarray:
        """Zeros of the shape that `pack` gives."""
        return np.zeros(sum(field.size for field in jax.tree.leaves(self.blank_anchor())))

    def unpack(self, packed: Any) -> Any:
        """Undoes `pack`. Older checkpoints hold the same numbers as rows of a matrix."""
        blanks, structure = jax.tree.flatten(self.blank_anchor())
        if packed.size != self.blank_packed().size:
            raise InputError("the checkpoint was written in other coordinates; delete it to start again")
        flat = packed.ravel()
        fields = []
        start = 0
        for blank in blanks:
            stop = start + math.prod(blank.shape)
            fields.append(flat[start:stop].reshape(blank.shape))
            start = stop
        return jax.tree.unflatten(structure, fields)


class IdentityAnchor(NamedTuple):
    """Compiled code must return an array, and checkpoints hold one, though nothing reads it."""

    zeros: Any


class Identity(Bijector):
    """u = v."""

    dim: int = eqx.field(static=True)

    @property
    def is_identity(self) -> bool:
        return True

    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> IdentityAnchor:
        return IdentityAnchor(jnp.zeros_like(u))

    def blank_anchor(self) -> IdentityAnchor:
        return IdentityAnchor(np.zeros(self.dim))

    def forward_and_log_det(self, v: Array, anchor: IdentityAnchor) -> tuple[Array, Array]:
        return v, jnp.zeros(())

    def inverse(self, u: Array, anchor: IdentityAnchor) -> Array:
        return u
