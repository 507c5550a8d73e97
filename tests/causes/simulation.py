"""From the causes to the table that an author would publish."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from tests.causes.candidates import draw_candidates, lay_cells
from tests.causes.light import Light
from tests.causes.measurement import Pipeline
from tests.causes.population import (
    DISSOLVED,
    OLDEST_LOG_AGE,
    YOUNGEST_LOG_AGE,
    Births,
    Formation,
    NoLoss,
    log_share_left_by_stars,
)
from tests.causes.selection import Cuts, FindsAll
from tests.causes.strays import Strays

PILOT_SEED = 20_100_409
PILOT_BATCH = 30_000
PILOT_ROWS = 2_500  # So the expected size of a table is within about 2% of the size asked for.
PILOT_MOST_BATCHES = 100


@dataclass(frozen=True)
class Causes:
    """All that is so, of a galaxy and its survey.

    Args:
        formation: the history of the birth rate.
        births: the masses at birth.
        loss: `NoLoss`, `Evaporation` or `Disruption`.
        stellar_evolution: whether masses fall as stars die. Without it the table holds the stars' birth masses.
        light: the fading and the dust.
        pipeline: the measurement.
        detection: `FindsAll`, or a `MassLimit` or `MagnitudeLimit` on true values.
        cuts: the author's, on measured values.
        strays: rows that are not of the population, or None.
    """

    formation: Formation = field(default_factory=Formation)
    births: Births = field(default_factory=Births)
    loss: NoLoss = field(default_factory=NoLoss)
    stellar_evolution: bool = False
    light: Light = field(default_factory=Light)
    pipeline: Pipeline = field(default_factory=Pipeline)
    detection: FindsAll = field(default_factory=FindsAll)
    cuts: Cuts = field(default_factory=Cuts)
    strays: Strays | None = None

    def log_share_left(self, log_age):
        """Return log10 of the share of mass that stellar evolution leaves at each log age."""
        if self.stellar_evolution:
            return log_share_left_by_stars(log_age)
        return np.zeros_like(log_age)

    def log_mass_to_light(self, log_age):
        """Return log10 of the mass, in M☉, that has M_V = 0 at each log age by the author's models."""
        return 0.4 * self.light.curve.magnitude(log_age) + self.log_share_left(log_age)

    def present_log_mass(self, log_birth_mass, log_age):
        """Return the log mass, at each log age, of a cluster that no sudden event has destroyed."""
        return self.loss.bound_log_mass(log_birth_mass, log_age) + self.log_share_left(log_age)


@dataclass(frozen=True)
class Truth:
    """What the author of one table does not know.

    Args:
        clusters: for each row, the true `log_age`, `log_mass` and `log_birth_mass`; the `extinction` and the
            stochastic `brightening`, in magnitudes; and `is_stray`.
        rate: clusters of any mass born per Myr, at an age of 10 Myr, averaged over bursts.
        burst_edges: the log ages between which the bursts' factors hold.
        burst_factors: on the rate.
    """

    clusters: dict[str, np.ndarray]
    rate: float
    burst_edges: np.ndarray
    burst_factors: np.ndarray


def simulate(causes, n=1000, seed=0):
    """Make one published table.

    Args:
        causes: a `Causes`.
        n: about how many rows to expect, averaged over bursts. It fixes the birth rate, which is the same for every
            seed. The number of rows is then Poisson. Strays come on top.
        seed: anything that `numpy.random.default_rng` takes.

    Returns:
        The table and its `Truth`. The table is a dict of arrays: `log_age`, `log_mass`, their errors `e_log_age` and
        `e_log_mass` in dex, the errors' `correlation`, the 1σ bounds `log_mass_lower` and `log_mass_upper`, and
        `magnitude`; and `mass_limit`, if each cluster has its own.
    """
    rng = np.random.default_rng(seed)
    burst_edges, burst_factors = causes.formation.draw_bursts(rng)
    cells = lay_cells(causes, burst_edges, burst_factors)
    candidates = draw_candidates(rng, causes, cells, n * _scale_for_one_row(causes))
    table, clusters = publish(rng, causes, candidates)
    if causes.strays is not None:
        stray_rows, strays = _publish_strays(rng, causes, n)
        table = _joined(table, stray_rows)
        clusters = _joined(clusters, strays)

    # The candidates came in order of age, which a real table's rows need not.
    order = rng.permutation(len(table["log_age"]))
    rate = rate_above(causes, -np.inf, n)
    return _rows(table, order), Truth(_rows(clusters, order), rate, burst_edges, burst_factors)


def rate_above(causes, log_mass, n=1000):
    """Return the true birth rate behind `simulate(causes, n)`.

    Args:
        causes: a `Causes`.
        log_mass: count the clusters that are born heavier than this.
        n: as for `simulate`.

    Returns:
        Clusters per Myr, at an age of 10 Myr, averaged over bursts.
    """
    return n * _scale_for_one_row(causes) * causes.births.number_above(log_mass)


@cache
def _scale_for_one_row(causes):
    """Find the factor on the birth rate that gives one published row, from a pilot survey with no bursts."""
    rng = np.random.default_rng(PILOT_SEED)
    cells = lay_cells(causes, np.array([YOUNGEST_LOG_AGE, OLDEST_LOG_AGE]), np.ones(1))
    if not cells.expected.any():
        raise ValueError("No cluster can reach the table.")
    scale = PILOT_BATCH / cells.expected.sum()
    rows = 0
    for batches in range(1, PILOT_MOST_BATCHES + 1):
        table, _ = publish(rng, causes, draw_candidates(rng, causes, cells, scale))
        rows += len(table["log_age"])
        if rows >= PILOT_ROWS:
            return float(batches * scale / rows)
    raise ValueError(f"Only {rows} of {PILOT_MOST_BATCHES * PILOT_BATCH} candidates reach the table.")


def publish(rng, causes, candidates):
    """Age, measure, detect and cut the candidates. Return the table, and the true values of its rows."""
    log_age = candidates["log_age"]
    log_birth_mass = candidates["log_birth_mass"]
    bound = causes.loss.bound_log_mass(log_birth_mass, log_age)
    table, clusters = _observe(rng, causes, candidates, bound)
    clusters["is_stray"] = np.full(len(log_age), False)

    exists = causes.births.taper(log_birth_mass) * causes.loss.survival(log_age) * (bound > DISSOLVED)
    found = candidates["luck"] < exists * causes.detection.chance(clusters)
    kept = causes.cuts.keeps(table | {"background": clusters["background"]})
    published = found & kept
    return _rows(table, published), _rows(clusters, published)


def _publish_strays(rng, causes, n):
    """Measure and cut the strays, which no law of birth, loss or detection touches. Return the same as `publish`."""
    strays = causes.strays.draw(rng, n)
    bound = strays["log_mass"] - causes.log_share_left(strays["log_age"])
    table, objects = _observe(rng, causes, strays | {"log_birth_mass": bound}, bound)
    objects["is_stray"] = np.full(len(bound), True)

    kept = causes.cuts.keeps(table | {"background": objects["background"]})
    return _rows(table, kept), _rows(objects, kept)


def _observe(rng, causes, objects, bound):
    """Return the row and the true values of every object, given the log birth mass of its bound stars."""
    log_age = objects["log_age"]
    extinction = causes.light.draw_extinction(rng, log_age)
    brightening = causes.light.brightening(bound, objects["light_tail"])
    clusters = {
        "log_age": log_age,
        "log_birth_mass": objects["log_birth_mass"],
        "log_mass": bound + causes.log_share_left(log_age),
        "extinction": extinction,
        "brightening": brightening,
        "departure": causes.light.departure(log_age),
        "magnitude": causes.light.clear_magnitude(log_age, bound) - brightening + extinction,
        "background": rng.uniform(-1, 1, len(log_age)),
    }

    table = causes.pipeline.measure(rng, clusters, objects["mass_deviate"], causes.log_mass_to_light)
    table["log_mass_lower"] = table["log_mass"] - table["e_log_mass"]
    table["log_mass_upper"] = table["log_mass"] + table["e_log_mass"]
    # Brightness is known so much better than age or mass that it is taken as exact.
    table["magnitude"] = clusters["magnitude"]
    table |= causes.detection.columns(clusters)
    table |= causes.cuts.columns(clusters)
    return table, clusters


def _joined(columns, more):
    return {name: np.concatenate([column, more[name]]) for name, column in columns.items()}


def _rows(columns, chosen):
    return {name: column[chosen] for name, column in columns.items()}
