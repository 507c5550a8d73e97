"""Rows that hold one cluster twice, as a cross-match leaves them, told apart from ties among rounded values."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.errors import InputError
from jaxcamf.survey.sample import REPEAT
from jaxcamf.tables.cells import looks_missing, looks_numeric
from jaxcamf.tables.table import RawTable

_NEARBY = 10
"""How many values, or steps of the rounding, to either side count as near."""
_FEWEST_ROWS = 10
_MOST_ROWS = 2000
"""That are looked at to tell whether a column identifies a cluster."""
_FEW_BY_CHANCE = 0.05
"""Of the ties. Where rounding explains no more, all count as repeats."""
_NEARLY_ALL = 0.9
_UNRELATED = 0.5
"""A correlation of ranks."""


def drop_repeats(ledger: Ledger) -> None:
    """Look among the rows that are left for the same fitted values and errors, beyond what rounding explains.

    Those that are surely repeats are dropped. Where chance may explain some, and nothing shows which, all are kept.
    """
    table = ledger.table
    fitted = [column.log_value for column in ledger.measured.values()]
    rows = np.flatnonzero(ledger.kept)
    if not fitted or len(rows) < 2:
        return
    values = [column[rows] for column in fitted]
    originals = _first_equal(values)
    tied = originals != np.arange(len(rows))
    if not tied.any():
        return
    distinct = rows[~tied][:_MOST_ROWS]
    later = rows[tied]
    earlier = rows[originals[tied]]

    repeated = np.ones(len(later), dtype=bool)
    for index in ledger.error_columns:
        repeated &= _agree(table.columns[index], earlier, later)
    # Mere pairs are what is in question, and must not raise the estimate of chance themselves.
    in_question = tied & (np.bincount(originals)[originals] == 2)
    chance = _chance_ties([column[~in_question] for column in values])

    def too_many(pairs: np.ndarray) -> bool:
        # A pile of rows on one value, such as the edge of a grid of models, counts once.
        return len(set(earlier[pairs])) > 2 * chance + 4 * math.sqrt(chance) + 2

    sure = repeated & _identified(table, distinct, earlier, later, fitted)
    if too_many(repeated) and chance < _FEW_BY_CHANCE * repeated.sum():
        sure |= repeated & in_question[tied]

    def example(pairs: np.ndarray) -> str:
        first = np.flatnonzero(pairs)[0]
        return f"{table.place(later[first])} repeats {table.place(earlier[first]).removeprefix(f'{table.source}, ')}"

    if sure.any():
        ledger.drop(np.isin(np.arange(len(table)), later[sure]), REPEAT)
        ledger.notes.append(f"{sure.sum()} row(s) repeat an earlier one, and are dropped: {example(sure)}.")
    doubtful = repeated & ~sure
    if too_many(doubtful):
        ledger.warnings.append(
            f"About {doubtful.sum()} row(s) repeat an earlier one, as after a cross-match: {example(doubtful)}. "
            "Rounding may explain some, so each counts as a cluster. Remove those that are repeats."
        )


def _first_equal(columns: list[np.ndarray]) -> np.ndarray:
    """For each row, the first that has the same values."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = codes * len(column) + np.unique(column, return_inverse=True)[1]
    _, first, kind = np.unique(codes, return_index=True, return_inverse=True)
    return first[kind]


def _agree(column: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    same = column[earlier] == column[later]
    if column.dtype != object:
        same |= np.isnan(column[earlier]) & np.isnan(column[later])
    return same


def _chance_ties(columns: list[np.ndarray]) -> float:
    """How many pairs of rows rounding alone would tie.

    Two rows that share the coarser value are about as likely to tie in the finer one as to miss by one step of its
    rounding, so the near misses are counted. That needs no model of the distribution, nor of its correlations.
    """
    *coarser, fine = sorted(columns, key=lambda column: len(np.unique(column)))
    group = np.unique(coarser[0], return_inverse=True)[1] if coarser else np.zeros(len(fine))
    levels, level = np.unique(fine, return_inverse=True)
    if len(levels) < 2:
        return math.inf
    # Rounding to so many digits makes the step in the logarithm vary along the column.
    gaps = np.pad(np.diff(levels), _NEARBY, mode="edge")
    step = sliding_window_view(gaps, 2 * _NEARBY).min(axis=1)[level]

    # On one line, with the groups so far apart that no row is near one of another group.
    line = fine + group * 2 * (_NEARBY + 2) * np.ptp(fine)
    ordered = np.sort(line)
    gaps_in_groups = np.diff(np.unique(line))
    gaps_in_groups = gaps_in_groups[gaps_in_groups <= np.ptp(fine)]
    if len(gaps_in_groups) >= _NEARBY:
        # Masses from a grid of models step coarsely at each age, though finely over all ages.
        step = np.maximum(step, gaps_in_groups.min())

    def pairs_per_step(steps: int) -> float:
        within_reach = np.searchsorted(ordered, line + (steps + 0.5) * step, side="right")
        return float(np.sum(within_reach - np.searchsorted(ordered, line, side="right"))) / steps

    return max(pairs_per_step(1), pairs_per_step(_NEARBY))


def _identified(
    table: RawTable, distinct: np.ndarray, earlier: np.ndarray, later: np.ndarray, fitted: list[np.ndarray]
) -> np.ndarray:
    """Which tied pairs also share a label, or two numbers such as coordinates, that other rows do not share."""
    evidence = np.zeros(len(later))
    if len(distinct) < _FEWEST_ROWS:
        return evidence > 0
    for index, column in enumerate(table.columns):
        if column.ndim != 1 or not (same := column[earlier] == column[later]).any():
            continue
        cells = column[distinct].astype(str).tolist()
        if len(set(cells)) < _NEARLY_ALL * len(cells):
            continue
        same &= np.array([not looks_missing(str(cell)) for cell in column[later]])
        if column.dtype == object and 2 * sum(map(looks_numeric, cells)) < len(cells):
            evidence += same
        elif _is_unrelated(table.alone(index), distinct, fitted):
            evidence += 0.5 * same
    return evidence >= 1


def _is_unrelated(column: RawTable, rows: np.ndarray, fitted: list[np.ndarray]) -> bool:
    """A column that is computed from the age and the mass, such as a luminosity, ties whenever they do."""
    chosen = np.zeros(len(column), dtype=bool)
    chosen[rows] = True
    (name,) = column.names
    try:
        numbers = replace(column, decimal=column.decimal_mark(name) or ".").numbers(name, chosen, lenient=True)
    except InputError:
        return False
    own, *others = (np.argsort(np.argsort(values[rows])) for values in (numbers, *fitted))
    return all(abs(np.corrcoef(own, other)[0, 1]) < _UNRELATED for other in others)
