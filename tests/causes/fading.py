"""How a stellar population fades, by two sets of stellar models."""

from dataclasses import dataclass, field

import numpy as np

FADING_LOG_AGES = np.linspace(6.0, 10.1, 42)


@dataclass(frozen=True)
class FadingCurve:
    """The M_V of one M☉ born, with a fully sampled mass function.

    Args:
        name: of the stellar models.
        magnitudes: at `FADING_LOG_AGES`. The curve is straight between them, and level beyond.
    """

    name: str
    magnitudes: tuple[float, ...] = field(repr=False)

    def magnitude(self, log_age):
        """Return the M_V of one M☉ born, at each log age."""
        return np.interp(log_age, FADING_LOG_AGES, self.magnitudes)


# fmt: off
# The light of PARSEC isochrones (Bressan et al. 2012) at Z = 0.014, summed over Kroupa's (2001) mass function from
# 0.08 to 120 M☉. HST's F555W stands for V. The magnitudes were smoothed with a Gaussian of 0.075 dex in age.
PARSEC = FadingCurve("PARSEC", (
    0.78, 0.71, 0.57, 0.32, 0.01, -0.14, -0.16, -0.10, 0.34, 0.85,
    1.00, 1.19, 1.49, 1.77, 1.90, 2.01, 2.15, 2.29, 2.45, 2.63,
    2.81, 2.99, 3.17, 3.34, 3.50, 3.65, 3.81, 3.99, 4.18, 4.38,
    4.59, 4.80, 5.02, 5.31, 5.57, 5.80, 6.03, 6.27, 6.51, 6.73,
    6.93, 7.13,
))
# From FSPS (Conroy, Gunn & White 2009), at solar metallicity with Chabrier's mass function.
FSPS = FadingCurve("FSPS", (
    0.96, 0.88, 0.75, 0.50, 0.23, -0.02, -0.14, 0.17, 0.00, 0.23,
    0.90, 1.09, 1.40, 1.69, 1.85, 2.04, 2.13, 2.22, 2.37, 2.56,
    2.72, 2.89, 3.06, 3.23, 3.40, 3.56, 3.74, 3.93, 4.14, 4.34,
    4.55, 4.58, 4.92, 5.27, 5.51, 5.74, 5.96, 6.16, 6.41, 6.62,
    6.82, 7.02,
))
# fmt: on
