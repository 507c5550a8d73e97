"""Whether the masses of a catalogue that is limited in brightness follow from that brightness.

If they do, a wrong age moves a cluster along the limit, and the catalogue's lower edge stays sharp. If their errors are
independent of those of the ages, both blur it.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from jaxcamf.survey.light import DEX_PER_MAGNITUDE
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit
from jaxcamf.survey.selection.base import Columns

_REACH = 1.0
"""In dex above the limit: as far as the mass function is taken to be a power law."""
_RATES = np.log(10) * np.array([0.4, 0.7, 1.0, 1.3, 1.7])[:, None, None]
"""Of its fall, per dex."""
_SHIFTS = np.linspace(-0.15, 0.15, 11)[:, None]
"""In dex: how far off the limit may be."""
_STRAY_DENSITY = 1e-3
_MOST_CLUSTERS = 2000
_DECISIVE = 3.0
"""In ln L. Nearly all such catalogues come from fits to the light, so it takes odds of 20 to 1 to say otherwise."""


def _blurred(above: np.ndarray, width: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """exp(−rate × x) for x > 0, convolved with a Gaussian: its value at `above`, and its integral up to there."""
    value = np.exp(rate * (rate * width**2 / 2 - above) + log_ndtr(above / width - rate * width))
    return np.array([value, (ndtr(above / width) - value) / rate])


def _best_fit(above: np.ndarray, least: np.ndarray, width: np.ndarray, dust: float) -> float:
    """ln L of clusters `above` the limit without dust, which would have been cut below `least`. All are in dex."""

    def found(place: np.ndarray | float) -> np.ndarray:
        place = place - _SHIFTS
        hidden = _blurred(place, width, _RATES + 1 / dust) if dust else 0.0
        return _blurred(place, width, _RATES) - hidden

    total = np.maximum(found(_REACH)[1] - found(least)[1], 1e-12)
    return float(np.log(np.maximum(found(above)[0], 0) / total + _STRAY_DENSITY).sum(axis=-1).max())


def masses_follow_light(
    limit: AbsoluteMagnitudeLimit, clusters: Columns, faintest: np.ndarray | float, least_mass: np.ndarray | float
) -> bool:
    """Unless the edge is as blurred as independent errors would make it.

    Args:
        limit: its dust and its fading curve are used, for masses at birth and for present ones.
        clusters: their ages, masses and quoted errors.
        faintest: each one's limit, in absolute magnitudes.
        least_mass: the log mass below which any other limit would have cut each.
    """
    log_age, age_error, mass_error = (clusters[name] for name in ("log_age", "log_age_error", "log_mass_error"))
    if not age_error.any():
        return False
    curve = limit.fading_curve
    along = curve.remaining_error(log_age, age_error, mass_error)
    independent = np.hypot(mass_error, curve.carried_error(log_age, age_error))
    each = [limit, limit.for_present_masses()]
    above = np.array([DEX_PER_MAGNITUDE * (faintest - x.magnitude(log_age, clusters["log_mass"])) for x in each])
    least = above - (clusters["log_mass"] - least_mass)
    rows = np.flatnonzero(above.max(axis=0) < _REACH)
    rows = rows[:: len(rows) // _MOST_CLUSTERS + 1]

    def best(widths: np.ndarray) -> float:
        widths = np.maximum(widths[rows], 0.01)
        dust = DEX_PER_MAGNITUDE * limit.extinction
        return max(_best_fit(*place, widths, dust) for place in zip(above[:, rows], least[:, rows], strict=True))

    return best(independent) < best(along) + _DECISIVE
