"""Mass functions that turn over, as those of globular clusters do."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcamf.model.components import InitialMass
from jaxcamf.model.initial_mass import Schechter
from jaxcamf.model.special import LN10, softplus_and_sigmoid
from jaxcamf.parameters.parameter import Parameter, Params

_CUTOFF = next(parameter for parameter in Schechter.parameters if parameter.name == "log_m_c")


class Lognormal(InitialMass):
    """dN/dlog M = k exp(−(log M − `log_m_peak`)²/(2 `width`²))."""

    shows_rolloff = False
    parameters = (
        Parameter(
            "log_m_peak",
            1,
            8,
            label=r"\log M_\mathrm{peak}",
            unit="log Msun",
            description="mass with the most clusters per dex",
        ),
        Parameter(
            "width",
            0.15,
            2,
            label=r"\sigma_{\log M}",
            unit="dex",
            limits=(0.05, math.inf),
            description="width of the mass function",
        ),
    )

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        from_peak = log_mass - LN10 * p["log_m_peak"]
        widths = from_peak / (LN10 * p["width"])
        # The Gaussian is per dex, and f per unit mass.
        return -0.5 * widths**2 - log_mass


class EvolvedSchechter(InitialMass):
    """f = k (M + Δ)⁻² exp(−(M + Δ)/M_c): a Schechter function whose clusters each lost Δ (Jordán et al. 2007)."""

    shows_rolloff = False
    parameters = (
        Parameter("log_delta", 3, 7, label=r"\log\Delta", unit="log Msun", description="mass that each cluster lost"),
        _CUTOFF,
    )

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        log_delta = LN10 * p["log_delta"]
        log_growth, _ = softplus_and_sigmoid(log_mass - log_delta)
        # exp(−Δ/M_c) is the same at every mass and could underflow, so it is left to k.
        cutoff = jnp.exp(jnp.minimum(log_mass - LN10 * p["log_m_c"], 10.0))
        return -2 * log_growth - log_delta - cutoff
