"""A table as it was read, whatever the format."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, unknown
from jaxcamf.tables.cells import (
    DOUBTFUL,
    FRACTION,
    NUMBER,
    HiddenNumber,
    is_percentage,
    logical_values,
    looks_missing,
    parse_number,
    parse_percentage,
    proven_mark,
)

MOST_ROWS = 5_000_000
_PLAIN = re.compile(r"[0-9.eE+-]*")


@dataclass
class RawTable:
    """Columns of floats (NaN where missing) or of text. Logical values and long whole numbers are text.

    Attributes:
        source: The file, as messages name it.
        format: What it was read as.
        names: The columns' names.
        columns: Their cells.
        units: Their units as the file writes them, or "".
        decimal: The decimal mark, if the user has given it.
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
        in_use: The columns that settle a doubtful decimal mark. With None, all do.
        delimiter: What divided the cells, if anything did.
        descriptions: By name, what the file says that a column holds.
    """

    source: str
    format: str
    names: list[str]
    columns: list[np.ndarray]
    units: list[str]
    decimal: str | None = None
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
    in_use: tuple[str, ...] | None = None
    delimiter: str = ""
    descriptions: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def copy(self) -> "RawTable":
        """One that can be changed, and its cells too, with no effect on this one."""
        # Text cannot change, and a deep copy of each cell would take as long as parsing it.
        rest = deepcopy(replace(self, columns=[], spellings=None))
        return replace(rest, columns=[column.copy() for column in self.columns], spellings=self.spellings)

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
            sharing = [known for known in self.names if known.lower().startswith(f"{name.lower()} ")]
            if len(sharing) > 1:
                raise InputError(f"{self.source}: {name!r} is ambiguous; give one of {', '.join(map(repr, sharing))}")
            raise InputError(f"{self.source}: {unknown('column', name, self.names)}")
        if len(matches) > 1:
            raise InputError(f"{self.source}: {len(matches)} columns are named {name!r}; give its number")
        return matches[0]

    def unit(self, name: str) -> str:
        return self.units[self.index(name)]

    def _single_valued(self, name: str) -> np.ndarray:
        column = self.columns[self.index(name)]
        if column.ndim != 1:
            raise InputError(f"{self.source}: column {name!r} holds arrays, not one number per row")
        return column

    def text(self, name: str) -> np.ndarray:
        column = self._single_valued(name)
        if column.dtype == object:
            return column
        return np.array(["" if math.isnan(x) else f"{x:.15g}" for x in column.tolist()], dtype=object)

    def padded_cells(self, name: str) -> set[str]:
        """The cells of a column that the file holds both with and without spaces around them."""
        spellings = set(self.spellings(self.index(name))) if self.spellings else set()
        return {cell for cell, count in Counter(x.strip() for x in spellings).items() if count > 1}

    def numbers(self, name: str, rows: np.ndarray | None = None, lenient: bool = False) -> np.ndarray:
        """A column as floats, NaN where missing. Other text is an error, unless `rows` masks it out or `lenient`."""
        column = self._single_valued(name)
        values = self._parsed(name, rows, lenient) if column.dtype == object else column.copy()
        marked = [float(marker) for marker in self.markers if NUMBER.fullmatch(marker.lower())]
        values[np.isinf(values) | np.isin(values, marked)] = np.nan
        return values

    def _parsed(self, name: str, rows: np.ndarray | None, lenient: bool) -> np.ndarray:
        cells = self.text(name)
        if logical := logical_values(cells):
            return np.array([logical[cell] for cell in cells])
        if self.unit(name) == FRACTION:
            return np.array([np.nan if cell in self.markers else parse_percentage(cell) for cell in cells])
        decimal = self.decimal_mark(name)
        if decimal == "." and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                return cells.astype(float)
        values = np.full(len(cells), np.nan)
        for row in range(len(cells)) if rows is None else np.flatnonzero(rows).tolist():
            try:
                values[row] = np.nan if cells[row] in self.markers else parse_number(cells[row], decimal)
            except ValueError as error:
                if not lenient or isinstance(error, HiddenNumber):
                    raise InputError(f"{self.place(row)}, column {name!r}: {cells[row][:40]!r} {error}") from None
        return values

    def note_percentages(self) -> None:
        """Give its unit to each column whose cells are all like 18%."""
        for index, column in enumerate(self.columns):
            cells = column if column.dtype == object else ()
            filled = (cell for cell in cells if cell and cell not in self.markers and not looks_missing(cell))
            if is_percentage(next(filled, "")) and all(map(is_percentage, filled)):
                self.units[index] = FRACTION
                self.notes.append(f"{self.names[index]!r} holds percentages: 18% is 0.18, also in --where.")

    def decimal_mark(self, name: str) -> str | None:
        """That which the column's own cells prove, or else the columns in use. None if it stays in doubt."""
        index = self.index(name)
        if mark := self.decimal or self._proven_mark(index):
            return mark
        if not (doubtful := self._doubtful_cell(index)):
            return "."
        marks = self._marks_in_use()
        if len(marks) == 1:
            return marks.pop()
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        return None if marks or "," in doubtful or self.delimiter == ";" else "."

    def use_as_numbers(self, names: Iterable[str]) -> None:
        """Let only these columns settle a doubtful decimal mark. In another, 1,3 may be a list of references."""
        self.in_use = tuple(filter(self.has, names))
        if self.decimal or self._marks_in_use():
            return
        doubtful = [name for name in self.in_use if self._doubtful_cell(self.index(name))]
        if not doubtful or self.decimal_mark(doubtful[0]) is None:
            return
        if others := [name for index, name in enumerate(self.names) if self._proven_mark(index) == ","]:
            self.warnings.append(
                f"{self._doubtful_cell(self.index(doubtful[0]))} in {doubtful[0]!r} is read with a decimal point, "
                f"although {others[0]!r} may have decimal commas. If the point marks thousands, pass --decimal ,"
            )

    def _marks_in_use(self) -> set[str]:
        positions = range(len(self.names)) if self.in_use is None else map(self.index, filter(self.has, self.in_use))
        return set(filter(None, map(self._proven_mark, positions)))

    def _text_cells(self, index: int) -> list[str]:
        column = self.columns[index]
        cells = column.tolist() if column.dtype == object else []
        return [cell for cell in cells if cell not in self.markers] if self.markers else cells

    def _proven_mark(self, index: int) -> str | None:
        return proven_mark(self._text_cells(index))

    def _doubtful_cell(self, index: int) -> str:
        """One with a comma, if there is any."""
        doubtful = list(filter(DOUBTFUL.fullmatch, self._text_cells(index)))
        return max(doubtful, key=lambda cell: "," in cell, default="")


def check_size(source: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source} has more than the limit of {MOST_ROWS:,} rows")


@contextmanager
def within_memory(source: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        advice = "Keep only the columns that you need, or use more memory"
        raise InputError(f"{source} does not fit in memory. {advice}") from None
