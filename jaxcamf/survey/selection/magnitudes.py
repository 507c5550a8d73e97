"""Limits in brightness: on a catalogue's own magnitudes, or on those that a fading curve predicts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcamf.model.stellar_evolution import LAMERS_2010, SWITCHED_OFF, retained_share
from jaxcamf.parameters.parameter import Parameter, Role
from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.light import DEX_PER_MAGNITUDE, FADING_LOG_AGES, FADING_MAGNITUDES, KNOTS, ZERO_AT, MassToLight
from jaxcamf.survey.light_scatter import LightScatter
from jaxcamf.survey.selection.base import Cell, EstimateError, Factor, Fittable, Own, step_share
from jaxcamf.survey.selection.limits import Limit

_LEAST_COMPLETENESS = 0.5
"""Below it the completeness rests on the bright tail of the scatter, whose shape is not known."""
_DUST_THAT_CUTS = 0.4
"""In dex, or 1 mag. More dust raises the cut no further: the clusters that are seen measure what it hides."""
_WHOLE_MEASUREMENT = "the magnitudes already say how the errors in age and mass go together"


@dataclass(frozen=True)
class _OnMagnitudes(Limit):
    """A cut on the magnitudes in a `column`. `faintest` is the cut, or the name of what gives it for each cluster."""

    refusals: ClassVar[Refusals] = {
        (Feature.MAGNITUDE, Feature.OWN_LIMITS): "give each cluster's limit as a magnitude instead",
        (Feature.MAGNITUDE, Feature.ON_TRUE_VALUES): "cut the catalogue where it is complete instead",
        (Feature.MAGNITUDE, Feature.SAMPLES): _WHOLE_MEASUREMENT,
        (Feature.MAGNITUDE, Feature.CORRELATION): _WHOLE_MEASUREMENT,
        (Feature.MAGNITUDE, Feature.INJECTIONS): "they describe the whole selection",
        (Feature.SCORE, Feature.MAGNITUDE): "use --likelihood poisson",
    }

    column: str
    faintest: float | str

    def __str__(self) -> str:
        cut = self.faintest if isinstance(self.faintest, str) else f"{self.faintest:g}"
        return f"a limit on measured magnitudes, {self.column!r} no fainter than {cut}"

    @property
    def features(self) -> tuple[Feature, ...]:
        return Feature.MAGNITUDE, Feature.COMPLETENESS


@dataclass(frozen=True)
class MagnitudeCompleteness(_OnMagnitudes, Fittable):
    """The share of the clusters at a measured age and mass that are bright enough, cut where that is a half.

    Where the limit differs between clusters, each one's own is the log mass of its cut at 10 Myr.

    Args:
        column: the name of the magnitudes.
        faintest: the limit, in magnitudes, or the name of what gives it for each cluster.
        scatter: each field of a `LightScatter` in turn, at the `KNOTS`.
        cuts: the least log mass that is kept, at the `KNOTS`.
        errors: likewise, each of some independent errors of the `scatter` in turn. Each is a parameter of the fit.
        photometric: whether the masses follow from the brightness, so that a wrong age moves them along its curve.
    """

    scatter: tuple[float, ...]
    cuts: tuple[float, ...]
    errors: tuple[float, ...] = ()
    photometric: bool = True

    @classmethod
    def of(cls, column: str, faintest: float | str, scatter: LightScatter) -> "MagnitudeCompleteness":
        """From a `scatter` at the `KNOTS`, which is taken as exact."""
        less_dusty = scatter.with_dust_up_to(_DUST_THAT_CUTS)
        return cls(column, faintest, _plain(scatter), _plain(less_dusty.log_mass_at(_LEAST_COMPLETENESS)))

    def with_errors(self, errors: ArrayLike) -> "MagnitudeCompleteness":
        """They are by error, field and knot."""
        return replace(self, errors=_plain(errors))

    def __str__(self) -> str:
        return f"{super().__str__()}, with the completeness that the scatter of the light gives"

    @cached_property
    def _fields(self) -> np.ndarray:
        return np.reshape(self.scatter, (-1, len(KNOTS)))

    @cached_property
    def _errors(self) -> np.ndarray:
        return np.reshape(self.errors, (-1, *self._fields.shape))

    def scatter_at(self, log_age: np.ndarray) -> LightScatter:
        return LightScatter(*_at_ages(self._fields, log_age))

    @cached_property
    def mass_to_light(self) -> MassToLight:
        """It is level if a wrong age moves no mass."""
        return MassToLight.through(self.scatter_at(KNOTS).centre * self.photometric)

    @property
    def own_limits(self) -> bool:
        return isinstance(self.faintest, str)

    def _raised_by(self, own: Own) -> np.ndarray:
        """In dex, from the limit that the `scatter` is for."""
        return own - np.interp(ZERO_AT, KNOTS, self.cuts) if self.own_limits and own is not None else np.zeros(())

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        return np.interp(log_age, KNOTS, self.cuts) + self._raised_by(own)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        cut = self.least_mass(log_age, own)
        # The part of a cell that is kept lies above the cut, and the share may rise steeply there.
        kept_middle = np.maximum(log_mass, (cut + np.maximum(log_mass + cell / 2, cut)) / 2)
        scatter = self.scatter_at(log_age)
        return step_share(log_mass - cut, cell) * scatter.share(kept_middle - self._raised_by(own), kept_middle)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        about: dict[str, Any] = {"description": "error of the fitted scatter of the light", "role": Role.NUISANCE}
        numbers = range(1, len(self._errors) + 1)
        return tuple(Parameter(f"light_{i}", -8, 8, 0, 1, rf"\lambda_{i}", **about) for i in numbers)

    @property
    def nominal(self) -> dict[str, float]:
        return {parameter.name: 0.0 for parameter in self.parameters}

    def factors(self, on: str, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        if on != "measured" or not self.errors:
            return ()
        # Nothing is kept below the cut, where ln of the share could change without bound.
        log_mass = np.maximum(log_mass, self.least_mass(log_age, own))
        gradient = self.scatter_at(log_age).log_share(log_mass - self._raised_by(own), log_mass)[1]
        modes = [sum(map(np.multiply, gradient, _at_ages(error, log_age))) for error in self._errors]
        return (EstimateError(np.array(modes), tuple(self.nominal)),)


def _plain(values: ArrayLike) -> tuple[float, ...]:
    return tuple((np.round(np.ravel(values), 4) + 0.0).tolist())


def _at_ages(at_knots: np.ndarray, log_age: np.ndarray) -> list[np.ndarray]:
    return [np.interp(log_age, KNOTS, values) for values in at_knots]


@dataclass(frozen=True)
class MagnitudeLimit(_OnMagnitudes):
    """As files up to format 3 hold it: μ − Q(τ) is above each cluster's own limit. No table is read so.

    Args:
        log_ages: those at which Q is given, in log10 years.
        log_ratios: Q, in dex.
    """

    log_ages: tuple[float, ...]
    log_ratios: tuple[float, ...]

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


@dataclass(frozen=True)
class AbsoluteMagnitudeLimit(Limit):
    """A cluster is found if its true age and mass, and an exponential A_V, leave it bright enough.

    Args:
        faintest: an absolute V magnitude, not corrected for the dust.
        extinction: the mean A_V, in magnitudes.
        log_ages: those of the fading curve, in log10 years. It is level beyond them.
        magnitudes: M_V at each, for one M☉ of the catalogue's masses. The built-in ones are for one M☉ born.
        stellar_evolution: that of the model, as `Model` takes it, which turns the built-in curve to present masses.
        photometric: whether the masses follow from the brightness, so that a wrong age moves them along the curve.
    """

    refusals: ClassVar[Refusals] = {
        (Feature.ABSOLUTE_MAGNITUDE, Feature.INJECTIONS): "they describe the whole selection",
    }

    faintest: float
    extinction: float = 0.0
    log_ages: tuple[float, ...] = FADING_LOG_AGES
    magnitudes: tuple[float, ...] = FADING_MAGNITUDES
    stellar_evolution: tuple[float, ...] = SWITCHED_OFF
    photometric: bool = False

    def __str__(self) -> str:
        dust = f"a mean A_V of {self.extinction:g} mag" if self.extinction else "no dust"
        curve = "the built-in" if self.magnitudes == FADING_MAGNITUDES else "your own"
        return f"a limit on true values at M_V = {self.faintest:g}, with {dust} and {curve} fading curve"

    def magnitude(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """M_V without dust, at log10 years and log10 M☉."""
        retained = retained_share(self.stellar_evolution, 10.0 ** np.subtract(self.log_ages, 6), np)
        per_solar_mass = self.magnitudes + np.log10(retained) / DEX_PER_MAGNITUDE
        return np.interp(log_age, self.log_ages, per_solar_mass) - log_mass / DEX_PER_MAGNITUDE

    @cached_property
    def fading_curve(self) -> MassToLight:
        return MassToLight.of_fading(self.magnitude(KNOTS, np.zeros(())))

    @property
    def mass_to_light(self) -> MassToLight | None:
        return self.fading_curve if self.photometric else None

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
