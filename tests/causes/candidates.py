"""Draw the clusters that might be published, without the millions that cannot be.

Births are a Poisson process. Each cluster also has a uniform `luck`, and survives and is found if that is below its
chance; and a normal deviate, which sets its mass error. In a small cell of age and birth mass, the best case says what
luck and what deviate a cluster needs at the least. Only those are drawn, at their own rate. No cluster that could
reach the table is left out, however far below the limit it lies, and the best case decides no cluster's fate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from tests.causes.population import (
    DISSOLVED,
    GREATEST_LOG_MASS,
    OLDEST_LOG_AGE,
    YOUNGEST_LOG_AGE,
    draw_power_law,
    power_law_integral,
)

# These include the knots of the fading curve, so that a cell is brightest at one of its ends.
AGE_EDGES = np.linspace(YOUNGEST_LOG_AGE, OLDEST_LOG_AGE, 62)
MASS_SLICES = 100
MAGNITUDE_MARGIN = 0.05  # For the bend of the curve's error within a cell.


@dataclass(frozen=True)
class Cells:
    """Cells of log age and log birth mass. Every field has one value for each cell.

    Args:
        younger: the lower edge in log age.
        older: the upper edge.
        lighter: the lower edge in log birth mass.
        heavier: the upper edge.
        best_chance: no cluster in the cell is likelier to be born under the cutoff, survive and be found.
        needed_tail: a mass deviate must be in this upper share of all, to have a hope of passing the author's cut.
        expected: the number of candidates, if dN/dM dt = M^alpha per M☉ and Myr at 10 Myr.
    """

    younger: np.ndarray
    older: np.ndarray
    lighter: np.ndarray
    heavier: np.ndarray
    best_chance: np.ndarray
    needed_tail: np.ndarray
    expected: np.ndarray


def lay_cells(causes, burst_edges, burst_factors):
    """Return the `Cells` of some `Causes`, with a factor on the rate between each pair of log ages in `burst_edges`."""
    age_edges = np.union1d(AGE_EDGES, np.clip(burst_edges, YOUNGEST_LOG_AGE, OLDEST_LOG_AGE))
    mass_edges = np.linspace(np.log10(causes.births.lower_mass), GREATEST_LOG_MASS, MASS_SLICES + 1)
    age_slice, mass_slice = np.indices((len(age_edges) - 1, MASS_SLICES)).reshape(2, -1)
    younger = age_edges[age_slice]
    older = age_edges[age_slice + 1]
    lighter = mass_edges[mass_slice]
    heavier = mass_edges[mass_slice + 1]

    burst = np.searchsorted(burst_edges, younger, side="right") - 1
    duration = burst_factors[burst] * causes.formation.duration(younger, older)
    births = duration * power_law_integral(causes.births.alpha, lighter, heavier)
    best_chance = _best_chance(causes, younger, older, lighter, heavier)
    needed_tail = _needed_tail(causes, younger, older, lighter, heavier)
    return Cells(younger, older, lighter, heavier, best_chance, needed_tail, births * best_chance * needed_tail)


def draw_candidates(rng, causes, cells, scale):
    """Return the `log_age`, `log_birth_mass`, `luck` and `mass_deviate` of about `scale` × `cells.expected` births."""
    counts = rng.poisson(scale * cells.expected)
    cell = np.repeat(np.arange(len(counts)), counts)
    tail = cells.needed_tail[cell] * (1 - rng.random(len(cell)))
    return {
        "log_age": draw_power_law(rng, causes.formation.slope, cells.younger[cell], cells.older[cell]),
        "log_birth_mass": draw_power_law(rng, causes.births.alpha, cells.lighter[cell], cells.heavier[cell]),
        "luck": cells.best_chance[cell] * rng.random(len(cell)),
        "mass_deviate": -ndtri(tail),
    }


def _best_chance(causes, younger, older, lighter, heavier):
    bound = causes.loss.bound_log_mass(heavier, younger)
    brightest = np.minimum(causes.light.clear_magnitude(younger, bound), causes.light.clear_magnitude(older, bound))
    best = {
        "log_age": younger,
        "log_mass": causes.present_log_mass(heavier, younger),
        "magnitude": brightest - MAGNITUDE_MARGIN,
        "background": -1.0,
    }
    chance = causes.births.taper(lighter) * causes.loss.survival(younger) * causes.detection.chance(best)
    possible = (bound > DISSOLVED) & (best["magnitude"] <= causes.cuts.magnitude)
    return np.where(possible, chance, 0)


def _needed_tail(causes, younger, older, lighter, heavier):
    if causes.pipeline.photometric:
        # A wrong age can lift the mass whatever the deviate.
        return np.ones_like(younger)
    errors = causes.pipeline.mass
    heaviest = causes.present_log_mass(heavier, younger)
    lightest = causes.present_log_mass(lighter, older)
    corners = [errors.typical(log_age, log_mass) for log_age in (younger, older) for log_mass in (lightest, heaviest)]
    widest = errors.greatest_factor * np.max(corners, axis=0)
    shortfall = causes.cuts.least_log_mass - errors.step / 2 - heaviest
    needed_deviate = np.divide(shortfall, widest, out=np.full_like(widest, np.inf), where=widest > 0)
    return np.where(shortfall > 0, ndtr(-needed_deviate), 1)
