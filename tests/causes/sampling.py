"""Stochastic light: a few giants give much of a light cluster's flux, and their number is a matter of chance.

The catalogued magnitude holds all of this luck, since it is the light that arrives. The catalogued mass holds none of
it, as if the pipeline could tell a lucky cluster from a heavy one by its colours, as it tells a dusty one from a light
one. So the quoted errors stay true of measured less true mass, and it is the magnitude at a catalogued age and mass
that scatters. Fits of fully sampled models do worse: see `Pipeline.luck_in_mass`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

LN_FLUX_PER_MAGNITUDE = 0.4 * np.log(10)
# Stars drawn from the isochrones of `fading.PARSEC` give, at 30 Myr, a scatter of 1.7, 1.1, 0.58, 0.21 and 0.07 mag
# at 30, 10^2, 10^3, 10^4 and 10^5 M☉. From 3 to 30 Myr and 10^2 to 10^3 M☉, the skewness is 0.3 to 1 to the bright
# side. Older clusters scatter less and more evenly, which is left out here.
GAMMA_SHAPE = 16  # A skewness of 0.5.
GREATEST_WIDTH = 1.5  # In magnitudes.


def light_deviate(tail):
    """Return the deviate, of mean 0 and variance 1 and skewed upwards, that a share `tail` of all clusters exceeds."""
    return (gammainccinv(GAMMA_SHAPE, tail) - GAMMA_SHAPE) / np.sqrt(GAMMA_SHAPE)


@dataclass(frozen=True)
class Sampling:
    """Magnitudes scatter as a gamma distribution with its tail on the bright side, about the models' mean flux.

    The width falls as mass^−1/2, and levels off towards `GREATEST_WIDTH` below about 100 M☉.

    Args:
        scatter: the standard deviation at 10^3 M☉, in magnitudes.
    """

    scatter: float = 0.55

    def __post_init__(self):
        if not 0 < self.scatter <= GREATEST_WIDTH:
            raise ValueError(f"The scatter must be above 0 and at most {GREATEST_WIDTH} mag.")

    def width(self, log_mass):
        """Return the standard deviation of the magnitude, at each log birth mass of the bound stars."""
        least_precision = GREATEST_WIDTH**-2
        from_stars = (self.scatter**-2 - least_precision) * 10.0 ** (log_mass - 3)
        return (least_precision + from_stars) ** -0.5

    def brightening(self, log_mass, deviate):
        """Return how many magnitudes brighter than the mean flux each cluster is, from its `light_deviate`."""
        width = self.width(log_mass)
        return width * deviate - _gain_of_mean_flux(width)

    def greatest_brightening(self, lighter, heavier, deviate):
        """Return a bound on the brightening between two log masses, for any deviate up to the one given."""
        widest = self.width(lighter)
        narrowest = self.width(heavier)
        return np.maximum(widest * deviate, narrowest * deviate) - _gain_of_mean_flux(narrowest)


def _gain_of_mean_flux(width):
    """Return the magnitudes by which a scatter alone would brighten the mean flux, from the gamma's moments."""
    scale = LN_FLUX_PER_MAGNITUDE * width / np.sqrt(GAMMA_SHAPE)
    return -GAMMA_SHAPE * (np.log1p(-scale) + scale) / LN_FLUX_PER_MAGNITUDE
