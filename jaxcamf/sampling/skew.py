"""A map of each coordinate that takes the skew out of its distribution.

A parameter that the data bound on one side has a skewed posterior, and a default fit has half a dozen. A mixture would
need a component for each combination of their tails. With z = (y − centre)/scale, the map is the hyperbola

    x = y + scale × lean × (√(1 + z²) − 1),

whose slope runs from 1 − lean to 1 + lean. A lean of 0 leaves the coordinate as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

_TAIL = 0.03
_TAIL_SCORE = 1.881
"""The share beyond each of the two quantiles that measure the skew, and their place in a standard normal."""
_MOST_LEAN = 0.7
_FEW_POINTS = 200
"""With so many effective ones, half of the skew that they show is taken for noise."""


class Skew(NamedTuple):
    """The coordinates are along the last axis of each array, and of the points."""

    centre: Any
    scale: Any
    lean: Any

    @classmethod
    def none(cls, dim: int) -> "Skew":
        return cls(np.zeros(dim), np.ones(dim), np.zeros(dim))

    @classmethod
    def of(cls, points: np.ndarray, weights: np.ndarray, effective_size: float) -> "Skew":
        """The one under which a Gaussian has three quantiles of the points; or none, if that fits them no worse."""
        levels = [_TAIL, 0.5, 1 - _TAIL]
        low, centre, high = np.quantile(points, levels, axis=0, weights=weights, method="inverted_cdf")
        scale = np.maximum(high - low, 1e-9) / (2 * _TAIL_SCORE)
        lean = (high + low - 2 * centre) / (2 * scale * (math.hypot(1, _TAIL_SCORE) - 1))
        lean *= effective_size / (effective_size + _FEW_POINTS)
        skew = cls(centre, scale, np.clip(lean, -_MOST_LEAN, _MOST_LEAN))
        # It can bend a thin ridge that was straight.
        none = cls.none(len(centre))
        return skew if skew._gaussian_fit(points, weights) > none._gaussian_fit(points, weights) else none

    def _gaussian_fit(self, points: np.ndarray, weights: np.ndarray) -> float:
        """The mean ln L of the points under the best skewed Gaussian, up to a constant."""
        even, log_slope = self.removed(points)
        covariance = np.atleast_2d(np.cov(even.T, aweights=weights, ddof=0))
        return np.average(log_slope, weights=weights) - np.linalg.slogdet(covariance)[1] / 2

    def applied(self, y: Any, xp: Any = np) -> Any:
        """x."""
        z = (y - self.centre) / self.scale
        return y + self.scale * self.lean * (xp.sqrt(1 + z * z) - 1)

    def removed(self, x: Any, xp: Any = np) -> tuple[Any, Any]:
        """y, and ln |∂y/∂x|."""
        shifted = (x - self.centre) / self.scale + self.lean
        level = 1 - self.lean**2
        root = xp.sqrt(shifted * shifted + level)
        z = (shifted - self.lean * root) / level
        slopes = (1 - self.lean * shifted / root) / level
        return self.centre + self.scale * z, xp.sum(xp.log(slopes), axis=-1)
