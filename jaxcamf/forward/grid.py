"""Where the model is evaluated in true age and mass, and the grid of the paper's scores."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.errors import InputError
from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.model.special import LN10
from jaxcamf.parameters import Params
from jaxcamf.survey.axis import Axis
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import Bounds

_LOG_MASS_LIMITS = (-4.0, math.log10(HEAVIEST) - 0.3)
_STEP_PER_ERROR = 1.2
"""Nodes this many deviations apart integrate a Gaussian to 2 parts in 10⁶."""
_LONGEST_MASS_STEP = 0.16
"""In dex, for the sake of the model's own structure."""
Density = Float[Array, "ages masses"]
Spacing = tuple[float, float, Callable[[np.ndarray], np.ndarray]]
"""The ends of an axis, and the step between its nodes at each place."""


class Nodes(eqx.Module):
    """Natural logarithms of ages in Myr, and of masses with the reciprocal of their spacing. Zeros are harmless."""

    log_age: Float[np.ndarray, "ages 1"]
    log_mass: Float[np.ndarray, "1 masses"]
    per_step: Float[np.ndarray, "1 masses"]

    def density(self, model: Model, p: Params) -> Density:
        """Clusters per dex² at β k = 1. Every likelihood normalises it, so k is left out."""
        age = jnp.exp(self.log_age)
        log_mass = jnp.asarray(self.log_mass)
        log_initial, slope = model.invert(p, log_mass, age)
        log_number = jnp.minimum(model.initial_mass.log_shape(p, log_initial) + log_initial, 60)
        above_limit = _step((log_mass - log_lightest(model, p, age)) * self.per_step)
        return LN10**2 * age * model.surviving_rate(p, age) * above_limit * slope * jnp.exp(log_number)


def log_lightest(model: Model, p: Params, age: Array) -> Array:
    """ln m of a cluster born at the lower mass limit; far below the grid once it has dissolved."""
    alive = model.bound_mass(jax.lax.stop_gradient(p), model.lower_mass, age) > 1e-12
    # A user's law may give NaN for a dissolved cluster, which must not reach the gradient.
    mass = model.bound_mass(p, jnp.where(alive, model.lower_mass, HEAVIEST), jnp.where(alive, age, 1e-3))
    return jnp.where(alive, jnp.log(mass), -40.0)


def _step(distance: Array) -> Array:
    """The share of a node's cubic interpolating function that lies above a step `distance` nodes below it.

    A plain cut would make the likelihood jump as the step crosses a node. This is smooth and of fourth order.
    """
    a = jnp.minimum(jnp.abs(distance), 2)
    rest = (2 - a) ** 2
    inner = 0.5 + distance * (1 - a * (1 / 4 + a * (1 / 3 - a / 8)))
    lobe = rest * (2 - rest) * (1 / 24)
    return jnp.where(a < 1, inner, jnp.where(distance > 0, 1 + lobe, -lobe))


class Extent(NamedTuple):
    """What a grid must hold, in dex: a `span`, `pads` for what scatters into it, and the steps between nodes."""

    span: Bounds
    pads: tuple[float, float]
    old_step: float
    young_step: float
    mass_step: float

    @classmethod
    def of_samples(cls, samples: Sequence[Sample], steps: tuple[float, float, float]) -> "Extent":
        """One that holds each of `samples`."""
        pads = np.max([_pads(sample) for sample in samples], axis=0)
        spans = np.array([_span(sample) for sample in samples])
        ages, masses = zip(spans.min(axis=(0, 2)), spans.max(axis=(0, 2)), strict=True)
        return cls((ages, masses), tuple(pads), *steps)

    def axes(self, model: Model, refine: float) -> tuple[Spacing, Spacing]:
        """In age and in mass."""
        (ages, masses), pads, old_step, young_step, mass_step = self
        if not 0.5 <= refine <= 16:
            raise InputError(f"--grid-refinement must be from 0.5 to 16, not {refine}")
        if model.oldest_log_age <= ages[0]:
            raise InputError(f"oldest_log_age {model.oldest_log_age} is below the window {ages}")

        def age_spacing(log_age: np.ndarray) -> np.ndarray:
            # When lifetimes barely grow with mass, all clusters die within a few hundredths of a dex. The
            # prior's t_Cl(10⁶ M☉) > 10^9.5 yr keeps such an edge at old ages, so the nodes gather there.
            young = 1 / (1 + np.exp((log_age - 8.7) / 0.25))
            step = old_step + (young_step - old_step) * young + _slack(log_age, ages)
            step = np.minimum(step, model.longest_age_step)
            # They gather again where formation stops, for the sake of the end correction.
            return step * (1 - 0.6 * np.exp(-(((model.oldest_log_age - log_age) / 0.2) ** 2))) / refine

        def mass_spacing(log_mass: np.ndarray) -> np.ndarray:
            return np.hypot(mass_step, _slack(log_mass, masses)) / refine

        youngest = max(ages[0] - pads[0], YOUNGEST_LOG_AGE)
        lightest, heaviest = np.clip(np.add(masses, (-pads[1], pads[1])), *_LOG_MASS_LIMITS)
        oldest = min(ages[1] + pads[0], model.oldest_log_age)
        return (youngest, oldest, age_spacing), (lightest, heaviest, mass_spacing)


@dataclass(frozen=True, eq=False)
class Grid:
    age: Axis
    mass: Axis

    @property
    def nodes(self) -> Nodes:
        log_mass, spacing = LN10 * self.mass.nodes[None], LN10 * self.mass.spacing[None]
        return Nodes(LN10 * (self.age.nodes[:, None] - 6), log_mass, 1 / spacing)

    @classmethod
    def for_bins(cls, survey: Survey, model: Model, refine: float = 1.0) -> "Grid":
        """For the model convolved twice with the error model, which leaves little fine structure."""
        age_error, mass_error = (math.sqrt(2) * errors for errors in _model_errors(survey))
        steps = 0.075, np.clip(1.2 * age_error.min(), 0.08, 0.17), np.clip(mass_error.min(), 0.06, 0.33)
        pads = 3.7 * age_error.max() + 0.1, 3.7 * mass_error.max() + 0.15
        ages, masses = Extent((survey.window.age, survey.window.mass), pads, *steps).axes(model, refine)
        return cls(Axis.between(*ages), Axis.between(*masses))

    @classmethod
    def for_clusters(cls, sample: Sample, model: Model, refine: float = 1.0, tails: bool = False) -> "Grid":
        """For the model convolved with each cluster's own errors.

        `tails` resolves nearly every mass error, which keeps even a very improbable cluster accurate.
        """
        ages, masses = Extent.of_samples([sample], _steps(sample, tails)).axes(model, refine)
        return cls(Axis.between(*ages), Axis.between(*masses))


def _slack(x: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Extra spacing away from the window, which only wide Gaussians reach."""
    outside = 0.3 * (np.logaddexp(0, (bounds[0] - 0.5 - x) / 0.3) + np.logaddexp(0, (x - bounds[1] - 0.5) / 0.3))
    return 0.4 * np.tanh(0.5 * outside)


def _model_errors(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    return survey.errors.extremes(survey.window.age)


def _steps(sample: Sample, tails: bool) -> tuple[float, float, float]:
    age_errors, mass_errors = _model_errors(sample.survey)
    narrow = min(np.quantile(sample.log_mass_error, 0 if tails else 0.05), mass_errors.min())
    mass_step = np.clip(_STEP_PER_ERROR * narrow, 0.02 if tails else 0.07, _LONGEST_MASS_STEP)
    return 0.05, float(np.clip(age_errors.min(), 0.06, 0.12)), math.floor(100 * mass_step + 1e-9) / 100


def _pads(sample: Sample) -> list[float]:
    # Rounding up lets catalogues of one survey share a grid, and so their compiled code.
    own = sample.log_age_error, sample.log_mass_error
    # A trend that goes on below the window makes errors there wider than any that were catalogued.
    stated = sample.measurement.widest_errors() if sample.survey.trended else (0.0, 0.0)
    widest = [max(x.max(), y.max(), z, 0.1) for x, y, z in zip(own, _model_errors(sample.survey), stated, strict=True)]
    return [0.2 + 4.5 * 2.0 ** math.ceil(math.log2(width)) for width in widest]


def _span(sample: Sample) -> Bounds:
    """The window, and any clusters beyond it."""
    (young, old), (light, heavy) = sample.survey.age_span, sample.survey.mass_span
    return (
        (min(young, sample.log_age.min()), max(old, sample.log_age.max())),
        (min(light, sample.log_mass.min()), max(heavy, sample.log_mass.max())),
    )
