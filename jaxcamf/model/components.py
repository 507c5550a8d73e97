"""The three replaceable parts of a model. Ages are in Myr and masses in solar masses."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.inversion import solve_increasing
from jaxcamf.model.probing import TOLERANCE, across_ranges
from jaxcamf.model.reverse_only import Formula, in_either_mode, is_reverse_only
from jaxcamf.model.ridges import HistoryRidge, LifetimeRidge, SlopeRidge, SurvivalRidge
from jaxcamf.model.special import log_of_share
from jaxcamf.parameters.parameter import Constraint, Parameter, Params

HEAVIEST = 1e10
"""No cluster is born heavier than this, which keeps a shallow power law normalisable."""


_FORMULAS = ("parameters", "constraints", "rate", "exponent", "log_shape", "bound_mass", "survival", "invert")
_CLAIMS = ("acts_by_age_alone", "disrupts_by_survival", "describes_ages", "is_monotonic", "has_forward_mode", "ridge")
"""What a class may declare of its formulas."""


class Component(eqx.Module):
    """Declares `parameters`, and receives their values as the mapping `p` in each method.

    What a fit needs to know of the formulas, such as `acts_by_age_alone`, is found by trying them across the
    parameters' ranges. A class may declare it instead, as in `acts_by_age_alone = True`. A subclass that replaces
    a formula or the parameters does not inherit such a declaration.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    constraints: ClassVar[tuple[Constraint, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        lineage = [vars(ancestor) for ancestor in cls.__mro__]
        newest_formula = next(i for i, members in enumerate(lineage) if members.keys() & _FORMULAS)
        defaults = [vars(ancestor) for ancestor in cls.__mro__ if ancestor.__module__ == __name__]
        for claim in _CLAIMS:
            still_holds = any(claim in members for members in lineage[: newest_formula + 1])
            default = next((members[claim] for members in defaults if claim in members), None)
            if default is not None and not still_holds:
                setattr(cls, claim, default)

    @property
    def acts_by_age_alone(self) -> bool:
        """Whether it changes only how many clusters there are at each age, and not their masses."""
        return False

    @property
    def ridge(self) -> Any:
        """Which combinations of its parameters a catalogue measures, if that is known. It only speeds up a fit."""
        return None

    @property
    def shown_order(self) -> tuple[str, ...]:
        """The names of the parameters, in the order in which tables and figures show them."""
        return tuple(parameter.name for parameter in self.parameters)

    def parameters_for(self, preset: str | None) -> tuple[Parameter, ...]:
        """The parameters, with the default priors for a survey: `"mwsc"`, `"gaia"`, or None for any other."""
        return tuple(x.for_survey(x, preset) if x.for_survey else x for x in self.parameters)

    def check_values(self, p: Params) -> None:
        """Raise `InputError` if the formulas fail at these values, though each is within its own limits."""


class Formation(Component):
    """A cluster formation rate Ψ(t) = β × `rate`."""

    @abstractmethod
    def rate(self, p: Params, age: Array) -> Array:
        """Ψ/β, a pure number, at `age` in Myr."""

    def log_rate(self, p: Params, age: Array) -> Array:
        """ln(Ψ/β) at `age` in Myr, and −∞ where no clusters form."""
        return log_of_share(self.rate(p, age))

    @property
    def acts_by_age_alone(self) -> bool:
        """A rate knows nothing of mass."""
        return True

    @property
    def ridge(self) -> HistoryRidge | None:
        return None

    @property
    def describes_ages(self) -> bool:
        """Whether it is a form for the ages as they are seen, and claims no history. By default, a power law is."""
        ages = np.geomspace(0.1, 1e4, 21)
        rates = across_ranges(lambda p: self.rate(p, jnp.asarray(ages)) * jnp.ones(len(ages)), self.parameters)
        with np.errstate(all="ignore"):
            curvature = np.diff(np.log(rates), 2)
        return bool(np.all(np.abs(curvature) < 10 * TOLERANCE))


class InitialMass(Component):
    """A cluster initial mass function f(M) = k × shape. The model finds k."""

    shows_rolloff: ClassVar[bool] = True
    """Whether clusters that are missing above a limit can be told from its shape. If it can turn over, they cannot."""

    @abstractmethod
    def log_shape(self, p: Params, log_mass: Array) -> Array:
        """ln(f/k), per unit mass, at the natural logarithm of the initial mass in M☉."""

    @property
    def ridge(self) -> SlopeRidge | None:
        return None


class MassLoss(Component):
    """A law of dynamical mass loss. The model multiplies it by stellar evolution.

    Only `bound_mass` is needed. The other methods have numerical defaults that a closed form can replace.

    Examples:
        >>> class Halving(MassLoss):
        ...     parameters = (Parameter("log_half_life", 6, 10, unit="log yr"),)
        ...
        ...     def bound_mass(self, p, initial_mass, age):
        ...         return initial_mass
        ...
        ...     def survival(self, p, age):
        ...         return 0.5 ** (age / 10 ** (p["log_half_life"] - 6))
        >>> Halving().acts_by_age_alone
        True
    """

    @property
    def acts_by_age_alone(self) -> bool:
        """Whether no cluster loses mass, so that only `survival` acts."""
        initial, age = np.meshgrid(np.geomspace(0.01, HEAVIEST, 25), np.geomspace(0.01, 10**4.5, 27))
        kept = across_ranges(
            lambda p: self.bound_mass(p, jnp.asarray(initial), jnp.asarray(age)) / initial, self.parameters
        )
        return bool(np.all(np.abs(kept - 1) < TOLERANCE))

    @property
    def disrupts_by_survival(self) -> bool:
        """Whether `survival` is ever less than 1, so that some clusters vanish whatever their mass."""
        ages = np.geomspace(1e-6, 1e12, 73)
        shares = across_ranges(lambda p: self.survival(p, jnp.asarray(ages)), self.parameters)
        return not np.all(np.abs(shares - 1) < TOLERANCE)

    @property
    def ridge(self) -> LifetimeRidge | SurvivalRidge | None:
        return None

    @property
    def is_monotonic(self) -> bool:
        """Whether `bound_mass` is known to rise with M and never to exceed it. If not, each fit tests that."""
        return False

    @property
    def has_forward_mode(self) -> bool:
        """Whether `bound_mass` is known to hold no `jax.custom_vjp`. If not, that is found by tracing it."""
        return False

    @abstractmethod
    def bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        """m(M, t) in M☉, from M in M☉ and t in Myr: at most M, increasing with M, and 0 once dissolved."""

    def survival(self, p: Params, age: Array) -> Array:
        """The share of clusters that, by `age` in Myr, escape disruption which takes no account of mass."""
        return jnp.ones_like(age)

    def invert(self, p: Params, log_mass: Array, age: Array) -> tuple[Array, Array]:
        """ln M and ∂ln M/∂ln m at ln(m/M☉) and `age` in Myr. The slope is 0 where no cluster has that mass then."""
        log_mass, age = jnp.broadcast_arrays(log_mass, age)
        top = jnp.full_like(log_mass, math.log(HEAVIEST))
        reached = self.bound_mass(*jax.lax.stop_gradient((dict(p), jnp.exp(top), age))) > jnp.exp(log_mass)
        # Nodes without a root solve a harmless problem instead, so that no NaN enters a gradient.
        age = jnp.where(reached, age, 1e-6)
        log_mass = jnp.where(reached, log_mass, top - 7)

        def excess(p: Params, log_initial: Array, log_mass: Array, age: Array) -> Array:
            return self.bound_mass(p, jnp.exp(log_initial), age) * jnp.exp(-log_mass) - 1

        def forward_growth(p: Params, log_initial: Array, log_mass: Array, age: Array) -> Array:
            return jax.jvp(lambda x: excess(p, x, log_mass, age), (log_initial,), (jnp.ones_like(log_initial),))[1]

        def reverse_growth(p: Params, log_initial: Array, log_mass: Array, age: Array) -> Array:
            return jax.grad(lambda x: jnp.sum(excess(p, x, log_mass, age)))(log_initial)

        in_reverse = self._is_reverse_only(p, top, age)
        residual: Formula = in_either_mode(excess) if in_reverse else excess
        growth: Formula = in_either_mode(reverse_growth) if in_reverse else forward_growth
        log_initial = solve_increasing(lambda x: residual(p, x, log_mass, age), log_mass - 1, top, in_reverse)
        return log_initial, jnp.where(reached, 1 / growth(p, log_initial, log_mass, age), 0)

    def _is_reverse_only(self, p: Params, initial_mass: Array, age: Array) -> bool:
        return not self.has_forward_mode and is_reverse_only(self.bound_mass, p, initial_mass, age)

    def differentiable_bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        """`bound_mass`, with forward derivatives even if it holds a `jax.custom_vjp`."""
        is_traced = any(isinstance(x, jax.core.Tracer) for x in (*p.values(), initial_mass, age))
        if is_traced and self._is_reverse_only(p, initial_mass, age):
            return in_either_mode(self.bound_mass)(p, initial_mass, age)
        return self.bound_mass(p, initial_mass, age)

    def lifetime(self, p: Params, initial_mass: Array) -> Array:
        """The age in Myr at which a cluster born with `initial_mass` M☉ has none left; infinite beyond 10¹² Myr."""

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            alive = self.bound_mass(p, initial_mass, 10**middle) > 0
            return jnp.where(alive, middle, bracket[0]), jnp.where(alive, bracket[1], middle)

        ones = jnp.ones_like(initial_mass, dtype=float)
        _, dead = jax.lax.fori_loop(0, 50, halve, (-6 * ones, 12 * ones))
        return jnp.where(dead < 12, 10**dead, jnp.inf)
