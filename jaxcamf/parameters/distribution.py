"""A prior of any shape, from a NumPyro distribution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

_EVEN_POINTS = 64
_QUANTILES = 0.5 + 0.5 * np.tanh(np.linspace(-6, 6, 192))
"""They crowd into the tails, where ln of the density changes fastest."""
_REFINEMENTS = 4
_INSET = 1e-6
"""Of the range. At the very end of its support a density may be 0, or infinite."""
_DEEPEST = -1e4


@dataclass(frozen=True)
class Distribution:
    """A density on a range, as a table that a result can store. It is `exact` until then.

    Attributes:
        name: of the distribution's class.
        points: in increasing order, from one end of the range to the other.
        log_densities: at each of them.
        exact: whatever has a `log_prob`.
    """

    name: str
    points: tuple[float, ...]
    log_densities: tuple[float, ...]
    exact: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, exact: Any, low: float, high: float) -> "Distribution":
        import jax

        def at(points: np.ndarray) -> "Distribution":
            # Rounded, they are the same on any processor, as a checkpoint needs.
            points = np.unique(np.round(points, 9))
            with jax.enable_x64(True):
                found = np.asarray(exact.log_prob(_inside(points, low, high, np)), float)
            found = np.round(np.maximum(np.nan_to_num(found, nan=_DEEPEST), _DEEPEST), 6)
            return cls(type(exact).__name__, tuple(points.tolist()), tuple(found.tolist()), exact)

        table = at(np.linspace(low, high, 64 * _EVEN_POINTS))
        for _ in range(_REFINEMENTS):
            table = at(np.append(np.linspace(low, high, _EVEN_POINTS), table.ppf(_QUANTILES)))
        return table

    def log_height(self, values: Any, xp: Any) -> Any:
        """ln of the density."""
        if self.exact is None:
            return xp.interp(values, np.array(self.points), np.array(self.log_densities))
        return self.exact.log_prob(_inside(values, self.points[0], self.points[-1], xp))

    def _cumulative(self) -> tuple[np.ndarray, float]:
        """The probability below each point, and ln of the whole."""
        peak = max(self.log_densities)
        heights = np.exp(np.array(self.log_densities) - peak)
        below = np.append(0, np.cumsum(np.diff(self.points) * (heights[1:] + heights[:-1]) / 2))
        return below / below[-1], peak + float(np.log(below[-1]))

    @property
    def log_mass(self) -> float:
        return self._cumulative()[1]

    @property
    def half_interval(self) -> float:
        """Of the central 68%."""
        return float(np.ptp(self.ppf([0.1587, 0.8413])) / 2)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.points, self._cumulative()[0])

    def ppf(self, shares: Any, xp: Any = np) -> Any:
        return xp.interp(shares, self._cumulative()[0], np.array(self.points))


def _inside(values: Any, low: float, high: float, xp: Any) -> Any:
    inset = _INSET * (high - low)
    return xp.clip(values, low + inset, high - inset)
