"""How a survey's measurements scatter about the truth."""

from dataclasses import asdict, dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.survey.light import MassToLight
from jaxcamf.survey.trend import Trend, find_trend

STRONGEST_CORRELATION = 0.98
"""A stronger one is taken as this: at ±1 a Gaussian has no density."""
_WIDTH_GROUPS = 12
_CORRELATION_GROUPS = 3


@dataclass(frozen=True)
class ErrorModel:
    """Gaussian errors in dex. A cluster is equally likely to have each value in `age`, `mass` and `correlation`.

    Where a quantity has a trend, its values are ratios to that trend, and otherwise they are widths.
    In the paper's MWSC model the mass error grows by `mass_slope` for each dex of true age beyond τ = 8.
    With a `mass_to_light`, a wrong age moves the mass along that curve, and `mass` is the rest of its error.
    """

    age: tuple[float, ...]
    mass: tuple[float, ...]
    mass_slope: float = 0.0
    correlation: tuple[float, ...] = (0.0,)
    age_trend: Trend | None = None
    mass_trend: Trend | None = None
    mass_to_light: MassToLight | None = None

    @classmethod
    def like(cls, age_errors: np.ndarray, mass_errors: np.ndarray) -> "ErrorModel":
        """The spread of a catalogue's own errors, as the rms of each twelfth of them."""
        return cls(_typical_widths(age_errors), _typical_widths(mass_errors))

    @classmethod
    def with_trends(
        cls,
        log_age: np.ndarray,
        log_mass: np.ndarray,
        age_errors: np.ndarray,
        mass_errors: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> "ErrorModel | None":
        """The same about any trend that the errors show, or None if they show none."""
        age_trend = find_trend(log_age, log_mass, age_errors, weights)
        mass_trend = find_trend(log_age, log_mass, mass_errors, weights, continued=True)
        if age_trend is None and mass_trend is None:
            return None
        trends = cls((), (), age_trend=age_trend, mass_trend=mass_trend)
        return trends.scaled_to(log_age, log_mass, age_errors, mass_errors)

    def scaled_to(
        self, log_age: np.ndarray, log_mass: np.ndarray, age_errors: np.ndarray, mass_errors: np.ndarray
    ) -> "ErrorModel":
        """These trends, with the spread of those errors about them."""
        age_ratios, mass_ratios = self.ratios(age_errors, mass_errors, log_age, log_mass)
        age_trend, mass_trend = (
            trend and replace(trend, widest=max(trend.widest, float(errors.max())))
            for trend, errors in ((self.age_trend, age_errors), (self.mass_trend, mass_errors))
        )
        widths = _typical_widths(age_ratios), _typical_widths(mass_ratios)
        return ErrorModel(*widths, age_trend=age_trend, mass_trend=mass_trend)

    def stored(self) -> dict[str, Any]:
        trends = {"age_trend": self.age_trend, "mass_trend": self.mass_trend}
        stored = asdict(self) | {name: trend and trend.stored() for name, trend in trends.items()}
        # The curve is stored with the selection that it came from.
        del stored["mass_to_light"]
        return stored

    def levelled(self) -> "ErrorModel":
        """With any trend held level past the data."""
        age_trend, mass_trend = (trend and trend.levelled() for trend in (self.age_trend, self.mass_trend))
        return replace(self, age_trend=age_trend, mass_trend=mass_trend)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "ErrorModel":
        return cls(
            tuple(stored["age"]),
            tuple(stored["mass"]),
            stored["mass_slope"],
            tuple(stored.get("correlation", (0.0,))),
            Trend.from_stored(stored.get("age_trend")),
            Trend.from_stored(stored.get("mass_trend")),
        )

    @property
    def has_trend(self) -> bool:
        return self.age_trend is not None or self.mass_trend is not None

    @property
    def correlated(self) -> bool:
        return any(self.correlation)

    def correlated_like(self, correlations: np.ndarray) -> "ErrorModel":
        if np.ptp(correlations) == 0:
            return replace(self, correlation=(float(correlations[0]),))
        means = _equal_groups(correlations, _CORRELATION_GROUPS).mean(axis=1)
        return replace(self, correlation=tuple(means.round(4).tolist()))

    def scattered(self, dex: float) -> "ErrorModel":
        """This model with widths that vary between clusters, log-normally by `dex`."""
        if not 0 <= dex <= 0.5:
            raise InputError(f"--error-scatter must be from 0 to 0.5 dex, not {dex}")
        if not dex:
            return self
        levels = (np.arange(_WIDTH_GROUPS) + 0.5) / _WIDTH_GROUPS
        factors = 10 ** (dex * np.array([NormalDist().inv_cdf(level) for level in levels]))
        age, mass = (tuple((np.median(x) * factors).round(4).tolist()) for x in (self.age, self.mass))
        return replace(self, age=age, mass=mass)

    def mass_width(self, width: float | np.ndarray, log_age: np.ndarray) -> np.ndarray:
        return np.maximum(width + self.mass_slope * (log_age - 8), 0)

    def ratios(
        self, age_error: np.ndarray, mass_error: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Reported errors over the trends at the measured position."""
        return (
            age_error / self.age_trend(log_age, log_mass) if self.age_trend else age_error,
            mass_error / self.mass_trend(log_age, log_mass) if self.mass_trend else mass_error,
        )

    def widths(
        self, age_ratio: np.ndarray, mass_ratio: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The errors at a position, of clusters with those `ratios`."""
        return (
            self.age_trend.width(age_ratio, log_age, log_mass) if self.age_trend else age_ratio,
            self.mass_trend.width(mass_ratio, log_age, log_mass) if self.mass_trend else mass_ratio,
        )

    def in_age(self, ratio: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """The age error at true values. It has only those of their axes that it depends on."""
        return self.age_trend.width(ratio, *self.age_trend.telling(log_age, log_mass)) if self.age_trend else ratio

    def in_mass(self, ratio: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """Likewise the mass error, with any `mass_slope`."""
        ratio = self.mass_width(ratio, log_age) if self.mass_slope else ratio
        return self.mass_trend.width(ratio, *self.mass_trend.telling(log_age, log_mass)) if self.mass_trend else ratio

    def extremes(self, age_range: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Widths in age and in mass, among which are the narrowest and the widest."""
        age = np.array(self.age)
        mass = self.mass_width(np.array(self.mass)[:, None], np.array(age_range)).ravel()
        age = self.age_trend.extremes(age) if self.age_trend else age
        mass = self.mass_trend.extremes(mass) if self.mass_trend else mass
        if self.mass_to_light is not None:
            carried = self.mass_to_light.carried_error(np.linspace(*age_range, 50), age.max())
            mass = np.append(mass, np.hypot(mass.max(), carried.max()))
        return age, mass

    def carried(self, log_age: np.ndarray, measured_age: np.ndarray) -> np.ndarray:
        """In dex: how far the mass moves when a cluster of `log_age` is dated at `measured_age`."""
        if self.mass_to_light is None:
            return np.zeros(())
        return self.mass_to_light(measured_age) - self.mass_to_light(log_age)

    def most_carried(self, youngest: np.ndarray, oldest: np.ndarray, measured_age: np.ndarray) -> np.ndarray:
        """How far below and above its measured mass that can leave a cluster whose true age is in that range."""
        if self.mass_to_light is None:
            return np.zeros((2, *np.shape(measured_age)))
        least, greatest = self.mass_to_light.extremes(youngest, oldest)
        own = self.mass_to_light(measured_age)
        return np.array([own - least, greatest - own])


def _equal_groups(values: np.ndarray, count: int) -> np.ndarray:
    return np.repeat(np.sort(values), count).reshape(count, -1)


def _typical_widths(errors: np.ndarray) -> tuple[float, ...]:
    if np.ptp(errors) == 0:
        return (float(errors[0]),)
    groups = _equal_groups(errors, _WIDTH_GROUPS)
    return tuple(np.sqrt(np.mean(groups**2, axis=1)).round(4).tolist())
