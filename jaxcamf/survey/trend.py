"""How the size of a catalogue's errors changes with age and mass."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

_KNOT_COUNTS = (0, 2, 3, 5, 8)
_CLUSTERS_PER_KNOT = 15
_CLEAR = 6.0
"""How much a trend must lower the Bayesian information criterion: odds of about 20 to 1."""
_LEAST_SPREAD = 0.1
"""In ln of the error. Cuts alone imprint weaker trends, by letting in the clusters that scattered furthest."""
_NEGLIGIBLE_SCATTER = 0.05


@dataclass(frozen=True)
class Curve:
    """A factor whose logarithm is linear between `knots`, and level beyond them."""

    knots: tuple[float, ...] = (0.0,)
    log_factors: tuple[float, ...] = (0.0,)

    def __post_init__(self) -> None:
        for name in ("knots", "log_factors"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(x, self.knots, self.log_factors))

    @property
    def varies(self) -> bool:
        return len(self.knots) > 1


@dataclass(frozen=True)
class Trend:
    """g(τ, μ) = `by_age`(τ) `by_mass`(μ), the typical error in dex. No error is taken to exceed `widest`."""

    by_age: Curve
    by_mass: Curve
    widest: float

    @classmethod
    def from_stored(cls, stored: dict[str, Any] | None) -> "Trend | None":
        return stored and cls(Curve(**stored["by_age"]), Curve(**stored["by_mass"]), stored["widest"])  # type: ignore[return-value]

    def __call__(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return self.by_age(log_age) * self.by_mass(log_mass)

    def width(self, ratio: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return np.minimum(ratio * self(log_age, log_mass), self.widest)

    def extremes(self, ratios: np.ndarray) -> np.ndarray:
        corners = np.array(self.by_age.knots)[:, None], np.array(self.by_mass.knots)
        return self.width(ratios[:, None, None], *corners).ravel()

    def __str__(self) -> str:
        parts = []
        for name, curve, other in (("age", self.by_age, self.by_mass), ("mass", self.by_mass, self.by_age)):
            if curve.varies:
                errors = np.exp(np.array(curve.log_factors) + np.median(other.log_factors))
                values = ", ".join(f"{error:.2g} at {x:.1f}" for error, x in zip(errors, curve.knots, strict=True))
                parts.append(f"by log {name} ({values})")
        return " and ".join(parts)


def _knots(values: np.ndarray, count: int) -> np.ndarray:
    """Half way between even and equally populated, so that no knot rests on a few clusters."""
    levels = np.linspace(0.005, 0.995, count)
    quantiles = np.quantile(values, levels)
    if not count or np.ptp(quantiles) < 0.1:
        return np.empty(0)
    return ((quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2).round(4)


def _hats(values: np.ndarray, knots: np.ndarray) -> list[np.ndarray]:
    """The first knot's is left out: the constant stands for it."""
    return [np.interp(values, knots, unit) for unit in np.eye(len(knots))[1:]]


def find_trend(log_age: np.ndarray, log_mass: np.ndarray, errors: np.ndarray) -> Trend | None:
    """Regress ln error on the measured position, with as many knots as the data earn."""
    if np.ptp(errors) == 0:
        return None
    count, widest = len(errors), float(errors.max())
    # Errors of zero are common, and must not pull the trend to minus infinity.
    log_errors = np.log(np.maximum(errors, np.median(errors[errors > 0]) / 8))

    best, least = None, math.inf
    for age_count, mass_count in product(_KNOT_COUNTS, repeat=2):
        if _CLUSTERS_PER_KNOT * (age_count + mass_count) > count:
            continue
        age_knots, mass_knots = _knots(log_age, age_count), _knots(log_mass, mass_count)
        basis = np.stack([np.ones(count), *_hats(log_age, age_knots), *_hats(log_mass, mass_knots)], axis=1)
        # The small ridge keeps a knot in a gap of the data from running away.
        ridge = 0.01 * np.diag(np.arange(basis.shape[1]) > 0)
        coefficients = np.linalg.solve(basis.T @ basis + ridge, basis.T @ log_errors)
        fitted = basis @ coefficients
        variance = np.var(log_errors - fitted) + _NEGLIGIBLE_SCATTER**2
        penalty = basis.shape[1] * math.log(count) + _CLEAR * (bool(age_count) + bool(mass_count))
        if (criterion := count * math.log(variance) + penalty) < least:
            best, least = (age_knots, mass_knots, coefficients.round(5), fitted.std()), criterion

    assert best is not None
    age_knots, mass_knots, coefficients, spread = best
    if spread < _LEAST_SPREAD:
        return None
    constant, in_age, in_mass = np.split(coefficients, [1, max(len(age_knots), 1)])
    by_age = Curve(tuple(age_knots) or (0.0,), tuple(constant + np.append(0, in_age)))
    by_mass = Curve(tuple(mass_knots) or (0.0,), tuple(np.append(0, in_mass)))
    return Trend(by_age, by_mass, widest)
