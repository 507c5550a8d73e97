"""Values and rows that are possible, but look like no cluster's. They are warned of, and kept."""

import re

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.units import Unit

_SUMMARY = re.compile(r"(?i)(weighted )?(mean|average|avg|median|total|sum|std|stdev|rms|min|max)(s| values?)?[.:]?")
_APART = 1.0
"""In dex, from all other values."""


def suspected_markers(column: str, values: np.ndarray, unit: Unit) -> list[str]:
    distinct, counts = np.unique(values, return_counts=True)
    gaps, warnings = np.diff(unit.to_log(distinct)), []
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
    """Rows that are labelled as a statistic, or a last row that is the mean or the sum of the others."""
    table, rows = ledger.table, np.flatnonzero(ledger.kept)
    texts = [(name, x) for name, x in zip(table.names, table.columns, strict=True) if x.dtype == object and x.ndim == 1]
    for name, cells in texts[:2]:
        labelled = [row for row in rows.tolist() if _SUMMARY.fullmatch(cells[row])]
        if 0 < len(labelled) <= max(3, 0.3 * len(rows)):
            column, label = name if name.isidentifier() else f"`{name}`", cells[labelled[0]]
            return [
                f"{table.place(labelled[0])} is named {label!r}, like a summary, but is taken as a cluster. "
                f'To leave it out, pass --where "{column} != {label!r}".'
            ]
    columns = [ledger.numbers(x.column)[rows] for x in ledger.measured.values()]
    if len(rows) > 5 and all(
        np.ptp(x) and np.isclose(x[-1], [x[:-1].mean(), x[:-1].sum()], rtol=1e-3).any() for x in columns
    ):
        return [f"{table.place(rows[-1])} holds the mean or sum of the other rows. If it is no cluster, delete it."]
    return []
