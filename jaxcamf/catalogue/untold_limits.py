"""Limits of which the fit has not been told: none at all, a cut in brightness, or a lower edge that rises with age."""

import math
import re

import numpy as np
from scipy.special import bdtr

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.luminosity_function import suggested_limit
from jaxcamf.catalogue.photometry import Photometry
from jaxcamf.catalogue.presets import Columns
from jaxcamf.survey.light import DEX_PER_MAGNITUDE
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Completeness, ConstantArea, WindowEdge
from jaxcamf.survey.window import Window
from jaxcamf.tables.where import conditions

_MAGNITUDE_NAME = re.compile(r"(?i:.*mag.*|f\d{3}[wmn].*|[fn]uv)|([Mm]_?)?[UBVRIGJHKubvgriz]0?")
_FEWEST = 30
_CLOSE = -0.6
_LOOSE = -0.2
"""Correlations with log mass at one age. The second is enough for a column that is named like a magnitude."""
_MASS_PER_MAGNITUDE = (-0.55, -0.2)
_MARKERS_FROM = 40.0
_GAPS = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5)
_ABOVE_A_GAP = 0.3
"""In dex: the stretches above the limit in which old clusters may be missing, and that which they are compared to."""
_OLDEST_SHARES = (0.5, 0.35, 0.25, 0.15, 0.1, 0.05)
_FALSE_ALARM = 1e-4
"""For each gap and share of the clusters, if dissolution flattens the mass function as far as it can."""


def _at_one_age(values: np.ndarray, log_age: np.ndarray) -> np.ndarray:
    basis = np.vander(log_age - log_age.mean(), 3)
    return values - basis @ np.linalg.lstsq(basis, values)[0]


def _looks_like_magnitude(ledger: Ledger, column: str, values: np.ndarray, columns: Columns) -> bool:
    named = bool(_MAGNITUDE_NAME.fullmatch(column))
    rows = ledger.kept & (np.abs(values) < _MARKERS_FROM)
    if rows.sum() < _FEWEST or "mass" not in ledger.measured:
        return named
    if np.ptp(values[rows]) == 0 or np.ptp(columns["log_mass"][rows]) == 0:
        return False
    magnitude = _at_one_age(values[rows], columns["log_age"][rows])
    log_mass = _at_one_age(columns["log_mass"][rows], columns["log_age"][rows])
    correlation = np.corrcoef(magnitude, log_mass)[0, 1]
    if named or ledger.table.unit(column) == "mag":
        return bool(correlation < _LOOSE)
    slope = correlation * log_mass.std() / magnitude.std()
    return bool(correlation < _CLOSE and _MASS_PER_MAGNITUDE[0] < slope < _MASS_PER_MAGNITUDE[1])


def ask_of_magnitude_cuts(
    ledger: Ledger, where: str | None, columns: Columns, window: Window, photometry: Photometry | None
) -> None:
    """Look for conditions in `where` that cut clusters from the window by what looks like a magnitude.

    Args:
        ledger: The account, which this adds to.
        where: The option's text.
        columns: The ages and masses of every row.
        window: That of the fit.
        photometry: Any magnitudes that the fit does know of. A cut that is fainter than their limit does no harm.
    """
    table = ledger.table
    fitted = {table.index(x.column) for x in ledger.measured.values()} | ledger.error_columns
    each = list(conditions(table, where)) if where else []
    passed = [condition.rows(table) for condition in each]
    wanted = window.contains(columns["log_age"], columns["log_mass"]) & (np.sum(passed, axis=0) == len(each) - 1)
    if photometry is not None and photometry.cuts:
        wanted &= table.numbers(photometry.column, lenient=True) < photometry.faintest
    for condition, rows in zip(each, passed, strict=True):
        if condition.compares_text:
            continue
        magnitudes = {}
        for column in (table.names[index] for index in sorted(condition.columns - fitted)):
            values = table.numbers(column, lenient=True)
            removed = wanted & ~rows & (np.abs(values) < _MARKERS_FROM)
            if removed.any() and _looks_like_magnitude(ledger, column, values, columns):
                magnitudes[column] = np.median(values[removed]) > np.nanmedian(values[ledger.kept])
        if list(magnitudes.values()) == [True]:
            ledger.questions.append(
                f"--where {condition} is a limit in brightness, and clusters that faded past it would be mistaken for "
                f"disruption. State it instead with --magnitude {next(iter(magnitudes))} and --magnitude-limit."
            )
        elif magnitudes:
            ledger.warnings.append(
                f"--where {condition} cuts on brightness or colour. The fit assumes that it spares all ages and "
                "masses alike."
            )


def suggested_mass_limit(log_age: np.ndarray, log_mass: np.ndarray) -> float:
    """The log mass down to which the counts follow a power law, and the old clusters reach too."""
    faintest, _ = suggested_limit(-log_mass / DEX_PER_MAGNITUDE)
    limit = math.ceil(round(10 * max(-DEX_PER_MAGNITUDE * faintest, log_mass.min()), 1)) / 10
    while np.any(kept := log_mass >= limit) and _has_gap(log_age[kept], log_mass[kept] - limit):
        limit = round(limit + 0.1, 1)
    return limit


def ask_for_completeness(ledger: Ledger, log_age: np.ndarray, log_mass: np.ndarray) -> None:
    ledger.questions.append(
        "The completeness is not stated, and clusters that the survey missed would be mistaken for disruption or for a "
        "shallow mass function. Give the log mass above which it is complete, or a --magnitude-limit. The counts "
        f"suggest --mass-limit {suggested_mass_limit(log_age, log_mass):g}."
    )


def _has_gap(log_age: np.ndarray, above: np.ndarray) -> bool:
    """Whether old clusters are missing just `above` the limit, where the young ones are not.

    Mass loss can turn dN/dlog m over, but no steeper than in proportion to m. Only a limit leaves fewer than that.
    """
    for gap in _GAPS:
        in_gap = (above >= 0) & (above < gap)
        compared = (above >= 0) & (above < gap + _ABOVE_A_GAP)
        least_share = (10**gap - 1) / (10 ** (gap + _ABOVE_A_GAP) - 1)
        for is_old in (log_age >= start for start in np.quantile(log_age, 1 - np.array(_OLDEST_SHARES))):
            young_reach_it = np.sum(in_gap & ~is_old) > least_share * np.sum(compared & ~is_old)
            if young_reach_it and bdtr(np.sum(in_gap & is_old), np.sum(compared & is_old), least_share) < _FALSE_ALARM:
                return True
    return False


def rising_edge(sample: Sample) -> list[str]:
    """A question, if the lightest old clusters lie well above a stated limit in mass, as when they fade."""
    survey = sample.survey
    selection = sample.selection
    in_mass_alone = all(isinstance(limit, Completeness | WindowEdge) for limit in selection.limits)
    if survey.lacks or selection.parameters or not (in_mass_alone and isinstance(selection.coverage, ConstantArea)):
        return []
    log_age, log_mass = sample.log_age[sample.inside], sample.log_mass[sample.inside]
    limit = selection.least_mass(log_age, sample.own_limits(sample.inside))
    above = log_mass - np.maximum(survey.window.mass[0], -math.inf if limit is None else limit)
    if not _has_gap(log_age, above):
        return []
    # Clusters at the limit thin out before the last of them, and their ages are measured with errors.
    at_limit = log_age[above <= max(_GAPS[0], np.quantile(above, 0.05))]
    oldest = math.floor(10 * np.quantile(at_limit, 0.9)) / 10
    while np.sum(log_age <= oldest) > _FEWEST and _has_gap(log_age[log_age <= oldest], above[log_age <= oldest]):
        oldest = round(oldest - 0.1, 1)
    return [
        f"The mass limit seems to hold only up to log age {oldest:g}: the lightest old clusters lie well above it, as "
        "under a limit in brightness. Those that faded would be mistaken for disruption. State that limit "
        f"with --magnitude-limit or --fade-slope, or pass --age-range {survey.window.age[0]:g} {oldest:g}."
    ]
