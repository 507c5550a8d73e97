"""Values and rows that are possible, but look like no cluster's. They are warned of, and kept."""

import re

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.units import Unit
from jaxcamf.tables.where import spelt_for_where

_SUMMARY = re.compile(r"(?i)(weighted )?(mean|average|avg|median|total|sum|std|stdev|rms|min|max)(s| values?)?[.:]?")
_APART = 1.0
"""In dex, from all other values."""


def suspected_markers(column: str, values: np.ndarray, unit: Unit) -> list[str]:
    """Look for values that stand for "not measured" by custom, or that many rows share far from all others.

    Args:
        column: The column's name.
        values: Its cells in the rows that are kept.
        unit: Theirs.

    Returns:
        A warning for each such value.
    """
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(unit.to_log(distinct))
    warnings = []
    if not len(gaps):
        return []
    apart = np.zeros(len(distinct), dtype=bool)
    apart[[0, -1]] = gaps[[0, -1]] > _APART
    common = counts > max(2, 0.005 * len(values))
    nines = np.isin(distinct, [9.99, 9.999, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999])
    customary = nines | np.isin(distinct, [-2, -1, 0] if unit.logarithmic else [1])
    suspect = (nines | (distinct == 0)) & common | np.isin(distinct, 10.0 ** np.arange(6, 11) - 1)
    suspect |= apart & (customary | (counts > 2) & (len(distinct) > 5))
    for value, count in zip(distinct[suspect], counts[suspect], strict=True):
        warnings.append(
            f"{count} row(s) have {column} = {value:.12g}. If that marks a missing value, pass --missing={value:.12g}."
        )
    return warnings


def summary_rows(ledger: Ledger) -> list[str]:
    """Look for rows that are labelled as a statistic, or a last row that is the mean or the sum of the others.

    Args:
        ledger: The account of the table's rows, once its ages and masses are read.

    Returns:
        One warning, or none.
    """
    table = ledger.table
    rows = np.flatnonzero(ledger.kept)
    texts = [index for index, cells in enumerate(table.columns) if cells.dtype == object and cells.ndim == 1]
    for index in texts[:2]:
        cells = table.columns[index]
        labelled = [row for row in rows.tolist() if _SUMMARY.fullmatch(cells[row])]
        if 0 < len(labelled) <= max(3, 0.3 * len(rows)):
            label = cells[labelled[0]]
            return [
                f"{table.place(labelled[0])} is named {label!r}, like a summary, but is taken as a cluster. "
                f'To leave it out, pass --where "{spelt_for_where(table, index)} != {label!r}".'
            ]
    columns = [fitted.value[rows] for fitted in ledger.measured.values()]
    # In a single long column, the last value is too often near the mean by chance.
    tolerance = 1e-3 if len(columns) > 1 else 1e-5
    if len(rows) > 5 and all(
        np.ptp(x) and np.isclose(x[-1], [x[:-1].mean(), x[:-1].sum()], rtol=tolerance).any() for x in columns
    ):
        return [f"{table.place(rows[-1])} holds the mean or sum of the other rows. If it is no cluster, delete it."]
    return []
