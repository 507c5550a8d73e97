"""Limits in brightness: on a catalogue's own magnitudes, or on those that a fading curve predicts."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxcamf.model.stellar_evolution import LAMERS_2010, SWITCHED_OFF
from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.light import DEX_PER_MAGNITUDE, FADING_LOG_AGES, FADING_MAGNITUDES, MassToLight
from jaxcamf.survey.selection.base import Cell, Own, step_share
from jaxcamf.survey.selection.limits import Limit

_WHOLE_MEASUREMENT = "the magnitudes already say how the errors in age and mass go together"


@dataclass(frozen=True)
class MagnitudeLimit(Limit):
    """A cut on catalogued magnitudes. It keeps μ − Q(τ) above each cluster's own limit.

    That own limit is the log mass at which the cluster, with its dust and at its distance, would be as faint as the
    cut at an age of 10 Myr.

    Args:
        column: the name of the magnitudes.
        faintest: the cut, in magnitudes, or the name of what gives it for each cluster.
        log_ages: those at which Q is given, in log10 years.
        log_ratios: Q, in dex.
    """

    refusals: ClassVar[Refusals] = {
        (Feature.MAGNITUDE, Feature.OWN_LIMITS): "each cluster's limit is already that of its magnitude",
        (Feature.MAGNITUDE, Feature.ON_TRUE_VALUES): "cut the catalogue where it is complete instead",
        (Feature.MAGNITUDE, Feature.SAMPLES): _WHOLE_MEASUREMENT,
        (Feature.MAGNITUDE, Feature.CORRELATION): _WHOLE_MEASUREMENT,
        (Feature.MAGNITUDE, Feature.INJECTIONS): "they describe the whole selection",
        (Feature.SCORE, Feature.MAGNITUDE): "use --likelihood poisson",
    }

    column: str
    faintest: float | str
    log_ages: tuple[float, ...]
    log_ratios: tuple[float, ...]

    def __str__(self) -> str:
        cut = self.faintest if isinstance(self.faintest, str) else f"{self.faintest:g}"
        return f"a limit on measured magnitudes, {self.column!r} no fainter than {cut}"

    @property
    def mass_to_light(self) -> MassToLight:
        return MassToLight(self.log_ages, self.log_ratios)

    @property
    def own_limits(self) -> bool:
        return True

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        assert own is not None
        return own + self.mass_to_light(log_age)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return step_share(log_mass - self.least_mass(log_age, own), cell)

    @property
    def features(self) -> tuple[Feature, ...]:
        return Feature.MAGNITUDE, Feature.COMPLETENESS


@dataclass(frozen=True)
class AbsoluteMagnitudeLimit(Limit):
    """A cluster is found if its true age and mass, and an exponential A_V, leave it bright enough.

    Args:
        faintest: an absolute V magnitude, not corrected for the dust.
        extinction: the mean A_V, in magnitudes.
        log_ages: those of the fading curve, in log10 years. It is level beyond them.
        magnitudes: M_V at each, for one M☉ of the catalogue's masses. The built-in ones are for one M☉ born.
        stellar_evolution: that of the model, as `Model` takes it, which turns the built-in curve to present masses.
    """

    refusals: ClassVar[Refusals] = {
        (Feature.ABSOLUTE_MAGNITUDE, Feature.INJECTIONS): "they describe the whole selection",
    }

    faintest: float
    extinction: float = 0.0
    log_ages: tuple[float, ...] = FADING_LOG_AGES
    magnitudes: tuple[float, ...] = FADING_MAGNITUDES
    stellar_evolution: tuple[float, ...] = SWITCHED_OFF

    def __str__(self) -> str:
        dust = f"a mean A_V of {self.extinction:g} mag" if self.extinction else "no dust"
        curve = "the built-in" if self.magnitudes == FADING_MAGNITUDES else "your own"
        return f"a limit on true values at M_V = {self.faintest:g}, with {dust} and {curve} fading curve"

    def magnitude(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """M_V without dust, at log10 years and log10 M☉."""
        retained = np.polyval(self.stellar_evolution[::-1], np.subtract(self.log_ages, 6))
        per_solar_mass = self.magnitudes + np.log10(retained) / DEX_PER_MAGNITUDE
        return np.interp(log_age, self.log_ages, per_solar_mass) - log_mass / DEX_PER_MAGNITUDE

    def for_present_masses(self, stellar_evolution: tuple[float, ...] = LAMERS_2010) -> "AbsoluteMagnitudeLimit":
        """For masses that this stellar evolution has left. A user's own curve is for the catalogue's masses already."""
        return replace(self, stellar_evolution=stellar_evolution) if self.magnitudes == FADING_MAGNITUDES else self

    def clear_limit(self, log_age: np.ndarray) -> np.ndarray:
        """The log10 M☉ of a cluster with no dust that is just bright enough, at `log_age` in log10 years."""
        return DEX_PER_MAGNITUDE * (self.magnitude(log_age, np.zeros(())) - self.faintest)

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        return self.clear_limit(log_age) + DEX_PER_MAGNITUDE * self.extinction * math.log(2)

    def _share(self, above: np.ndarray, cell: Cell) -> np.ndarray:
        """Of clusters that are so many dex `above` the limit without dust."""
        if not self.extinction:
            return step_share(above, cell)
        scale = DEX_PER_MAGNITUDE * self.extinction
        if not np.any(cell):
            return -np.expm1(-np.maximum(above, 0) / scale)
        low = np.maximum(above - cell / 2, 0)
        width = np.clip(above + cell / 2, 0, cell)
        hidden = -scale * np.exp(-low / scale) * np.expm1(-width / scale)
        return (width - hidden) / cell

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return self._share(log_mass - self.clear_limit(log_age), cell)

    def most_true_share(self, youngest: np.ndarray, heaviest: np.ndarray, own: Own = None) -> Any:
        # Clusters brighten for their first few Myr, so the lowest limit may lie at a later age.
        later = np.maximum(self.log_ages, np.asarray(youngest)[..., None])
        return self._share(heaviest - self.clear_limit(later).min(axis=-1), 0.0)

    @property
    def acts_on_true(self) -> bool:
        return True

    @property
    def features(self) -> tuple[Feature, ...]:
        built_in = (Feature.BUILT_IN_FADING,) if self.magnitudes == FADING_MAGNITUDES else ()
        return Feature.ABSOLUTE_MAGNITUDE, *super().features, *built_in
