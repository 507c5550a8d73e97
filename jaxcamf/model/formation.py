"""Formation histories. β is the rate today."""

from abc import abstractmethod
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.model.components import Formation
from jaxcamf.model.ridges import HistoryRidge
from jaxcamf.options.quantities import plain
from jaxcamf.parameters.parameter import Parameter, Params, Role


class Constant(Formation):
    """Ψ = β."""

    def rate(self, p: Params, age: Array) -> Array:
        return jnp.ones_like(age)


class FromExponent(Formation):
    """A history that is written as exp(`exponent`), and so has a logarithm where the rate itself underflows."""

    @abstractmethod
    def exponent(self, p: Params, age: Array) -> Array: ...

    def rate(self, p: Params, age: Array) -> Array:
        return jnp.exp(self.exponent(p, age))

    def log_rate(self, p: Params, age: Array) -> Array:
        # A user's subclass may have replaced the rate.
        return self.exponent(p, age) if type(self).rate is FromExponent.rate else super().log_rate(p, age)


class Exponential(FromExponent):
    """Ψ = β exp(g t/Gyr): a positive g means that clusters formed faster in the past."""

    parameters = (
        Parameter("cfr_growth", -2, 2, 0, 0.5, r"g", "1/Gyr", description="growth of the rate into the past"),
    )
    describes_ages = False

    def exponent(self, p: Params, age: Array) -> Array:
        return p["cfr_growth"] * age / 1e3


class PowerLaw(FromExponent):
    """Ψ = β (t/10 Myr)^slope. It has no finite value today, so β is that of 10 Myr ago."""

    parameters = (Parameter("slope", -4, 2, label=r"\zeta", description="power of age in the rate"),)
    describes_ages = True

    def exponent(self, p: Params, age: Array) -> Array:
        return p["slope"] * jnp.log(age / 10)


def _log_ages(knots: Any) -> tuple[float, ...]:
    return tuple(map(float, plain("knots", knots)))


class Piecewise(Formation):
    """log Ψ is linear in log age between `knots`, and flat outside them.

    The parameters are the steps in log10 Ψ from one knot to the next. Their Gaussian prior, of deviation
    `smoothing` dex over one dex of age, is a random walk that keeps the history smooth.

    Args:
        knots: increasing ages, in log10 yr.
        smoothing: in dex.

    Examples:
        >>> [parameter.name for parameter in Piecewise(knots=(7, 8, 9)).parameters]
        ['cfr_step_1', 'cfr_step_2']
    """

    knots: tuple[float, ...] = eqx.field(default=(7.0, 8.0, 9.0, 10.0), converter=_log_ages)
    smoothing: float = 0.3
    describes_ages = False

    def __check_init__(self) -> None:
        if len(self.knots) < 2 or any(old <= young for young, old in pairwise(self.knots)):
            raise InputError(f"knots must be two or more increasing log ages, not {self.knots}")
        if not self.smoothing > 0:
            raise InputError(f"smoothing must be positive, not {self.smoothing}")

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        widths = [self.smoothing * (old - young) ** 0.5 for young, old in pairwise(self.knots)]
        return tuple(
            Parameter(
                f"cfr_step_{i}",
                -5 * sd,
                5 * sd,
                0,
                sd,
                rf"\Delta_{{{i}}}\log\Psi",
                "dex",
                description=f"change in rate from knot {i}",
                role=Role.KNOT,
            )
            for i, sd in enumerate(widths, 1)
        )

    @property
    def ridge(self) -> HistoryRidge:
        return HistoryRidge(tuple(step.name for step in self.parameters), self.knots)

    def rate(self, p: Params, age: Array) -> Array:
        log_age = jnp.log10(age) + 6
        log_rate = sum(
            p[f"cfr_step_{i}"] * jnp.clip((log_age - young) / (old - young), 0, 1)
            for i, (young, old) in enumerate(pairwise(self.knots), 1)
        )
        return jnp.power(10.0, log_rate)
