"""Signs of a limit in brightness of which the fit has not been told."""

import re

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.photometry import Photometry
from jaxcamf.catalogue.presets import Columns
from jaxcamf.tables.where import conditions

_MAGNITUDE_NAME = re.compile(r"(?i:.*mag.*|f\d{3}[wmn].*|[fn]uv)|([Mm]_?)?[UBVRIGJHKubvgriz]0?")
_FEWEST = 30
_CLOSE = -0.6
_LOOSE = -0.2
"""Correlations with log mass at one age. The second is enough for a column that is named like a magnitude."""
_MASS_PER_MAGNITUDE = (-0.55, -0.2)
_MARKERS_FROM = 40.0
_LEAST_RISE = 0.3
"""In dex."""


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


def warn_of_magnitude_cuts(ledger: Ledger, where: str | None, columns: Columns, photometry: Photometry | None) -> None:
    """Warn of each condition in `where` that cuts on what looks like a magnitude, unless the stated limit is tighter.

    Args:
        ledger: The account, which this adds to.
        where: The option's text.
        columns: The ages and masses of every row.
        photometry: Any magnitudes that the fit does know of.
    """
    table = ledger.table
    fitted = {table.index(x.column) for x in ledger.measured.values()} | ledger.error_columns
    for condition in conditions(table, where) if where else ():
        if condition.compares_text:
            continue
        removed = ~condition.rows(table)
        for column in (table.names[index] for index in sorted(condition.columns - fitted)):
            values = table.numbers(column, lenient=True)
            matters = removed & (np.abs(values) < _MARKERS_FROM)
            if photometry is not None and photometry.cuts:
                matters &= table.numbers(photometry.column, lenient=True) < photometry.faintest
            if matters.any() and _looks_like_magnitude(ledger, column, values, columns):
                ledger.warnings.append(
                    f"--where {condition} cuts on what looks like a magnitude, and the likelihood does not know of it. "
                    "Clusters that faded past it will be mistaken for disruption. "
                    f"Use --magnitude {column} with --magnitude-limit instead."
                )
                break


def warn_of_rising_edge(ledger: Ledger, log_age: np.ndarray, log_mass: np.ndarray) -> None:
    """Warn if the oldest quarter of the clusters lack the low masses that are common in the youngest half."""
    if len(log_age) < 2 * _FEWEST:
        return
    middle, late = np.quantile(log_age, [0.5, 0.75])
    young = log_mass[log_age <= middle]
    old = log_mass[log_age >= late]
    young_edge = np.quantile(young, 0.02)
    old_edge = np.quantile(old, 0.02)
    if old_edge > young_edge + _LEAST_RISE and np.mean(young < old_edge) > 0.25:
        ledger.warnings.append(
            f"The lower edge in mass rises with age, from log mass {young_edge:.1f} to {old_edge:.1f}, as it does in a "
            "catalogue that is limited in brightness. State that limit with --magnitude and --magnitude-limit, or a "
            "--mass-limit above the edge."
        )
