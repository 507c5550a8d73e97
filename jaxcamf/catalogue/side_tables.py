"""The two tables that may come with a catalogue: posterior samples, and artificial-cluster tests."""

from collections import Counter

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.errors import InputError
from jaxcamf.survey.monte_carlo import Injections, PosteriorSamples
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import centres, even_edges
from jaxcamf.tables.table import RawTable

_RANGES = {"log_age": (0.0, 14.0), "log_mass": (-6.0, 14.0), "log_prior": (-700.0, 700.0), "weight": (0.0, np.inf)}
_FOUND = {"1": 1.0, "1.0": 1.0, "true": 1.0, "0": 0.0, "0.0": 0.0, "false": 0.0}
_RECOVERY_STEPS = 60


def _column(table: RawTable, name: str, default: float | None = None) -> np.ndarray:
    if default is not None and not table.has(name):
        return np.full(len(table), default)
    values, (low, high) = table.numbers(name), _RANGES[name]
    Ledger(table).refuse(~((values >= low) & (values <= high)), name, f"is not a number from {low:g} to {high:g}")
    return values


def read_samples(table: RawTable, names: np.ndarray, ledger: Ledger) -> PosteriorSamples:
    """`names` are those of all the catalogue's rows. Draws of rows that were dropped are counted and left out."""
    kept = names[ledger.kept]
    if repeated := [name for name, count in Counter(kept).items() if count > 1]:
        raise InputError(
            f"--samples needs one name for each cluster, but {ledger.table.source} repeats {repeated[0]!r}"
        )
    row_of = dict.fromkeys(names, -1) | {name: row for row, name in enumerate(kept)}
    cluster = np.array([row_of.get(name, -2) for name in table.text("name")], dtype=int)
    Ledger(table).refuse(cluster == -2, "name", f"is not the name of a cluster in {ledger.table.source}")

    weight = _column(table, "weight", 1.0)
    used = (cluster >= 0) & (weight > 0)
    counts = np.bincount(cluster[used], minlength=len(kept))
    if len(bare := np.flatnonzero(counts == 0)):
        others = f" and {len(bare) - 1} others" if len(bare) > 1 else ""
        raise InputError(f"{table.source} has no samples for the cluster {kept[bare[0]]!r}{others}")

    log_weight = np.log(weight[used]) - _column(table, "log_prior", 0.0)[used]
    ledger.notes.append(
        f"Measurements: {used.sum()} posterior samples from {table.source}, at least {counts.min()} a cluster. "
        f"{(~used).sum()} more have no weight or belong to dropped rows."
    )
    return PosteriorSamples.of(
        cluster[used], _column(table, "log_age")[used], _column(table, "log_mass")[used], log_weight
    )


def _extent(values: np.ndarray) -> float:
    """Points on a lattice stand for half a step beyond the outermost."""
    distinct = len(np.unique(values))
    return float(np.ptp(values)) * distinct / max(distinct - 1, 1)


def read_injections(table: RawTable, survey: Survey, ledger: Ledger) -> Injections:
    log_age, log_mass = _column(table, "log_age"), _column(table, "log_mass")
    found = np.array([_FOUND.get(cell.lower(), np.nan) for cell in table.text("found")])
    Ledger(table).refuse(np.isnan(found), "found", "is neither 1 nor 0")

    window = survey.window
    if not np.any(found * window.contains(log_age, log_mass)):
        raise InputError(
            f"--injections {table.source}: none that was found lies in the window, "
            f"log age {window.age[0]:g} to {window.age[1]:g} and log mass {window.mass[0]:g} to {window.mass[1]:g}"
        )
    if not (size := _extent(log_age) * _extent(log_mass)):
        raise InputError(f"--injections {table.source}: they must span a range of ages and of masses")
    log_prior = _column(table, "log_prior", -np.log(size))
    ledger.notes.append(
        f"Selection: {len(found)} injections from {table.source}, of which {found.sum():.0f} were found."
    )
    return Injections(log_age, log_mass, found, log_prior)


def recovered_share(injections: Injections, survey: Survey) -> np.ndarray:
    """A table over the window of the share found by measured values, such that the injections come out as they did.

    It is the expectation-maximisation estimate, with each injection's measured values as the missing data.
    """
    from scipy.special import ndtr

    window, errors = survey.window, survey.errors
    true_edges = [np.linspace(x.min(), x.max(), int(np.ptp(x) / 0.05) + 2) for x in injections[:2]]
    found, missed = (
        np.histogram2d(injections.log_age, injections.log_mass, true_edges, weights=outcome)[0]
        for outcome in (injections.found, 1 - injections.found)
    )

    def spread(true: np.ndarray, measured: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
        offsets = measured - centres(true)[:, None]
        return np.mean([np.diff(ndtr(offsets / max(width, 0.03))) for width in widths], axis=0)

    in_age = spread(true_edges[0], even_edges(window.age, 0.1), errors.age)
    in_mass = spread(true_edges[1], even_edges(window.mass, 0.05), errors.mass)
    share = np.full((in_age.shape[1], in_mass.shape[1]), 0.5)
    for _ in range(_RECOVERY_STEPS):
        chance = np.clip(in_age @ share @ in_mass.T, 1e-9, 1 - 1e-9)
        hits = share * (in_age.T @ (found / chance) @ in_mass)
        misses = (1 - share) * (in_age.T @ (missed / (1 - chance)) @ in_mass)
        share = hits / np.maximum(hits + misses, 1e-300)
    return share.round(6)
