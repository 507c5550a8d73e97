"""The cluster age-mass function: the three components put together."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.errors import InputError, require_choice
from jaxcamf.model import formation, initial_mass, mass_loss
from jaxcamf.model.components import HEAVIEST, Component, Formation, InitialMass, MassLoss
from jaxcamf.model.special import LN10
from jaxcamf.model.stellar_evolution import LAMERS_2010, coefficients_at
from jaxcamf.parameters import Constraint, Parameter, Params

BUILT_IN: dict[str, dict[str, type[Component]]] = {
    "formation": {
        "constant": formation.Constant,
        "exponential": formation.Exponential,
        "piecewise": formation.Piecewise,
        "power-law": formation.PowerLaw,
    },
    "initial_mass": {
        "broken-power-law": initial_mass.BrokenPowerLaw,
        "power-law": initial_mass.PowerLaw,
        "schechter": initial_mass.Schechter,
    },
    "mass_loss": {
        "relaxation-and-tides": mass_loss.RelaxationAndTides,
        "mass-dependent": mass_loss.MassDependent,
        "mass-independent": mass_loss.MassIndependent,
        "none": mass_loss.NoLoss,
    },
}
_BASES = {"formation": Formation, "initial_mass": InitialMass, "mass_loss": MassLoss}
YOUNGEST_LOG_AGE = 4.0
"""Integrals over age start here: one part in 10⁴ of 100 Myr."""
_QUADRATURE_PANELS = 96


@dataclass(frozen=True, init=False)
class Model:
    """σ(m, t) = Ψ(t) f(M) ∂M/∂m. With no arguments it is the model of Klos et al. (2025).

    Args:
        formation: the name of a built-in component, or a component.
        initial_mass: likewise.
        mass_loss: likewise.
        stellar_evolution: coefficients of the retained share as a polynomial in log10(t/Myr), constant
            first. The default is Lamers et al. (2010) at Z = 0.008; `(1,)` switches it off.
        metallicity: Z, from 0.0004 to 0.02, which chooses the coefficients of Lamers et al. (2010).
        lower_mass: the least initial mass, in M☉.
        oldest_log_age: log10 of the age in years before which no clusters formed.

    Methods take ages in Myr and masses in M☉ unless the argument's name says otherwise.
    """

    formation: Formation
    initial_mass: InitialMass
    mass_loss: MassLoss
    stellar_evolution: tuple[float, ...]
    lower_mass: float
    oldest_log_age: float

    def __init__(
        self,
        *,
        formation: str | Formation = "constant",
        initial_mass: str | InitialMass = "broken-power-law",
        mass_loss: str | MassLoss = "relaxation-and-tides",
        stellar_evolution: Sequence[float] | None = None,
        metallicity: float | None = None,
        lower_mass: float = 2.0,
        oldest_log_age: float = 10.1,
    ) -> None:
        if stellar_evolution is None:
            stellar_evolution = LAMERS_2010 if metallicity is None else coefficients_at(metallicity)
        elif metallicity is not None:
            raise InputError("--metallicity chooses the stellar evolution, so it cannot be given or switched off too")
        vars(self).update(
            formation=_component("formation", formation),
            initial_mass=_component("initial_mass", initial_mass),
            mass_loss=_component("mass_loss", mass_loss),
            stellar_evolution=tuple(map(float, stellar_evolution)),
            lower_mass=float(lower_mass),
            oldest_log_age=float(oldest_log_age),
        )
        if not 0.01 <= lower_mass <= 1e7:
            raise InputError(f"lower_mass must be from 0.01 to 1e7 solar masses, not {lower_mass}")
        if not 6 <= oldest_log_age <= 10.5:
            raise InputError(f"oldest_log_age must be from 6 to 10.5 (log10 years), not {oldest_log_age}")
        ages = np.linspace(YOUNGEST_LOG_AGE, oldest_log_age, 200) - 6
        if not np.all(np.polyval(self.stellar_evolution[::-1], ages) > 0):
            raise InputError(f"stellar_evolution {self.stellar_evolution} leaves no mass at some ages")
        if twice := [name for name, n in Counter(x.name for x in self.parameters).items() if n > 1]:
            raise InputError(f"two components declare the parameter {twice[0]!r}")

    def __hash__(self) -> int:
        # A model is a static argument of compiled code, and a user's component may hold unhashable tables.
        return hash((*map(type, self.components), self.lower_mass))

    @property
    def components(self) -> tuple[Component, ...]:
        return self.formation, self.initial_mass, self.mass_loss

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for part in self.components for parameter in part.parameters)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(constraint for part in self.components for constraint in part.constraints)

    def retained(self, age: ArrayLike) -> Array:
        """n_L(t), the share of the mass that stellar evolution leaves."""
        log_age = jnp.log10(age)
        share = jnp.zeros_like(log_age)
        for coefficient in reversed(self.stellar_evolution):
            share = share * log_age + coefficient
        return share

    def bound_mass(self, p: Params, initial_mass: ArrayLike, age: ArrayLike) -> Array:
        """m(M, t), and 0 once the cluster has dissolved."""
        mass = self.mass_loss.bound_mass(p, jnp.asarray(initial_mass, float), jnp.asarray(age, float))
        return self.retained(age) * jnp.where(mass > 0, mass, 0)

    def invert(self, p: Params, log_mass: ArrayLike, age: ArrayLike) -> tuple[Array, Array]:
        """ln M and ∂ln M/∂ln m at the natural logarithm of the present mass."""
        return self.mass_loss.invert(p, jnp.asarray(log_mass) - jnp.log(self.retained(age)), jnp.asarray(age, float))

    def surviving_rate(self, p: Params, age: ArrayLike) -> Array:
        """Ψ/β times the share that escapes mass-independent disruption."""
        age = jnp.asarray(age, float)
        return self.formation.rate(p, age) * self.mass_loss.survival(p, age)

    def normalisation(self, p: Params, least: ArrayLike | None = None) -> tuple[Array, Array]:
        """ln k and the mean initial mass, were `least` the lower mass.

        It is by quadrature: JAX's incomplete gamma is NaN at negative index.
        """
        points, weights = np.polynomial.legendre.leggauss(4)
        xp = np if least is None else jnp
        log_least = xp.log(self.lower_mass if least is None else least)
        width = (math.log(HEAVIEST) - log_least) / _QUADRATURE_PANELS
        offsets = (np.arange(_QUADRATURE_PANELS)[:, None] + (points + 1) / 2).ravel()
        log_mass = log_least + width * offsets
        log_weight = np.log(np.tile(weights, _QUADRATURE_PANELS) / 2) + xp.log(width) + log_mass
        log_terms = self.initial_mass.log_shape(p, jnp.asarray(log_mass)) + log_weight
        peak = jax.lax.stop_gradient(jnp.max(log_terms))
        terms = jnp.exp(log_terms - peak)
        total = jnp.sum(terms)
        return -peak - jnp.log(total), jnp.sum(terms * xp.exp(log_mass)) / total

    def camf(self, p: Params, log_age: ArrayLike, log_mass: ArrayLike) -> Array:
        """Clusters per dex² at β = 1, at log10(t/yr) and log10(m/M☉), before any measurement error."""
        age = 10 ** (jnp.asarray(log_age, float) - 6)
        log_initial, slope = self.invert(p, LN10 * jnp.asarray(log_mass, float), age)
        log_number = self.normalisation(p)[0] + self.initial_mass.log_shape(p, log_initial) + log_initial
        born = (log_initial >= math.log(self.lower_mass)) & (jnp.asarray(log_age) <= self.oldest_log_age)
        return jnp.where(born, LN10**2 * age * self.surviving_rate(p, age) * slope * jnp.exp(log_number), 0)


def _component(kind: str, choice: Any) -> Any:
    if isinstance(choice, str):
        require_choice(kind, choice, BUILT_IN[kind])
        return BUILT_IN[kind][choice]()
    if not isinstance(choice, _BASES[kind]):
        raise InputError(f"{kind} must be a name or an instance of {_BASES[kind].__name__}, not {choice!r}")
    return choice
