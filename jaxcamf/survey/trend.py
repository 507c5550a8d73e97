"""How the size of a catalogue's errors changes with age and mass."""

import math
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

_KNOT_COUNTS = (0, 2, 3, 5, 8)
_CLUSTERS_PER_KNOT = 15
_CLEAR = 6.0
"""How much a trend must lower the Bayesian information criterion: odds of about 20 to 1."""
_LEAST_SPREAD = 0.02
_SURE_SPREAD = 0.1
"""In ln of the error. A trend weaker than the first changes no fit, and cuts alone imprint none beyond the second."""
_IMPRINTED_SHARE = 0.25
"""Of the errors' scatter. Cuts imprint a trend by letting in the clusters that scattered furthest, so it needs some."""
_NEGLIGIBLE_SCATTER = 0.05
_CONTINUED = 1.0
"""In dex past the lightest and the oldest clusters. Most that scatter in come from there, with the errors there."""
_WIDEST_CONTINUED = 0.7
_END = 0.4
"""In dex: the stretch at an end of the data whose slope is continued."""
_ODDS_OF_A_BEND = 0.25
"""That its slope is not the overall one. If so, it is expected to differ by as much as that slope itself."""


@dataclass(frozen=True)
class Curve:
    """A factor whose logarithm is linear between `knots`, and level beyond them."""

    knots: tuple[float, ...] = (0.0,)
    log_factors: tuple[float, ...] = (0.0,)

    def __post_init__(self) -> None:
        for name in ("knots", "log_factors"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """In float32 if `x` is."""
        return np.exp(np.interp(x, self.knots, self.log_factors), dtype=np.result_type(np.asarray(x), np.float32))

    @property
    def varies(self) -> bool:
        return len(self.knots) > 1

    def part(self, knots: slice) -> "Curve":
        return Curve(self.knots[knots], self.log_factors[knots])

    def overall_slope(self, x: np.ndarray) -> float:
        """Among the clusters at `x`. That of an end segment can run away."""
        return float(np.polyfit(x, np.log(self(x)), 1)[0])


@dataclass(frozen=True)
class Trend:
    """g(τ, μ) = `by_age`(τ) `by_mass`(μ), the typical error in dex. No error is taken to exceed `widest`.

    If it is `continued`, the first knot in mass lies below the data, which cannot confirm it. If it is
    `continued_in_age`, the last knot in age lies beyond them.
    """

    by_age: Curve
    by_mass: Curve
    widest: float
    continued: bool = False
    continued_in_age: bool = False

    @classmethod
    def from_stored(cls, stored: dict[str, Any] | None) -> "Trend | None":
        if stored is None:
            return None
        curves = Curve(**stored["by_age"]), Curve(**stored["by_mass"])
        return cls(*curves, stored["widest"], stored.get("continued", False), stored.get("continued_in_age", False))

    def stored(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not False}

    def levelled(self) -> "Trend":
        """Level past the data."""
        by_age = self.by_age.part(slice(-1)) if self.continued_in_age else self.by_age
        by_mass = self.by_mass.part(slice(1, None)) if self.continued else self.by_mass
        return Trend(by_age, by_mass, self.widest)

    def __call__(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return self.by_age(log_age) * self.by_mass(log_mass)

    def telling(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those values, with a single one in place of any that it does not depend on."""
        anywhere = np.zeros((), log_age.dtype)
        return log_age if self.by_age.varies else anywhere, log_mass if self.by_mass.varies else anywhere

    def width(self, ratio: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return self.width_by_mass(ratio * self.by_age(log_age), log_mass)

    def width_by_mass(self, scale: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """Of errors that are `scale` times `by_mass`."""
        width = scale * self.by_mass(log_mass)
        if self.continued:
            # An error that is already wide at the lightest clusters is a failed fit, which faintness does not widen.
            at_lightest = scale * self.by_mass(np.maximum(log_mass, self.by_mass.knots[1]))
            width = np.minimum(width, np.maximum(at_lightest, _WIDEST_CONTINUED))
        return np.minimum(width, self.widest)

    def extremes(self, ratios: np.ndarray) -> np.ndarray:
        corners = np.array(self.by_age.knots)[:, None], np.array(self.by_mass.knots)
        return self.width(ratios[:, None, None], *corners).ravel()

    def __str__(self) -> str:
        parts = []
        seen = self.levelled()
        for name, curve, other in (("age", seen.by_age, seen.by_mass), ("mass", seen.by_mass, seen.by_age)):
            if curve.varies:
                errors = np.exp(np.array(curve.log_factors) + np.median(other.log_factors))
                values = ", ".join(f"{error:.2g} at {x:.1f}" for error, x in zip(errors, curve.knots, strict=True))
                parts.append(f"by log {name} ({values})")
        return " and ".join(parts)


def _knots(values: np.ndarray, count: int) -> np.ndarray:
    """Half way between even and equally populated, so that no knot rests on a few clusters."""
    levels = np.linspace(0.005, 0.995, count)
    quantiles = np.quantile(values, levels)
    if np.ptp(quantiles) < 0.1:
        return np.empty(0)
    return ((quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2).round(4)


class _Regression(NamedTuple):
    by_age: Curve
    by_mass: Curve
    criterion: float
    spread: float
    scatter: float
    """Of ln error, about the trend."""


class _Basis(NamedTuple):
    """Knots along one axis, and the hat function of each but the first, for which the constant stands."""

    knots: np.ndarray
    hats: list[np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray, count: int) -> "_Basis":
        knots = _knots(values, count) if count else np.empty(0)
        return cls(knots, [np.interp(values, knots, unit) for unit in np.eye(len(knots))[1:]])


def _variance(values: np.ndarray, weights: np.ndarray) -> float:
    offsets = values - weights @ values / weights.sum()
    return float(weights @ offsets**2 / weights.sum())


def _regress(by_age: _Basis, by_mass: _Basis, log_errors: np.ndarray, weights: np.ndarray) -> _Regression:
    """The `weights` sum to the effective number of clusters."""
    age_knots = by_age.knots
    mass_knots = by_mass.knots
    basis = np.array([np.ones(len(weights)), *by_age.hats, *by_mass.hats]).T
    # The small ridge keeps a knot in a gap of the data from running away.
    ridge = 0.01 * np.diag(np.arange(basis.shape[1]) > 0)
    coefficients = np.linalg.solve((basis.T * weights) @ basis + ridge, basis.T @ (weights * log_errors))
    fitted = basis @ coefficients
    variance = _variance(log_errors - fitted, weights) + _NEGLIGIBLE_SCATTER**2
    effective = weights.sum()
    penalty = basis.shape[1] * math.log(effective) + _CLEAR * (bool(by_age.hats) + bool(by_mass.hats))
    constant, in_age, in_mass = np.split(coefficients.round(5), [1, max(len(age_knots), 1)])
    return _Regression(
        Curve(tuple(age_knots) or (0.0,), tuple(constant + np.append(0, in_age))),
        Curve(tuple(mass_knots) or (0.0,), tuple(np.append(0, in_mass))),
        float(effective * math.log(variance) + penalty),
        math.sqrt(_variance(fitted, weights)),
        math.sqrt(variance),
    )


def _slope_at_end(curve: Curve, x: np.ndarray, end: float, log_errors: np.ndarray, weights: np.ndarray) -> float:
    """What the clusters near that `end` show, drawn towards the overall slope as far as they are too few to tell.

    The `log_errors` are those at `x`, less any trend in the other quantity.
    """
    overall = curve.overall_slope(x)
    near = np.abs(x - end) < _END
    is_straight = len(curve.knots) == 2
    if is_straight or near.sum() < _CLUSTERS_PER_KNOT or not np.ptp(x[near]):
        return overall
    x, log_errors, weights = x[near], log_errors[near], weights[near]
    own, offset = np.polyfit(x, log_errors, 1, w=np.sqrt(weights))
    scatter = _variance(log_errors - own * x - offset, weights) + _NEGLIGIBLE_SCATTER**2
    uncertainty = scatter / (weights.sum() * _variance(x, weights))
    measured_share = overall**2 / (overall**2 + uncertainty)
    log_bayes_factor = (measured_share * (own - overall) ** 2 / uncertainty + math.log1p(-measured_share)) / 2
    chance_of_a_bend = expit(log_bayes_factor + math.log(_ODDS_OF_A_BEND))
    return float(overall + chance_of_a_bend * measured_share * (own - overall))


def _continued_to_lighter(trend: Trend, slope: float) -> Trend:
    curve = trend.by_mass
    knot = round(curve.knots[0] - _CONTINUED, 4)
    log_factor = round(curve.log_factors[0] - slope * _CONTINUED, 5)
    longer = Curve((knot, *curve.knots), (log_factor, *curve.log_factors))
    return replace(trend, by_mass=longer, widest=max(trend.widest, _WIDEST_CONTINUED), continued=True)


def _continued_to_older(trend: Trend, slope: float) -> Trend:
    """Only errors that grow: ones that shrank would ask for a finer grid, where they bring next to nothing in."""
    if slope <= 0:
        return trend
    curve = trend.by_age
    knot = round(curve.knots[-1] + _CONTINUED, 4)
    log_factor = round(curve.log_factors[-1] + slope * _CONTINUED, 5)
    longer = Curve((*curve.knots, knot), (*curve.log_factors, log_factor))
    return replace(trend, by_age=longer, widest=max(trend.widest, _WIDEST_CONTINUED), continued_in_age=True)


def find_trend(
    log_age: np.ndarray,
    log_mass: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray | None = None,
    continued: bool = False,
) -> Trend | None:
    """Regress ln error on the measured position, with as many knots as the data earn.

    Growth with age goes on past the oldest clusters. A trend with mass is `continued` below the lightest, if asked.
    """
    widest = float(errors.max())
    weights = np.ones(len(errors)) if weights is None else weights
    log_age, log_mass, errors, weights = (x[weights > 0] for x in (log_age, log_mass, errors, weights))
    if np.ptp(errors) == 0:
        return None
    weights = weights * weights.sum() / np.sum(weights**2)
    # Errors of zero are common, and must not pull the trend to minus infinity.
    log_errors = np.log(np.maximum(errors, np.median(errors[errors > 0]) / 8))
    earned = [x for x in product(_KNOT_COUNTS, repeat=2) if _CLUSTERS_PER_KNOT * sum(x) <= len(errors)]
    counts = {count for pair in earned for count in pair}
    by_age = {count: _Basis.of(log_age, count) for count in counts}
    by_mass = {count: _Basis.of(log_mass, count) for count in counts}
    regressions = (_regress(by_age[first], by_mass[second], log_errors, weights) for first, second in earned)
    best = min(regressions, key=lambda regression: regression.criterion)
    if best.spread < np.clip(_IMPRINTED_SHARE * best.scatter, _LEAST_SPREAD, _SURE_SPREAD):
        return None
    by_age_alone = log_errors - np.log(best.by_mass(log_mass))
    by_mass_alone = log_errors - np.log(best.by_age(log_age))
    trend = Trend(best.by_age, best.by_mass, widest)
    if best.by_age.varies:
        slope = _slope_at_end(best.by_age, log_age, log_age.max(), by_age_alone, weights)
        trend = _continued_to_older(trend, slope)
    if continued and best.by_mass.varies:
        slope = _slope_at_end(best.by_mass, log_mass, log_mass.min(), by_mass_alone, weights)
        trend = _continued_to_lighter(trend, slope)
    return trend
