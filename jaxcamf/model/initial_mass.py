"""Cluster initial mass functions."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxcamf.model.components import InitialMass
from jaxcamf.model.published import in_published_order, wider_for_gaia
from jaxcamf.model.ridges import SlopeRidge
from jaxcamf.model.special import LN10, softplus_and_sigmoid
from jaxcamf.parameters.parameter import LinearConstraint, Parameter, Params

_SLOPE = Parameter("alpha", -4, 0, label=r"\alpha", description="slope of the initial mass function")
_LOG_PIVOT = 3 * LN10


def _cutoff(log_mass: Array, log10_cutoff: Array) -> Array:
    # The cap is far beyond where the density underflows; it keeps float32 gradients finite.
    return jnp.exp(jnp.minimum(log_mass - LN10 * log10_cutoff, 10.0))


def _higher_in_other_galaxies(cutoff: Parameter, preset: str | None) -> Parameter:
    """The paper's range suits the Sun's neighbourhood. Other galaxies have heavier clusters."""
    return replace(cutoff, high=8) if preset is None else cutoff


class BrokenPowerLaw(InitialMass):
    """f = k (M/M*)^−(x1+1) [1 + (M/M*)^s]^((x1−x2)/s) exp(−M/m_S), of Klos et al. (2025)."""

    parameters = (
        Parameter(
            "log_m_star",
            0,
            5,
            2.5,
            1,
            r"\log M_*",
            "log Msun",
            description="mass at which the mass function bends",
            for_survey=wider_for_gaia,
        ),
        Parameter("x2", 0, 2, 1, 0.3, "x_2", description="slope above the bend", for_survey=wider_for_gaia),
        Parameter("x1", -2, 2, 0, 0.6, "x_1", description="slope below the bend", for_survey=wider_for_gaia),
        Parameter("s", 0, 20, label="s", limits=(0, math.inf), description="sharpness of the bend"),
        Parameter(
            "log_m_s",
            3,
            6,
            label=r"\log m_\mathrm{S}",
            unit="log Msun",
            description="cutoff of the mass function",
            for_survey=_higher_in_other_galaxies,
        ),
    )
    constraints = (
        LinearConstraint("(x2 - x1)/s > 0.2", (("x2", 1), ("x1", -1), ("s", -0.2)), 0),
        LinearConstraint("(x2 - x1)/s < 5", (("x2", -1), ("x1", 1), ("s", 5)), 0),
    )
    ridge = SlopeRidge(("x1", "x2"), spreads=(1.2, 0.4))

    @property
    def shown_order(self) -> tuple[str, ...]:
        return in_published_order(super().shown_order)

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        x = log_mass - LN10 * p["log_m_star"]
        softplus, _ = softplus_and_sigmoid(p["s"] * x)
        # s reaches 0 only together with x2 − x1, at a corner of the prior.
        exponent = (p["x1"] - p["x2"]) / jnp.maximum(p["s"], 1e-6)
        return exponent * softplus - (p["x1"] + 1) * x - _cutoff(log_mass, p["log_m_s"])


class PowerLaw(InitialMass):
    """f = k (M/1000 M☉)^α. The pivot keeps the shape within the range of float32."""

    parameters = (_SLOPE,)

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        return p["alpha"] * (log_mass - _LOG_PIVOT)


class Schechter(InitialMass):
    """f = k (M/1000 M☉)^α exp(−M/M_c)."""

    parameters = (
        _SLOPE,
        Parameter(
            "log_m_c", 3, 8, label=r"\log M_\mathrm{c}", unit="log Msun", description="cutoff of the mass function"
        ),
    )

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        return p["alpha"] * (log_mass - _LOG_PIVOT) - _cutoff(log_mass, p["log_m_c"])
