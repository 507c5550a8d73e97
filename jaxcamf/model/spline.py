"""A mass function of free shape."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.model.components import InitialMass
from jaxcamf.model.special import LN10
from jaxcamf.parameters.parameter import Parameter, Params, Role

KNOT_STEP = 0.25
"""In dex."""
_ROUGHNESS = Parameter(
    "roughness",
    0,
    2.5,
    0,
    0.5,
    r"s_\alpha",
    limits=(0, math.inf),
    description="typical change of slope at a knot",
    role=Role.SCATTER,
)


class Spline(InitialMass):
    """f = k × a power law × exp(a cubic spline in log M), with knots 0.25 dex apart.

    The local slope, dln f/dln M, is `alpha_pivot` at the pivot. Across knot i it changes by `roughness` × `bend_i`,
    and each bend has a unit Gaussian prior: the spline's second differences have a fitted size. Beyond the knots
    f is a power law.

    Args:
        lightest: the first knot, in log10 M☉.
        heaviest: the last knot, in log10 M☉.
        pivot: in log10 M☉. Sampling is quickest if it lies among the clusters.
        follows_sample: whether a fit moves all three to suit its sample.
    """

    shows_rolloff = False

    lightest: float = 2.0
    heaviest: float = 7.0
    pivot: float = 4.0
    follows_sample: bool = True

    def __check_init__(self) -> None:
        if not -2 <= self.lightest <= self.pivot <= self.heaviest <= 10:
            raise InputError(
                "a spline needs lightest <= pivot <= heaviest, in log10 solar masses, "
                f"not {self.lightest}, {self.pivot} and {self.heaviest}"
            )

    @property
    def knots(self) -> np.ndarray:
        """In log10 M☉."""
        steps = round((self.heaviest - self.lightest) / KNOT_STEP)
        return self.lightest + KNOT_STEP * np.arange(steps + 1)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        description = f"slope of the mass function at log mass {self.pivot:g}"
        slope = Parameter("alpha_pivot", -5, 1, label=rf"\alpha_{{{self.pivot:g}}}", description=description)
        bends = [
            Parameter(
                f"bend_{i}",
                -5,
                5,
                0,
                1,
                f"b_{{{i}}}",
                description=f"change of slope at log mass {knot:g}, in units of roughness",
                role=Role.KNOT,
            )
            for i, knot in enumerate(self.knots, 1)
        ]
        return slope, _ROUGHNESS, *bends

    def covering(self, log_mass: np.ndarray) -> "Spline":
        """The spline whose knots span these log10 masses, if it follows the sample; otherwise itself."""
        if not self.follows_sample:
            return self
        # Multiples of the step let similar samples share compiled code.
        steps = np.asarray(log_mass) / KNOT_STEP
        return Spline(
            lightest=KNOT_STEP * round(steps.min()),
            heaviest=KNOT_STEP * math.ceil(steps.max()),
            pivot=KNOT_STEP * round(np.median(steps)),
            follows_sample=False,
        )

    def log_shape(self, p: Params, log_mass: Array) -> Array:
        log10_mass = log_mass / LN10
        from_pivot = log10_mass - self.pivot
        curve = jnp.zeros_like(from_pivot)
        for i, knot in enumerate(self.knots.tolist(), 1):
            # Each term is level at the pivot, so that the slope there is alpha_pivot whatever the bends.
            at_pivot = self.pivot - knot
            term = _ramp(log10_mass - knot) - float(_ramp_slope(np.asarray(at_pivot))) * from_pivot
            curve += p[f"bend_{i}"] * (term - max(at_pivot, 0))
        log10_shape = p["alpha_pivot"] * from_pivot + p["roughness"] * curve
        return LN10 * (log10_shape - self.pivot)

    def local_slope(self, p: Params, log_mass: np.ndarray) -> np.ndarray:
        """dln f/dln M.

        Args:
            p: the parameters' values, each a number or an array of draws.
            log_mass: a row of masses, in log10 M☉.

        Returns:
            The slope by draw, if there are draws, and by mass.
        """
        knots = self.knots[:, None]
        passed = _ramp_slope(log_mass - knots) - _ramp_slope(self.pivot - knots)
        bends = np.stack(np.broadcast_arrays(*(p[f"bend_{i + 1}"] for i in range(len(knots)))), axis=-1)
        change = np.asarray(p["roughness"])[..., None] * (bends @ passed)
        return np.asarray(p["alpha_pivot"])[..., None] + change


def _ramp(distance: Array) -> Array:
    """max(distance, 0), rounded off within a step of the knot. Its second derivative is a triangle of unit area."""
    nearness = jnp.maximum(1 - jnp.abs(distance) / KNOT_STEP, 0)
    return jnp.maximum(distance, 0) + KNOT_STEP * nearness**3 / 6


def _ramp_slope(distance: np.ndarray) -> np.ndarray:
    tail = np.maximum(1 - np.abs(distance) / KNOT_STEP, 0) ** 2 / 2
    return np.where(distance > 0, 1 - tail, tail)
