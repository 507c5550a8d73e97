"""Draw the clusters that might be published, without the millions that cannot be.

Births are a Poisson process. Each cluster also has a uniform `luck`, and survives and is found if that is below its
chance; a normal deviate, which sets its mass error; and a uniform `light_tail`, the share of its like that outshine it.
In a small cell of age, birth mass and light tail, the best case says what luck and what deviate a cluster needs at the
least. Only those are drawn, at their own rate. No cluster that could reach the table is left out, however far below
the limit it lies, and the best case decides no cluster's fate.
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
from tests.causes.sampling import light_deviate

# These include the knots of the fading curve, so that a cell is brightest at one of its ends.
AGE_EDGES = np.linspace(YOUNGEST_LOG_AGE, OLDEST_LOG_AGE, 62)
MASS_SLICES = 100
# Stochastic light ends at a chance of one in 10^9, which costs less than 0.1% of the mean flux.
LIGHT_TAIL_EDGES = np.logspace(-9, 0, 19)
MAGNITUDE_MARGIN = 0.05  # For the bend of the curve's error within a cell.


@dataclass(frozen=True)
class Cells:
    """Cells of log age, log birth mass and light tail. Every field has one value for each cell.

    Args:
        younger: the lower edge in log age.
        older: the upper edge.
        lighter: the lower edge in log birth mass.
        heavier: the upper edge.
        brighter_tail: the lower edge in light tail.
        fainter_tail: the upper edge.
        best_chance: no cluster in the cell is likelier to be born under the cutoff, survive and be found.
        needed_tail: a mass deviate must be in this upper share of all, to have a hope of passing the author's cut.
        expected: the number of candidates, if dN/dM dt = M^alpha per M☉ and Myr at 10 Myr.
    """

    younger: np.ndarray
    older: np.ndarray
    lighter: np.ndarray
    heavier: np.ndarray
    brighter_tail: np.ndarray
    fainter_tail: np.ndarray
    best_chance: np.ndarray
    needed_tail: np.ndarray
    expected: np.ndarray


def lay_cells(causes, burst_edges, burst_factors):
    """Return the `Cells` of some `Causes`, with a factor on the rate between each pair of log ages in `burst_edges`."""
    age_edges = np.union1d(AGE_EDGES, np.clip(burst_edges, YOUNGEST_LOG_AGE, OLDEST_LOG_AGE))
    mass_edges = np.linspace(np.log10(causes.births.lower_mass), GREATEST_LOG_MASS, MASS_SLICES + 1)
    tail_edges = np.array([0.0, 1.0]) if causes.light.sampling is None else LIGHT_TAIL_EDGES
    shape = (len(age_edges) - 1, MASS_SLICES, len(tail_edges) - 1)
    age_slice, mass_slice, tail_slice = np.indices(shape).reshape(3, -1)
    younger = age_edges[age_slice]
    older = age_edges[age_slice + 1]
    lighter = mass_edges[mass_slice]
    heavier = mass_edges[mass_slice + 1]
    brighter_tail = tail_edges[tail_slice]
    fainter_tail = tail_edges[tail_slice + 1]
    best_light_deviate = light_deviate(tail_edges)[tail_slice]

    burst = np.searchsorted(burst_edges, younger, side="right") - 1
    duration = burst_factors[burst] * causes.formation.duration(younger, older)
    births = duration * power_law_integral(causes.births.alpha, lighter, heavier)
    best_chance = _best_chance(causes, younger, older, lighter, heavier, best_light_deviate)
    needed_tail = _needed_tail(causes, younger, older, lighter, heavier)
    expected = births * (fainter_tail - brighter_tail) * best_chance * needed_tail
    return Cells(younger, older, lighter, heavier, brighter_tail, fainter_tail, best_chance, needed_tail, expected)


def draw_candidates(rng, causes, cells, scale):
    """Draw about `scale` × `cells.expected` births.

    Returns:
        Their `log_age`, `log_birth_mass`, `luck`, `mass_deviate` and `light_tail`.
    """
    counts = rng.poisson(scale * cells.expected)
    cell = np.repeat(np.arange(len(counts)), counts)
    tail = cells.needed_tail[cell] * (1 - rng.random(len(cell)))
    candidates = {
        "log_age": draw_power_law(rng, causes.formation.slope, cells.younger[cell], cells.older[cell]),
        "log_birth_mass": draw_power_law(rng, causes.births.alpha, cells.lighter[cell], cells.heavier[cell]),
        "luck": cells.best_chance[cell] * rng.random(len(cell)),
        "mass_deviate": -ndtri(tail),
        "light_tail": cells.fainter_tail[cell],
    }
    if causes.light.sampling is not None:
        candidates["light_tail"] = rng.uniform(cells.brighter_tail[cell], cells.fainter_tail[cell])
    return candidates


def _best_chance(causes, younger, older, lighter, heavier, best_light_deviate):
    bound = causes.loss.bound_log_mass(heavier, younger)
    brightest = np.minimum(causes.light.clear_magnitude(younger, bound), causes.light.clear_magnitude(older, bound))
    if causes.light.sampling is not None:
        least_bound = causes.loss.bound_log_mass(lighter, older)
        brightest -= causes.light.sampling.greatest_brightening(least_bound, bound, best_light_deviate)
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
