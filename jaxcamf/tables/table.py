"""A table as it was read, whatever the format, and the parsing of its cells."""

import math
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, unknown

MOST_ROWS = 5_000_000
MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---", "...", "…", "?", "\\n"}
_CLEAN = str.maketrans({"−": "-", "–": "-", "—": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_PLAIN = re.compile(r"[0-9.eE+-]*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_LIKE_A_NUMBER = re.compile(r"[+-]?[\d.,]*\d[.,]?([eEdD][+-]?\d+)?")


@dataclass
class RawTable:
    """Columns of floats (NaN where missing) or of text.

    Attributes:
        source: The file, as messages name it.
        format: What it was read as.
        names: The columns' names.
        columns: Their cells.
        units: Their units as the file writes them, or "".
        decimal: The decimal mark of the text, or None when the file does not show which it is.
        lines: Each row's line in the file, where it has lines.
        header: The description of the survey, in a file that jaxcamf wrote.
        skipped: By reason, how many rows were left out in reading.
        markers: Cells that stand for a missing value.
        spellings: Gives the cells of the column at a position, with their padding.
        notes: What was guessed in reading the file.
        warnings: What may be wrong with it.
        aliases: The name for each other way to call a column, such as a VOTable's ID.
        numbered: Whether the file itself counts its columns, so that a whole number means one of them.
        divisible: The position of the first column that a reader might count as several.
    """

    source: str
    format: str
    names: list[str]
    columns: list[np.ndarray]
    units: list[str]
    decimal: str | None = "."
    lines: np.ndarray | None = None
    header: dict[str, Any] | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    markers: tuple[str, ...] = ()
    spellings: Callable[[int], list[str]] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)
    numbered: bool = False
    divisible: int | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def copy(self) -> "RawTable":
        """One that can be changed, and its cells too, with no effect on this one."""
        # Text cannot change, and a deep copy of each cell would take as long as parsing it.
        return replace(deepcopy(replace(self, columns=[])), columns=[column.copy() for column in self.columns])

    def subset(self, rows: np.ndarray) -> "RawTable":
        """Some rows, without the columns that are blank in all of them."""
        kept = [i for i, column in enumerate(self.columns) if not set(column[rows]) <= {"", "nan"}]
        names = [self.names[i] for i in kept]
        units = [self.units[i] for i in kept]
        columns = [self.columns[i][rows] for i in kept]
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, names=names, units=units, columns=columns, lines=lines, skipped={})

    def alone(self, index: int) -> "RawTable":
        """The column at that position, from 0, as a table of its own."""
        return replace(self, names=[self.names[index]], columns=[self.columns[index]], units=[self.units[index]])

    def place(self, row: int) -> str:
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}")

    def _matches(self, name: str) -> list[int]:
        # Exact case goes first: in VizieR's tables e_X and E_X are different columns.
        exact = [i for i, known in enumerate(self.names) if known == name]
        if exact:
            return exact
        if self.aliases.get(name) in self.names:
            return self._matches(self.aliases[name])
        folded = name.strip().lower()
        named = [i for i, known in enumerate(self.names) if known.lower() == folded]
        aliased = {known for alias, known in self.aliases.items() if alias.lower() == folded}
        by_alias = [i for i, known in enumerate(self.names) if known in aliased]
        return named or by_alias or [i for i in range(len(self.names)) if name == f"col{i + 1}"]

    def resolved(self, column: str | int) -> str:
        """The name of a column that may be given by its number, from 1."""
        name = str(column).strip()
        if self.has(str(column)) or not name.isdecimal():
            return str(column)
        number = int(name)
        if not 1 <= number <= len(self.names):
            raise InputError(f"{self.source} has no column {name}: they run from 1 to {len(self.names)}")
        own = self.names[number - 1]
        if self.divisible is not None and number > self.divisible + 1:
            self.warnings.append(
                f"Column {number} is {own!r}, since {self.names[self.divisible]!r} counts as one column although its "
                "cells hold several values. Give columns by name to be sure."
            )
        return own if own and len(self._matches(own)) == 1 else f"col{number}"

    def own_name(self, name: str) -> str:
        """The file's name for a column, however it was asked for. That name may hold a scale or a logarithm."""
        return self.names[self.index(name)] or name

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def index(self, name: str) -> int:
        matches = self._matches(name)
        if not matches:
            raise InputError(f"{self.source}: {unknown('column', name, self.names)}")
        if len(matches) > 1:
            raise InputError(f"{self.source}: {len(matches)} columns are named {name!r}; give its number")
        return matches[0]

    def unit(self, name: str) -> str:
        return self.units[self.index(name)]

    def text(self, name: str) -> np.ndarray:
        column = self.columns[self.index(name)]
        if column.dtype == object:
            return column
        return np.array(["" if math.isnan(x) else f"{x:.15g}" for x in column.tolist()], dtype=object)

    def padded_cells(self, name: str) -> set[str]:
        """The cells of a column that the file holds both with and without spaces around them."""
        spellings = set(self.spellings(self.index(name))) if self.spellings else set()
        return {cell for cell, count in Counter(x.strip() for x in spellings).items() if count > 1}

    def numbers(self, name: str, rows: np.ndarray | None = None, lenient: bool = False) -> np.ndarray:
        """A column as floats, NaN where missing. Other text is an error, unless `rows` masks it out or `lenient`."""
        column = self.columns[self.index(name)]
        if column.ndim != 1:
            raise InputError(f"{self.source}: column {name!r} holds arrays, not one number per row")
        values = self._parsed(name, rows, lenient) if column.dtype == object else column.copy()
        marked = [float(marker) for marker in self.markers if _NUMBER.fullmatch(marker.lower())]
        values[np.isinf(values) | np.isin(values, marked)] = np.nan
        return values

    def _parsed(self, name: str, rows: np.ndarray | None, lenient: bool) -> np.ndarray:
        cells = self.text(name)
        if self.decimal == "." and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                return cells.astype(float)
        values = np.full(len(cells), np.nan)
        for row in range(len(cells)) if rows is None else np.flatnonzero(rows).tolist():
            try:
                values[row] = np.nan if cells[row] in self.markers else parse_number(cells[row], self.decimal)
            except ValueError as error:
                if not lenient or self.decimal is None:
                    raise InputError(f"{self.place(row)}, column {name!r}: {cells[row][:40]!r} {error}") from None
        return values


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_CLEAN)).strip()


def parse_number(cell: str, decimal: str | None) -> float:
    cell = _cleaned(cell).lower()
    if decimal == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if cell in MISSING:
        return np.nan
    if decimal is None and ("," in cell or _GROUPED[","].fullmatch(cell)):
        raise ValueError("could have a decimal mark or a thousands mark; pass --decimal . or --decimal ,")
    mark = decimal or "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        raise ValueError("has a decimal point, but the file's other numbers have a decimal comma")
    cell = cell.replace(mark, ".").replace("d", "e")
    if not _NUMBER.fullmatch(cell):
        raise ValueError("is not a number; correct it, name it in --missing, or leave the row out with --where")
    return float(cell)


def looks_numeric(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(_cleaned(cell)))


def looks_missing(cell: str) -> bool:
    return _cleaned(cell).lower() in MISSING


def check_size(source: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source} has more than the limit of {MOST_ROWS:,} rows")
