"""How clusters fade: the mass that goes with a given brightness, at each age."""

from dataclasses import dataclass

import numpy as np

DEX_PER_MAGNITUDE = 0.4

# M_V of one M☉ born, from FSPS (Conroy, Gunn & White 2009), at solar metallicity with Chabrier's mass function.
FADING_LOG_AGES = tuple(round(6 + step / 10, 1) for step in range(42))
# fmt: off
FADING_MAGNITUDES = (
    0.96, 0.88, 0.75, 0.50, 0.23, -0.02, -0.14, 0.17, 0.00, 0.23,
    0.90, 1.09, 1.40, 1.69, 1.85, 2.04, 2.13, 2.22, 2.37, 2.56,
    2.72, 2.89, 3.06, 3.23, 3.40, 3.56, 3.74, 3.93, 4.14, 4.34,
    4.55, 4.58, 4.92, 5.27, 5.51, 5.74, 5.96, 6.16, 6.41, 6.62,
    6.82, 7.02,
)
# fmt: on

_KNOTS = np.arange(118, 213) / 20
_ZERO_AT = 7.0
_SMOOTHING = 0.05
"""In dex of age. The grid of true ages could not follow a curve with finer structure."""
_FEWEST_IN_MEDIAN = 40


@dataclass(frozen=True)
class MassToLight:
    """Q(τ): log10 of the mass at a fixed brightness, less that at 10 Myr. It is level beyond its ends.

    Args:
        log_ages: increasing, in log10 years.
        log_ratios: Q at each, in dex.
    """

    log_ages: tuple[float, ...]
    log_ratios: tuple[float, ...]

    def __call__(self, log_age: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(log_age, self.log_ages, self.log_ratios))

    @classmethod
    def _through(cls, at_knots: np.ndarray) -> "MassToLight":
        at_knots = at_knots - np.interp(_ZERO_AT, _KNOTS, at_knots)
        return cls(tuple(_KNOTS.tolist()), tuple(at_knots.round(4).tolist()))

    @classmethod
    def built_in(cls) -> "MassToLight":
        """That of the built-in fading curve, smoothed."""
        magnitudes = np.interp(_KNOTS, FADING_LOG_AGES, FADING_MAGNITUDES)
        return cls._through(_smoothed(DEX_PER_MAGNITUDE * magnitudes))

    def adjusted_to(self, log_age: np.ndarray, log_ratio: np.ndarray) -> "MassToLight":
        """This curve plus a running median of what it leaves. Where there are no clusters it keeps its shape.

        Args:
            log_age: of each cluster, in log10 years.
            log_ratio: its log mass plus 0.4 times its magnitude, in dex, with any zero point.
        """
        residual = log_ratio - self(log_age)
        fewest = min(_FEWEST_IN_MEDIAN, len(log_age))
        medians = []
        for knot in _KNOTS:
            distance = np.abs(log_age - knot)
            reach = max(np.partition(distance, fewest - 1)[fewest - 1], _SMOOTHING)
            near = distance <= reach + 1e-6
            medians.append((np.median(log_age[near]), np.median(residual[near])))
        # Each median belongs at its clusters' age, which at the ends and in gaps is not the knot's.
        ages, values = np.transpose(medians)
        distinct, which = np.unique(ages.round(6), return_inverse=True)
        means = np.bincount(which, values) / np.bincount(which)
        return self._through(self(_KNOTS) + _smoothed(np.interp(_KNOTS, distinct, means)))

    def extremes(self, youngest: np.ndarray | float, oldest: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest Q between those log ages, in dex."""
        between = np.clip(self.log_ages, np.asarray(youngest)[..., None], np.asarray(oldest)[..., None])
        values = self(between)
        return values.min(axis=-1), values.max(axis=-1)

    def carried_error(self, log_age: np.ndarray, age_error: np.ndarray | float) -> np.ndarray:
        """The error in log mass, in dex, that an `age_error` in dex brings with it at `log_age`."""
        return np.abs(self(log_age + age_error) - self(log_age - age_error)) / 2


def _smoothed(at_knots: np.ndarray) -> np.ndarray:
    weights = np.exp(-0.5 * ((_KNOTS[:, None] - _KNOTS) / _SMOOTHING) ** 2)
    return weights @ at_knots / weights.sum(axis=1)
