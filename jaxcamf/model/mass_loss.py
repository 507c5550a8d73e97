"""Laws of dynamical mass loss and disruption."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.errors import InputError
from jaxcamf.model.components import MassLoss
from jaxcamf.model.inversion import solve_softplus
from jaxcamf.model.published import in_published_order, wider_for_gaia
from jaxcamf.model.ridges import LifetimeRidge, SurvivalRidge
from jaxcamf.model.special import LN10, softplus_and_sigmoid
from jaxcamf.parameters.parameter import IntervalConstraint, LinearConstraint, Parameter, Params

_REACH = 1.3
"""The slope of the lifetime is taken between masses this many e-folds to either side of the measured one."""


def _remaining(spent: Array, gamma: Array) -> Array:
    """(1 − spent)^(1/γ), and 0 with a zero gradient once all of the lifetime is spent."""
    alive = spent < 1
    return jnp.where(alive, jnp.exp(jnp.log1p(-jnp.where(alive, spent, 0)) / gamma), 0)


def _log_lifetime_at_unit_c(p: Params, log_mass: Array | float) -> Array:
    gamma = jnp.maximum(1 - p["a1"], 1e-6)
    past_break, _ = softplus_and_sigmoid(jnp.asarray(p["a2"] * (log_mass - LN10 * p["log_m_br"])))
    return gamma * log_mass - jnp.log(gamma) - past_break


def _log_c_in_milky_way(p: Params) -> tuple[Array, Array]:
    return _log_lifetime_at_unit_c(p, 0.0) / LN10 - 10, _log_lifetime_at_unit_c(p, 6 * LN10) / LN10 - 9.5


def _log_c_anywhere(p: Params) -> tuple[Array, Array]:
    log_years = _log_lifetime_at_unit_c(p, 4 * LN10) / LN10
    return log_years - 14, log_years - 6.7


MILKY_WAY_LIFETIMES = IntervalConstraint(
    "t_Cl(1 Msun) < 1e10 yr and t_Cl(1e6 Msun) > 10^9.5 yr", "log_c", _log_c_in_milky_way
)
"""What is known of the Milky Way's clusters. In another galaxy even the heaviest may go sooner."""
ANY_LIFETIMES = IntervalConstraint("10^6.7 yr < t_Cl(1e4 Msun) < 1e14 yr", "log_c", _log_c_anywhere)
"""Stands in for that elsewhere. The range of `log_c` alone reaches lifetimes of seconds, which leave no cluster."""


def _break_terms(p: Params, median_log_mass: ArrayLike) -> tuple[Array, Array, Array]:
    """ln M where a catalogue measures the lifetime, and ln[1 + (M/M_br)^a2] a little above and below that."""
    # Lifetimes are measured by clusters that have lost much of their mass.
    pivot = LN10 * (median_log_mass - p["log_n_b"]) + 1
    log_break = LN10 * p["log_m_br"]
    heavy = jnp.logaddexp(0, p["a2"] * (pivot + _REACH - log_break))
    light = jnp.logaddexp(0, p["a2"] * (pivot - _REACH - log_break))
    return pivot, heavy, light


def _lifetime_slope_offset(p: Params, median_log_mass: ArrayLike) -> Array:
    """a1 plus this is 1 − d ln t_Cl/d ln M, at the measured mass."""
    _, heavy, light = _break_terms(p, median_log_mass)
    return (heavy - light) / (2 * _REACH)


def _lifetime_offset(p: Params, median_log_mass: ArrayLike) -> Array:
    """log c plus this is −log10 t_Cl, at the measured mass."""
    pivot, heavy, light = _break_terms(p, median_log_mass)
    gamma = jnp.maximum(1 - p["a1"], 0.05)
    return ((heavy + light) / 2 - gamma * pivot + jnp.log(gamma)) / LN10


class RelaxationAndTides(MassLoss):
    """m = n_V(t) (1 − t/t_Cl)^(1/γ) M, of Klos et al. (2025).

    n_V = n_b + (1 − n_b)/cosh(t/t_V) is violent relaxation, γ = 1 − a1, and the lifetime is
    t_Cl = M^γ / (c γ [1 + (M/M_br)^a2]).
    """

    parameters = (
        Parameter("a1", -1.2, 1, label="a_1", limits=(-2, 1), description="mass index of the tidal loss"),
        Parameter("a2", 0, 2.1, label="a_2", limits=(0, 3), description="change of that index at the break"),
        Parameter(
            "log_m_br", -1, 7, label=r"\log M_\mathrm{br}", unit="log Msun", description="mass of the break in lifetime"
        ),
        Parameter("log_c", -11, 11, label=r"\log c", unit="log 1/yr", description="rate of the tidal loss"),
        Parameter(
            "log_n_b",
            -2,
            0,
            -0.6,
            0.4,
            r"\log n_\mathrm{b}",
            limits=(-math.inf, 0),
            description="share left by violent relaxation",
            for_survey=wider_for_gaia,
        ),
        Parameter(
            "log_t_v",
            6,
            8,
            7.2,
            0.7,
            r"\log t_\mathrm{V}",
            "log yr",
            description="time of violent relaxation",
            for_survey=wider_for_gaia,
        ),
    )
    constraints = (
        LinearConstraint("1 - a1 - a2 > 0.1", (("a1", -1), ("a2", -1)), -0.9),
        MILKY_WAY_LIFETIMES,
    )
    ridge = LifetimeRidge(("a1", "log_c"), (_lifetime_slope_offset, _lifetime_offset), spreads=(0.3, 0.5))
    acts_by_age_alone = False
    disrupts_by_survival = False
    is_monotonic = True
    has_forward_mode = True

    @property
    def shown_order(self) -> tuple[str, ...]:
        return in_published_order(super().shown_order)

    def check_values(self, p: Params) -> None:
        if p["a2"] >= 0.98 * (1 - p["a1"]):
            raise InputError("1 - a1 - a2 must be clearly positive, or lifetimes do not grow with mass")

    def relaxed(self, p: Params, age: Array) -> Array:
        """n_V(t), with sech written so that it cannot overflow."""
        decay = jnp.exp(-age * jnp.exp(LN10 * (6 - p["log_t_v"])))
        bound = jnp.exp(LN10 * p["log_n_b"])
        return bound + (1 - bound) * 2 * decay / (1 + decay * decay)

    def _log_lifetime(self, p: Params, initial_mass: Array) -> Array:
        return _log_lifetime_at_unit_c(p, jnp.log(initial_mass)) - LN10 * (p["log_c"] + 6)

    def lifetime(self, p: Params, initial_mass: Array) -> Array:
        return jnp.exp(self._log_lifetime(p, initial_mass))

    def bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        spent = age * jnp.exp(-self._log_lifetime(p, initial_mass))
        return self.relaxed(p, age) * _remaining(spent, 1 - p["a1"]) * initial_mass

    def invert(self, p: Params, log_mass: Array, age: Array) -> tuple[Array, Array]:
        # Newton's method on m(M) fails near the end of a life. With m' = m/n_V, A = ln(m'^γ + cγt) and
        # z = γ ln M − A, the same relation is z = softplus(q + r z), which is safe everywhere.
        gamma = 1 - p["a1"]
        r = p["a2"] / gamma
        log_lost = jnp.log(gamma) + jnp.log(age) + LN10 * (p["log_c"] + 6)
        offset = gamma * jnp.log(self.relaxed(p, age)) + log_lost
        excess, kept_share = softplus_and_sigmoid(gamma * log_mass - offset)
        q = r * log_lost - p["a2"] * LN10 * p["log_m_br"] + (r - 1) * excess
        z, decay = solve_softplus(q, r)
        return (z + excess + log_lost) * (1 / gamma), kept_share * decay / (1 - r * (1 - decay))


class MassDependent(MassLoss):
    """dm/dt = −m^(1−γ)/t₀, so m^γ = M^γ − γ t/t₀ (Lamers et al. 2005)."""

    parameters = (
        Parameter(
            "gamma", 0.1, 1.5, 0.62, 0.3, r"\gamma", limits=(0.02, 3), description="growth of lifetime with mass"
        ),
        Parameter("log_t0", 4, 10, label=r"\log t_0", unit="log yr", description="time scale of the mass loss"),
    )
    acts_by_age_alone = False
    disrupts_by_survival = False
    is_monotonic = True
    has_forward_mode = True

    def lifetime(self, p: Params, initial_mass: Array) -> Array:
        return 10 ** (p["log_t0"] - 6) * initial_mass ** p["gamma"] / p["gamma"]

    def bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        return _remaining(age / self.lifetime(p, initial_mass), p["gamma"]) * initial_mass

    def invert(self, p: Params, log_mass: Array, age: Array) -> tuple[Array, Array]:
        log_lost = jnp.log(p["gamma"] * age) - LN10 * (p["log_t0"] - 6)
        excess, kept_share = softplus_and_sigmoid(p["gamma"] * log_mass - log_lost)
        return (excess + log_lost) / p["gamma"], kept_share


class NoLoss(MassLoss):
    """m = M: stellar evolution alone."""

    acts_by_age_alone = True
    disrupts_by_survival = False
    is_monotonic = True
    has_forward_mode = True

    def bound_mass(self, p: Params, initial_mass: Array, age: Array) -> Array:
        return initial_mass * jnp.ones_like(age)

    def invert(self, p: Params, log_mass: Array, age: Array) -> tuple[Array, Array]:
        log_mass, _ = jnp.broadcast_arrays(log_mass, age)
        return log_mass, jnp.ones_like(log_mass)


class MassIndependent(NoLoss):
    """A share (1 + t/t₀)^−α of the clusters survives, at unchanged mass."""

    parameters = (
        Parameter(
            "alpha_mid", 0, 3, label=r"\alpha_\mathrm{MID}", limits=(0, math.inf), description="slope of the disruption"
        ),
        Parameter(
            "log_t_mid",
            6,
            10,
            label=r"\log t_\mathrm{MID}",
            unit="log yr",
            description="age at which disruption sets in",
        ),
    )
    acts_by_age_alone = True
    disrupts_by_survival = True
    is_monotonic = True
    has_forward_mode = True
    ridge = SurvivalRidge("alpha_mid", "log_t_mid")

    def survival(self, p: Params, age: Array) -> Array:
        return (1 + age * 10 ** (6 - p["log_t_mid"])) ** -p["alpha_mid"]
