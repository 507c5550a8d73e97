"""How clusters fade: the mass that goes with a given brightness, at each age."""

from dataclasses import dataclass

import numpy as np

DEX_PER_MAGNITUDE = 0.4
LEAST_MASS_ERROR = 0.05
"""In dex. Quoted errors often leave nothing once the age's part is taken out."""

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

KNOTS = np.arange(118, 213) / 20
"""The log ages at which curves are tabulated."""
ZERO_AT = 7.0
_SMOOTHING = 0.05
"""In dex of age. The grid of true ages could not follow a curve with finer structure."""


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
    def through(cls, at_knots: np.ndarray) -> "MassToLight":
        """From its values at the `KNOTS`, with any zero point."""
        at_knots = at_knots - np.interp(ZERO_AT, KNOTS, at_knots)
        return cls(tuple(KNOTS.tolist()), tuple(at_knots.round(4).tolist()))

    @classmethod
    def of_fading(cls, magnitudes: np.ndarray) -> "MassToLight":
        """That of a fading curve, which is given at the `KNOTS`, smoothed."""
        return cls.through(_smoothed(DEX_PER_MAGNITUDE * magnitudes))

    @classmethod
    def built_in(cls) -> "MassToLight":
        return cls.of_fading(np.interp(KNOTS, FADING_LOG_AGES, FADING_MAGNITUDES))

    def extremes(self, youngest: np.ndarray | float, oldest: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest Q between those log ages, in dex."""
        between = np.clip(self.log_ages, np.asarray(youngest)[..., None], np.asarray(oldest)[..., None])
        values = self(between)
        return values.min(axis=-1), values.max(axis=-1)

    def carried_error(self, log_age: np.ndarray, age_error: np.ndarray | float) -> np.ndarray:
        """The error in log mass, in dex, that an `age_error` in dex brings with it at `log_age`."""
        return np.abs(self(log_age + age_error) - self(log_age - age_error)) / 2

    def remaining_error(self, log_age: np.ndarray, age_error: np.ndarray, mass_error: np.ndarray) -> np.ndarray:
        """What the age's error leaves of a quoted error in log mass, with a floor. All are in dex."""
        carried = self.carried_error(log_age, age_error)
        left = np.sqrt(np.maximum(mass_error**2 - carried**2, 0))
        return np.maximum(left, np.minimum(np.maximum(mass_error, carried), LEAST_MASS_ERROR))


def _smoothed(at_knots: np.ndarray) -> np.ndarray:
    weights = np.exp(-0.5 * ((KNOTS[:, None] - KNOTS) / _SMOOTHING) ** 2)
    return weights @ at_knots / weights.sum(axis=1)
