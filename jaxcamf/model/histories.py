"""Formation histories with an age of their own: a break, a taper or a burst."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcamf.model.formation import FromExponent, PowerLaw
from jaxcamf.model.special import LN10
from jaxcamf.parameters.parameter import Parameter, Params

_PIVOT = 10.0
"""In Myr. A power of age has no finite value today, so β is the rate at this age."""


class Broken(FromExponent):
    """Ψ ∝ t^`slope` up to the age `log_t_break`, and t^`old_slope` beyond. β is the rate of 10 Myr ago."""

    parameters = (
        *PowerLaw.parameters,
        Parameter("old_slope", -4, 2, label=r"\zeta_\mathrm{old}", description="power of age beyond the break"),
        Parameter("log_t_break", 6, 10, label=r"\log t_\mathrm{break}", unit="log yr", description="age of the break"),
    )
    describes_ages = True

    def exponent(self, p: Params, age: Array) -> Array:
        log_age = jnp.log(age / _PIVOT)
        log_break = LN10 * (p["log_t_break"] - 6) - math.log(_PIVOT)
        beyond = jnp.maximum(log_age - log_break, 0) - jnp.maximum(-log_break, 0)
        return p["slope"] * log_age + (p["old_slope"] - p["slope"]) * beyond


class Tapered(FromExponent):
    """Ψ ∝ t^`slope` exp(−t/T), with T the age `log_t_taper`. β is the rate of 10 Myr ago."""

    parameters = (
        *PowerLaw.parameters,
        Parameter(
            "log_t_taper", 6, 11, label=r"\log T", unit="log yr", description="age at which the numbers fall away"
        ),
    )
    describes_ages = True

    def exponent(self, p: Params, age: Array) -> Array:
        taper = (age - _PIVOT) * jnp.exp(LN10 * (6 - p["log_t_taper"]))
        return p["slope"] * jnp.log(age / _PIVOT) - taper


class Burst(FromExponent):
    """One burst: the clusters' log ages are Gaussian, about `log_t_burst`. β is the rate at that age."""

    parameters = (
        Parameter(
            "log_t_burst", 6, 10.2, label=r"\log t_\mathrm{burst}", unit="log yr", description="age of the burst"
        ),
        Parameter(
            "burst_width",
            0.02,
            1,
            label=r"\sigma_{\log t}",
            unit="dex",
            limits=(0.02, math.inf),
            description="width of the burst",
        ),
    )
    describes_ages = True
    longest_age_step: ClassVar[float] = 0.0125
    """In dex. A grid this fine resolves the narrowest burst."""
    oldest_log_age: ClassVar[float] = 10.4
    """The usual end, 12.6 Gyr, would cut the globular clusters' burst in half."""

    def exponent(self, p: Params, age: Array) -> Array:
        from_centre = jnp.log(age) - LN10 * (p["log_t_burst"] - 6)
        widths = from_centre / (LN10 * p["burst_width"])
        # The Gaussian is per dex, and Ψ per unit time.
        return -0.5 * widths**2 - from_centre
