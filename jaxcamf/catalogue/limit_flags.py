"""Columns that flag a fitted value as an upper or a lower limit. The likelihood would take it for a measurement."""

import re

import numpy as np

from jaxcamf.tables.cells import looks_missing
from jaxcamf.tables.table import RawTable
from jaxcamf.tables.where import select_rows, spelt_for_where

_SIGNS = {"<", ">", "<=", ">=", "=<", "=>", "<<", ">>", "<~", ">~", "≤", "≥", "≲", "≳", "le", "ge", "leq", "geq"}
_LIMIT_WORD = re.compile(r"(?:upper|lower)(?:[ _-]?lim(?:it)?)?|(?:up|lo|low|u|l)[ _-]?lim(?:it)?|lim(?:it)?|ul|ll")
_YES = {"1", "1.0", "-1", "-1.0", "true", "t", "yes", "y", "u", "l", "*"}
_NO = {"0", "0.0", "false", "f", "no", "n", "=", ":", "~"}
_NAMED_AS_LIMIT = re.compile(r"^l_|(?i:lim(?:it)?s?(?![a-z])|(?<![a-z])(?:ul|upper|lower)(?![a-z]))")
_AFFIXES = re.compile(r"^[lfnu]_|(?:up(?:per)?|lo(?:wer)?|(?<![a-z])[ul])?[\W_]*lim(?:it)?s?|flag|sign|upper|lower")
_FILLERS = re.compile(r"(?<![a-z])(?:is|ul|col\d+)(?![a-z])|log(?:10)?|[\W_]")
_MOST_KINDS = 8
"""Of cells in a column of flags."""


def flagged_limits(table: RawTable, kept: np.ndarray, fitted: list[str]) -> list[str]:
    """Look for flags of limits, in a column that is named after a fitted one or stands beside it.

    Args:
        table: The catalogue.
        kept: Which of its rows are in the sample.
        fitted: The columns of ages and masses.

    Returns:
        A question for each column that flags a row of the sample.
    """
    positions = [table.index(column) for column in fitted]
    questions = []
    for index, name in enumerate(table.names):
        owner = _owner(table, index, positions)
        if owner is None or table.columns[index].ndim != 1:
            continue
        cells = table.alone(index).text(name)
        flags = _flags_among(set(cells[kept]), name)
        if not flags:
            continue
        rows = np.flatnonzero(kept & np.isin(cells, flags))
        cut = f"{spelt_for_where(table, index)} not in ({', '.join(map(repr, flags))},)"
        if len(flags) == 1:
            cut = f"{spelt_for_where(table, index)} != {flags[0]!r}"
        if not select_rows(table, cut)[kept & ~np.isin(cells, flags)].all():
            # A blank logical value passes no comparison, but here it means that there is no limit.
            cut += f" or {spelt_for_where(table, index)} == ''"
        questions.append(
            f"{len(rows)} value(s) of {table.names[owner]!r} are flagged as limits in {name!r}, the first at "
            f"{table.place(rows[0])}, and cannot be fitted as measurements. Keep them outside the window, or leave "
            f'them out with --where "{cut}".'
        )
    return questions


def _stem(name: str) -> str:
    return _FILLERS.sub("", name.lower())


def _owner(table: RawTable, index: int, fitted: list[int]) -> int | None:
    """The fitted column that the one at `index` would speak of, if it held flags."""
    if index in fitted:
        return None
    name = table.names[index]
    subject = _stem(_AFFIXES.sub(" ", name.lower()))
    if subject:
        # VizieR's l_X belongs to X alone, also beside another column of the same quantity.
        named = [i for i, other in enumerate(table.names) if name[2:] == other and name[1:2] == "_"]
        named = named or [i for i, other in enumerate(table.names) if i != index and _stem(other) == subject]
        if named:
            return next((i for i in named if i in fitted), None)
    # A sign is written before its value, so the column to the right has the first claim.
    for neighbour in (index + 1, index - 1):
        if neighbour in fitted:
            return neighbour
    if not subject and _NAMED_AS_LIMIT.search(name) and fitted:
        # A bare name such as upper_limit most often speaks of the mass, which comes last.
        return fitted[-1]
    return None


def _flags_among(cells: set[str], name: str) -> list[str]:
    """Signs and words speak for themselves. A 1 or a True needs a name that says what it means."""
    if len(cells) > _MOST_KINDS:
        return []
    flags = {cell for cell in cells if cell in _SIGNS or _LIMIT_WORD.fullmatch(cell.lower())}
    two_valued = all(cell.lower() in _YES | _NO or looks_missing(cell) for cell in cells - flags)
    if two_valued and _NAMED_AS_LIMIT.search(name) and not cells <= {"1", "1.0", "-1", "-1.0"}:
        flags |= {cell for cell in cells if cell.lower() in _YES}
    return sorted(flags)
