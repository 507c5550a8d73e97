"""How bright clusters look."""

from dataclasses import dataclass

import numpy as np

# M_V of one M☉ born, from FSPS (Conroy, Gunn & White 2009), at solar metallicity with Chabrier's mass function.
FADING_LOG_AGES = np.linspace(6.0, 10.1, 42)
# fmt: off
FADING_MAGNITUDES = np.array([
    0.96, 0.88, 0.75, 0.50, 0.23, -0.02, -0.14, 0.17, 0.00, 0.23,
    0.90, 1.09, 1.40, 1.69, 1.85, 2.04, 2.13, 2.22, 2.37, 2.56,
    2.72, 2.89, 3.06, 3.23, 3.40, 3.56, 3.74, 3.93, 4.14, 4.34,
    4.55, 4.58, 4.92, 5.27, 5.51, 5.74, 5.96, 6.16, 6.41, 6.62,
    6.82, 7.02,
])
# fmt: on
CLEARING_LOG_AGE = 7.5  # Young clusters shed their extra dust on this time.


def model_magnitude(log_age):
    """Return the M_V of one M☉ born, at each log age, by the stellar models that the author uses."""
    return np.interp(log_age, FADING_LOG_AGES, FADING_MAGNITUDES)


@dataclass(frozen=True)
class Light:
    """V = M_V(age) − 2.5 log10(birth mass of the bound stars) + A_V + distance modulus, with an exponential A_V.

    Args:
        extinction: the mean A_V, in magnitudes.
        young_extinction: what is added to that mean at birth. It decays on a time of 32 Myr.
        curve_error: real clusters are brighter than the models by this many magnitudes at 10 Myr, and as much fainter
            at 1 Gyr, along a cosine in log age. Such a tilt is what harms the slope of the ages.
        distance_modulus: in magnitudes. With 0 the magnitudes are absolute.
    """

    extinction: float = 0.0
    young_extinction: float = 0.0
    curve_error: float = 0.0
    distance_modulus: float = 0.0

    def departure(self, log_age):
        """Return how many magnitudes fainter than the models a real cluster is, at each log age."""
        return -self.curve_error * np.cos(np.pi * (log_age - 7) / 2)

    def clear_magnitude(self, log_age, bound_log_mass):
        """Return V without dust, from the log age and the log of the birth mass of the stars still bound."""
        absolute = model_magnitude(log_age) + self.departure(log_age) - 2.5 * bound_log_mass
        return absolute + self.distance_modulus

    def draw_extinction(self, rng, log_age):
        """Return an A_V, in magnitudes, for each log age."""
        still_embedded = np.exp(-(10 ** (log_age - CLEARING_LOG_AGE)))
        mean = self.extinction + self.young_extinction * still_embedded
        return mean * rng.standard_exponential(len(log_age))
