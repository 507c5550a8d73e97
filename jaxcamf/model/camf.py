"""The cluster age-mass function: the three components put together."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.errors import InputError, require_choice
from jaxcamf.model import arguments, formation, histories, initial_mass, mass_loss, peaked_mass
from jaxcamf.model.components import HEAVIEST, Component, Formation, InitialMass, MassLoss
from jaxcamf.model.special import LN10, log_of_share
from jaxcamf.model.spline import Spline
from jaxcamf.model.stellar_evolution import LAMERS_2010, SWITCHED_OFF, coefficients_at, retained_share
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import plain
from jaxcamf.parameters.parameter import Constraint, Parameter, Params

BUILT_IN: dict[str, dict[str, type[Component]]] = {
    "formation": {
        "constant": formation.Constant,
        "exponential": formation.Exponential,
        "piecewise": formation.Piecewise,
        "power-law": formation.PowerLaw,
        "broken": histories.Broken,
        "tapered": histories.Tapered,
        "burst": histories.Burst,
    },
    "initial_mass": {
        "broken-power-law": initial_mass.BrokenPowerLaw,
        "power-law": initial_mass.PowerLaw,
        "schechter": initial_mass.Schechter,
        "lognormal": peaked_mass.Lognormal,
        "evolved-schechter": peaked_mass.EvolvedSchechter,
        "spline": Spline,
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
_USUAL_OLDEST_LOG_AGE = 10.1
GREATEST_LOG_AGE = 10.5
_OLDEST_STEP = 0.05
"""In dex. An oldest age that follows a sample is rounded up to this, so that similar samples share compiled code."""
_QUADRATURE_PANELS = 96
_NEWBORN = 1e-12
"""In Myr: half a minute. It stands for age 0 in the formulas that take a logarithm of the age."""


@explains_keywords
@dataclass(frozen=True, init=False)
class Model:
    """σ(m, t) = Ψ(t) f(M) ∂M/∂m. With no arguments it is the model of Klos et al. (2025).

    Args:
        formation: the name of a built-in component, or a component.
        initial_mass: likewise.
        mass_loss: likewise.
        stellar_evolution: coefficients of the retained share as a polynomial in log10(t/Myr), constant
            first. `True` is Lamers et al. (2010) at Z = 0.008, and `False` switches it off. Left out it is `True`,
            unless the sample's column is said to hold masses at birth.
        metallicity: Z, from 0.0004 to 0.02, which chooses the coefficients of Lamers et al. (2010).
        lower_mass: the least initial mass, in M☉.
        oldest_log_age: log10 of the age in years before which no clusters formed. Left out it is 10.1, or as
            much more as the sample needs: see `covering`.
        milky_way_lifetimes: whether the prior of `relaxation-and-tides` holds lifetimes to those of the Milky Way.
            Left out, it does for the presets and for the paper's scores.

    Each method gives the units of its plain numbers, and converts astropy quantities to them. Those that return
    arrays follow JAX's precision setting, and work under jit, grad and vmap.

    Examples:
        >>> model = jaxcamf.Model(initial_mass="schechter", mass_loss="none", stellar_evolution=False)
        >>> [parameter.name for parameter in model.parameters]
        ['alpha', 'log_m_c']
        >>> float(model.bound_mass({}, 1e4, 100.0))
        10000.0
    """

    formation: Formation
    initial_mass: InitialMass
    mass_loss: MassLoss
    stellar_evolution: tuple[float, ...]
    lower_mass: float
    oldest_log_age: float
    milky_way_lifetimes: bool | None
    stamp: Any = field(default=None, init=False, repr=False)
    """Set by `edits.stamped`, if a component is a user's own."""

    def __init__(
        self,
        *,
        formation: str | Formation = "constant",
        initial_mass: str | InitialMass = "broken-power-law",
        mass_loss: str | MassLoss = "relaxation-and-tides",
        stellar_evolution: Sequence[float] | bool | None = None,
        metallicity: float | None = None,
        lower_mass: float = 2.0,
        oldest_log_age: float | None = None,
        milky_way_lifetimes: bool | None = None,
    ) -> None:
        lower_mass = plain("lower_mass", lower_mass)
        oldest_log_age = plain("oldest_log_age", oldest_log_age)
        history = _component("formation", formation)
        stated = oldest_log_age is not None
        if oldest_log_age is None:
            oldest_log_age = getattr(history, "oldest_log_age", _USUAL_OLDEST_LOG_AGE)
        coefficients = _stellar_evolution(stellar_evolution, metallicity)
        is_left_out = isinstance(stellar_evolution, _Unstated | None) and metallicity is None
        vars(self).update(
            formation=history,
            initial_mass=_component("initial_mass", initial_mass),
            mass_loss=_component("mass_loss", mass_loss),
            stellar_evolution=_Unstated(coefficients) if is_left_out else coefficients,
            lower_mass=float(lower_mass),
            oldest_log_age=float(oldest_log_age),
            milky_way_lifetimes=milky_way_lifetimes,
            # No field, since models that compute the same must be equal, to share compiled code.
            _oldest_is_stated=stated,
        )
        if not 0.01 <= lower_mass <= 1e7:
            raise InputError(f"lower_mass must be from 0.01 to 1e7 solar masses, not {lower_mass}")
        if not 6 <= self.oldest_log_age <= GREATEST_LOG_AGE:
            raise InputError(f"oldest_log_age must be from 6 to {GREATEST_LOG_AGE} (log10 years), not {oldest_log_age}")
        if not isinstance(milky_way_lifetimes, bool | None):
            raise InputError(f"milky_way_lifetimes must be True or False, not {milky_way_lifetimes!r}")
        ages = np.linspace(YOUNGEST_LOG_AGE, self.oldest_log_age, 200) - 6
        shares = np.polyval(self.stellar_evolution[::-1], ages)
        if not np.all(shares > 0):
            raise InputError(f"stellar_evolution {self.stellar_evolution} leaves no mass at some ages")
        # A fit to older clusters may pass 1 at the youngest ages, as the published ones do, and is held to 1 there.
        if np.any(shares[ages >= 1] > 1):
            raise InputError(f"stellar_evolution {self.stellar_evolution} is a share, but exceeds 1 beyond 10 Myr")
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
        if self.stamp is not None:
            return self.stamp.constraints
        return tuple(constraint for part in self.components for constraint in part.constraints)

    @property
    def longest_age_step(self) -> float:
        """The spacing of nodes, in dex, that resolves the formation history. It is infinite for a smooth one."""
        return getattr(self.formation, "longest_age_step", math.inf)

    def covering(
        self,
        log_age: np.ndarray,
        log_mass: np.ndarray,
        age_margin: np.ndarray | float = 0.0,
        at_birth: np.ndarray | bool = False,
    ) -> "Model":
        """This model, with what was not stated chosen to suit some clusters. Fits and simulations call it.

        An `oldest_log_age` that was left out rises if a cluster is surely older, and a spline's knots span the masses.
        A `stellar_evolution` that was left out is switched off for masses at birth.

        Args:
            log_age: the clusters' ages, in log10 years.
            log_mass: their masses, in log10 M☉.
            age_margin: how much younger each may truly be, in dex.
            at_birth: whether each mass is that at birth.

        Returns:
            A new model, or this one if it needs no change.

        Examples:
            >>> import numpy as np
            >>> jaxcamf.Model().covering(np.array([9.9, 10.13]), np.array([5.0, 5.5])).oldest_log_age
            10.15
        """
        if not len(log_age):
            return self
        log_age = np.asarray(arguments.numbers(log_age, "log yr", "log_age"))
        log_mass = np.asarray(arguments.numbers(log_mass, "log Msun", "log_mass"))
        age_margin = np.asarray(arguments.numbers(age_margin, "dex", "age_margin"))
        changes: dict[str, Any] = {}
        too_old = log_age - age_margin > self.oldest_log_age + 1e-6
        if too_old.any() and not vars(self)["_oldest_is_stated"]:
            steps = math.floor(log_age[too_old].max() / _OLDEST_STEP + 1e-6) + 1
            changes["oldest_log_age"] = min(round(steps * _OLDEST_STEP, 2), GREATEST_LOG_AGE)
        if np.any(at_birth) and isinstance(self.stellar_evolution, _Unstated):
            if not np.all(at_birth):
                raise InputError(
                    "some groups have masses at birth and some present ones, but all share one model. Give them "
                    "one kind, or choose with --stellar-evolution or --no-stellar-evolution"
                )
            changes["stellar_evolution"] = False
        if cover := getattr(self.initial_mass, "covering", None):
            changes["initial_mass"] = cover(log_mass)
        return replace(self, **changes) if changes else self

    def retained(self, age: ArrayLike) -> Array:
        """n_L(t), the share of the mass that stellar evolution leaves. It is never above 1.

        Args:
            age: in Myr.
        """
        return retained_share(self.stellar_evolution, arguments.ages(age), jnp)

    def bound_mass(self, p: Params, initial_mass: ArrayLike, age: ArrayLike) -> Array:
        """m(M, t), after both dynamical loss and stellar evolution.

        Args:
            p: the parameters' values by name. Those of the mass-loss law are enough.
            initial_mass: M, in M☉.
            age: t, in Myr. It broadcasts against the masses.

        Returns:
            The bound mass in M☉, and 0 once the cluster has dissolved.
        """
        p = arguments.values(p, self.parameters)
        initial_mass = arguments.array(initial_mass, "Msun", "initial_mass")
        age = arguments.ages(age)
        mass = self.mass_loss.differentiable_bound_mass(p, initial_mass, age)
        return self.retained(age) * jnp.where(mass > 0, mass, 0)

    def invert(self, p: Params, log_mass: ArrayLike, age: ArrayLike) -> tuple[Array, Array]:
        """M(m, t), the inverse of `bound_mass`. Its logarithms are natural ones.

        Args:
            p: the parameters' values by name. Those of the mass-loss law are enough.
            log_mass: ln(m/M☉), of the present mass.
            age: t, in Myr. It broadcasts against the masses.

        Returns:
            ln(M/M☉), and ∂ln M/∂ln m. Where that slope is 0 no cluster has the mass m, and M means nothing.
        """
        p = arguments.values(p, self.parameters)
        log_mass = arguments.array(log_mass, "ln Msun", "log_mass")
        age = jnp.maximum(arguments.ages(age), _NEWBORN)
        return self.mass_loss.invert(p, log_mass - jnp.log(self.retained(age)), age)

    def surviving_rate(self, p: Params, age: ArrayLike) -> Array:
        """Ψ/β, times the share of clusters that escapes mass-independent disruption.

        Args:
            p: the parameters' values by name.
            age: in Myr.
        """
        p = arguments.values(p, self.parameters)
        age = jnp.maximum(arguments.ages(age), _NEWBORN)
        return self.formation.rate(p, age) * self.mass_loss.survival(p, age)

    def normalisation(self, p: Params, least: ArrayLike | None = None) -> tuple[Array, Array]:
        """The mass function's integrals, by quadrature: JAX's incomplete gamma is NaN at negative index.

        Args:
            p: the parameters' values by name. Those of the mass function are enough.
            least: the lower end, in M☉. By default it is `lower_mass`.

        Returns:
            ln k, and the mean initial mass in M☉.
        """
        p = arguments.values(p, self.parameters)
        least = arguments.numbers(least, "Msun", "least")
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
        """The age-mass function d²N/(dlog t dlog m) = (ln 10)² t m σ(m, t), before any error or selection.

        Args:
            p: the parameters' values by name. A `beta` among them is not used.
            log_age: in log10 years.
            log_mass: the present mass, in log10 M☉. It broadcasts against the ages.

        Returns:
            Clusters per dex² at β = 1 per Myr.
        """
        return jnp.exp(self.log_camf(p, log_age, log_mass))

    def log_camf(self, p: Params, log_age: ArrayLike, log_mass: ArrayLike) -> Array:
        """The natural logarithm of `camf`. It and its gradient stay finite where `camf` underflows, in float32 too.

        Args:
            p: the parameters' values by name. A `beta` among them is not used.
            log_age: in log10 years.
            log_mass: the present mass, in log10 M☉. It broadcasts against the ages.

        Returns:
            ln of the clusters per dex² at β = 1 per Myr. Where the model has none it is −∞, with a zero gradient.
        """
        p = arguments.values(p, self.parameters)
        log_age = arguments.array(log_age, "log yr", "log_age")
        log_mass = arguments.array(log_mass, "log Msun", "log_mass")
        age = jnp.maximum(10 ** (log_age - 6), _NEWBORN)
        log_initial, slope = self.invert(p, LN10 * log_mass, age)
        log_rate = self.formation.log_rate(p, age) + log_of_share(self.mass_loss.survival(p, age))
        per_log_age = LN10 * (log_age - 6) + log_rate
        per_log_initial = self.normalisation(p)[0] + self.initial_mass.log_shape(p, log_initial) + log_initial
        log_density = 2 * math.log(LN10) + per_log_age + per_log_initial + log_of_share(slope)
        unborn = (log_initial < math.log(self.lower_mass)) | (log_age > self.oldest_log_age)
        return jnp.where(unborn | (log_density == -jnp.inf), -jnp.inf, log_density)


class _Unstated(tuple[float, ...]):
    """The default coefficients of the stellar evolution. A copy of a model then still knows that nobody chose them."""


def _stellar_evolution(choice: Sequence[float] | bool | None, metallicity: float | None) -> tuple[float, ...]:
    if choice is None or choice is True:
        return LAMERS_2010 if metallicity is None else coefficients_at(metallicity)
    if metallicity is not None:
        raise InputError("--metallicity chooses the stellar evolution, so it cannot be given or switched off too")
    if choice is False:
        return SWITCHED_OFF
    try:
        return tuple(map(float, choice))
    except (TypeError, ValueError):
        raise InputError(f"stellar_evolution must be True, False or a list of coefficients, not {choice!r}") from None


def _component(kind: str, choice: Any) -> Any:
    if isinstance(choice, str):
        require_choice(kind, choice, BUILT_IN[kind])
        return BUILT_IN[kind][choice]()
    if not isinstance(choice, _BASES[kind]):
        raise InputError(f"{kind} must be a name or an instance of {_BASES[kind].__name__}, not {choice!r}")
    return choice
