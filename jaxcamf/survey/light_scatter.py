"""How the light of clusters scatters at one measured age and mass.

A cluster's threshold is the log mass at which it would be as faint as the survey's limit: μ + 0.4 (mag − limit). It is
seen if it is heavier than that. Thresholds are a Gaussian, from errors and the luck of its stars, plus an exponential,
from dust.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

_NARROWEST = 0.01
"""In dex, of the Gaussian. The selection integral has cells of this size."""
_MOST_DUST = 0.8
"""In dex, or 2 mag, of the exponential's mean. A catalogue cannot tell how many clusters much more would hide."""
_REFERENCE_LOG_MASS = 3.0
_BISECTIONS = 30


class LightScatter(NamedTuple):
    """The distribution of the thresholds. Its fields broadcast against each other, and are in dex or ln dex.

    Attributes:
        centre: of the Gaussian, for heavy clusters.
        log_dust: ln of the exponential's mean, before that levels off towards 2 mag.
        log_width: ln of the Gaussian's deviation, for heavy clusters.
        log_luck: ln of the deviation that few stars add at 10³ M☉. Its variance goes as 1/m.
        log_most_luck: ln of the deviation at which that levels off.
        dimming: how far the centre moves for each dex² of that variance, since most clusters lack a rare bright star.
    """

    centre: np.ndarray
    log_dust: np.ndarray
    log_width: np.ndarray
    log_luck: np.ndarray
    log_most_luck: np.ndarray
    dimming: np.ndarray

    def log_density(self, threshold: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of the density per dex at a `threshold`; and its gradient, with the fields along a new first axis."""
        at = _Place(self, threshold, log_mass)
        gradient = at.gradient(at.mills - at.ratio, at.ratio - at.score - at.mills)
        gradient[self._fields.index("log_dust")] -= at.dust_rising
        return at.log_tail - np.log(at.dust), gradient

    def log_share(self, threshold: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise, of the share of the clusters whose thresholds are lower."""
        at = _Place(self, threshold, log_mass)
        log_share = at.log_share
        tail = np.exp(at.log_tail - log_share)
        return log_share, at.gradient(at.ratio * tail, tail * (at.score + at.mills - at.ratio))

    def share(self, threshold: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """Of the clusters of `log_mass`, those whose thresholds are lower than this one."""
        return np.exp(_Place(self, threshold, log_mass).log_share)

    def width(self, log_mass: np.ndarray) -> np.ndarray:
        """The Gaussian's whole deviation at that mass, in dex."""
        return _Place(self, self.centre, log_mass).width

    def with_dust_up_to(self, most: float) -> "LightScatter":
        """With the exponential's mean no greater than `most`, in dex."""
        return self._replace(log_dust=np.minimum(self.log_dust, -np.log(1 / most - 1 / _MOST_DUST)))

    def log_mass_at(self, share: float) -> np.ndarray:
        """That at which this `share` of the clusters are seen."""
        low = self.centre - 2.0
        high = self.centre + 6.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_enough = self.share(middle, middle) > share
            low = np.where(is_enough, low, middle)
            high = np.where(is_enough, middle, high)
        return high


class _Place:
    """What the density and the share have in common, at some thresholds and masses."""

    def __init__(self, scatter: LightScatter, threshold: np.ndarray, log_mass: np.ndarray) -> None:
        self.dimming = scatter.dimming
        unlevelled = np.exp(2 * scatter.log_luck) * 10.0 ** (_REFERENCE_LOG_MASS - log_mass)
        self.rising = 1 / (1 + unlevelled * np.exp(-2 * scatter.log_most_luck))
        self.luck_variance = unlevelled * self.rising
        self.own_variance = np.exp(2 * scatter.log_width)
        self.width = np.sqrt(self.own_variance + self.luck_variance + _NARROWEST**2)
        self.score = (threshold - scatter.centre - self.dimming * self.luck_variance) / self.width
        self.dust = 1 / (np.exp(-scatter.log_dust) + 1 / _MOST_DUST)
        self.dust_rising = 1 - self.dust / _MOST_DUST
        self.ratio = self.width / self.dust
        self.log_normal = log_ndtr(self.score - self.ratio)
        # This is the share that would be seen but for its dust.
        self.log_tail = self.ratio * (self.ratio / 2 - self.score) + self.log_normal

    @property
    def mills(self) -> np.ndarray:
        return np.exp(-0.5 * (self.score - self.ratio) ** 2 - self.log_normal) / np.sqrt(2 * np.pi)

    @property
    def log_share(self) -> np.ndarray:
        without_dust = log_ndtr(self.score)
        return without_dust + np.log(-np.expm1(np.minimum(self.log_tail - without_dust, -1e-12)))

    def gradient(self, by_score: np.ndarray, by_ratio: np.ndarray) -> np.ndarray:
        """By field of the scatter, of a function that has these derivatives."""
        by_centre = -by_score / self.width
        by_variance = (by_ratio * self.ratio - by_score * self.score) / (2 * self.width**2)
        by_log_luck = 2 * self.luck_variance * (by_variance + by_centre * self.dimming)
        return np.array(
            [
                by_centre,
                -by_ratio * self.ratio * self.dust_rising,
                2 * self.own_variance * by_variance,
                by_log_luck * self.rising,
                by_log_luck * (1 - self.rising),
                by_centre * self.luck_variance,
            ]
        )
