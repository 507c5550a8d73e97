"""The true ages and masses that a grid must span, and how close its nodes are."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import Bounds

_LOG_MASS_LIMITS = (-4.0, math.log10(HEAVIEST) - 0.3)
Spacing = tuple[float, float, Callable[[np.ndarray], np.ndarray]]
"""The ends of an axis, and the step between its nodes at each place."""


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

    @classmethod
    def of_bins(cls, survey: Survey) -> "Extent":
        """For the model convolved twice with the error model, which leaves little fine structure."""
        age_error, mass_error = (math.sqrt(2) * errors for errors in _model_errors(survey))
        steps = 0.05, np.clip(1.2 * age_error.min(), 0.08, 0.12), np.clip(mass_error.min(), 0.06, 0.2)
        pads = 3.7 * age_error.max() + 0.1, 3.7 * mass_error.max() + 0.15
        return cls((survey.window.age, survey.window.mass), pads, *steps)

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


def _slack(x: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Extra spacing away from the window, which only wide Gaussians reach."""
    outside = 0.3 * (np.logaddexp(0, (bounds[0] - 0.5 - x) / 0.3) + np.logaddexp(0, (x - bounds[1] - 0.5) / 0.3))
    return 0.4 * np.tanh(0.5 * outside)


def _model_errors(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    return survey.errors.extremes(survey.window.age)


def _pads(sample: Sample) -> list[float]:
    # Rounding up lets catalogues of one survey share a grid, and so their compiled code.
    own = sample.log_age_error, sample.log_mass_error
    # A trend that goes on below the window makes errors there wider than any that were catalogued.
    stated = response_of(sample).simulator.widest_errors() if sample.survey.trended else (0.0, 0.0)
    widest = [max(x.max(), y.max(), z, 0.1) for x, y, z in zip(own, _model_errors(sample.survey), stated, strict=True)]
    return [0.2 + 4.5 * 2.0 ** math.ceil(math.log2(width)) for width in widest]


def _span(sample: Sample) -> Bounds:
    """The window, and any clusters beyond it."""
    (young, old), (light, heavy) = sample.survey.age_span, sample.survey.mass_span
    return (
        (min(young, sample.log_age.min()), max(old, sample.log_age.max())),
        (min(light, sample.log_mass.min()), max(heavy, sample.log_mass.max())),
    )
