"""How bright clusters look."""

from dataclasses import dataclass

import numpy as np

from tests.causes.fading import FSPS, PARSEC, FadingCurve
from tests.causes.sampling import Sampling, light_deviate

CLEARING_LOG_AGE = 7.5  # Young clusters shed their extra dust on this time.


def model_magnitude(log_age):
    """Return the M_V of one M☉ born, at each log age, by FSPS: what a fit assumes if it is given no magnitudes."""
    return FSPS.magnitude(log_age)


@dataclass(frozen=True)
class Light:
    """V = M_V(age) − 2.5 log10(birth mass of the bound stars) − brightening + A_V + distance modulus.

    Args:
        extinction: the mean A_V, in magnitudes.
        young_extinction: what is added to that mean at birth. It decays on a time of 32 Myr.
        curve_error: real clusters are brighter than the models by this many magnitudes at 10 Myr, and as much fainter
            at 1 Gyr, along a cosine in log age. Such a tilt is what harms the slope of the ages.
        distance_modulus: in magnitudes. With 0 the magnitudes are absolute.
        curve: the stellar models, which give the true light and which the author fits.
        dust_scatter: A_V is log-normal about its mean, with this standard deviation in dex. With None it is
            exponential.
        sampling: the stochastic brightening, or None. Its module says what the table then holds.
    """

    extinction: float = 0.0
    young_extinction: float = 0.0
    curve_error: float = 0.0
    distance_modulus: float = 0.0
    curve: FadingCurve = PARSEC
    dust_scatter: float | None = None
    sampling: Sampling | None = None

    def departure(self, log_age):
        """Return how many magnitudes fainter than the models a real cluster is, at each log age."""
        return -self.curve_error * np.cos(np.pi * (log_age - 7) / 2)

    def clear_magnitude(self, log_age, bound_log_mass):
        """Return V of the mean flux without dust, from the log age and the log birth mass of the stars still bound."""
        absolute = self.curve.magnitude(log_age) + self.departure(log_age) - 2.5 * bound_log_mass
        return absolute + self.distance_modulus

    def brightening(self, bound_log_mass, tail):
        """Return the magnitudes gained by the luck of a cluster's stars, if a share `tail` of all are luckier."""
        if self.sampling is None:
            return np.zeros_like(bound_log_mass)
        return self.sampling.brightening(bound_log_mass, light_deviate(tail))

    def draw_extinction(self, rng, log_age):
        """Return an A_V, in magnitudes, for each log age."""
        still_embedded = np.exp(-(10 ** (log_age - CLEARING_LOG_AGE)))
        mean = self.extinction + self.young_extinction * still_embedded
        if self.dust_scatter is None:
            return mean * rng.standard_exponential(len(log_age))
        ln_scatter = np.log(10) * self.dust_scatter
        return mean * rng.lognormal(-(ln_scatter**2) / 2, ln_scatter, len(log_age))
