"""The three replaceable parts of a model. Ages are in Myr and masses in solar masses."""

import math
from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.model.inversion import solve_increasing
from jaxcamf.parameters import Constraint, Parameter, Params

HEAVIEST = 1e10
"""No cluster is born heavier than this, which keeps a shallow power law normalisable."""


class Component(eqx.Module):
    """Declares `parameters`, and receives their values as the mapping `p` in each method."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    constraints: ClassVar[tuple[Constraint, ...]] = ()


class Formation(Component):
    """A cluster formation rate Ψ(t) = β × `rate`."""

    @abstractmethod
    def rate(self, p: Params, age: Array) -> Array:
        """Ψ/β at `age`."""


class InitialMass(Component):
    """A cluster initial mass function f(M) = k × shape. The model finds k."""

    @abstractmethod
    def log_shape(self, p: Params, log_mass: Array) -> Array:
        """ln(f/k), per unit mass, at the natural logarithm of the initial mass."""


class MassLoss(Component):
    """A law of dynamical mass loss. The model multiplies it by stellar evolution.

    Only `bound_mass` is needed. The other methods have numerical defaults that a closed form can replace.
    """

    @abstractmethod
    def bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        """m(M, t): at most M, increasing with M, and 0 once the cluster has dissolved."""

    def survival(self, p: Params, age: Array) -> Array:
        """The share of clusters that escape disruption which takes no account of mass."""
        return jnp.ones_like(age)

    def invert(self, p: Params, log_mass: Array, age: Array) -> tuple[Array, Array]:
        """ln M and ∂ln M/∂ln m at ln m. The slope is 0 where no cluster has that mass at that age."""
        log_mass, age = jnp.broadcast_arrays(log_mass, age)
        top = jnp.full_like(log_mass, math.log(HEAVIEST))
        reached = self.bound_mass(p, jnp.exp(top), age) > jnp.exp(log_mass)
        # Nodes without a root solve a harmless problem instead, so that no NaN enters a gradient.
        age = jnp.where(reached, age, 1e-6)
        log_mass = jnp.where(reached, log_mass, top - 7)

        def residual(log_initial: Array) -> Array:
            return self.bound_mass(p, jnp.exp(log_initial), age) * jnp.exp(-log_mass) - 1

        log_initial = solve_increasing(residual, log_mass - 1, top)
        _, growth = jax.jvp(residual, (log_initial,), (jnp.ones_like(log_initial),))
        return log_initial, jnp.where(reached, 1 / growth, 0)

    def lifetime(self, p: Params, initial_mass: Array) -> Array:
        """The age at which the bound mass reaches 0; infinite if that is beyond 10¹² Myr."""

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            alive = self.bound_mass(p, initial_mass, 10**middle) > 0
            return jnp.where(alive, middle, bracket[0]), jnp.where(alive, bracket[1], middle)

        ones = jnp.ones_like(initial_mass, dtype=float)
        _, dead = jax.lax.fori_loop(0, 50, halve, (-6 * ones, 12 * ones))
        return jnp.where(dead < 12, 10**dead, jnp.inf)
