"""A table as it was read, whatever the format, and the parsing of its cells."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, unknown

MOST_ROWS = 5_000_000
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---", "...", "…", "?", "\\n"}
_CLEAN = str.maketrans({"−": "-", "–": "-", "—": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)


@dataclass
class RawTable:
    """Columns of floats (NaN where missing) or of text.

    `decimal` is the decimal mark of the text, or None when the file does not show which it is.
    `lines` holds each row's line in the file, where it has lines.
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

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int) -> str:
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}")

    def _matches(self, name: str) -> list[int]:
        # Exact case goes first: in VizieR's tables e_X and E_X are different columns.
        exact = [i for i, known in enumerate(self.names) if known == name]
        return exact or [i for i, known in enumerate(self.names) if known.lower() == name.strip().lower()]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def index(self, name: str) -> int:
        matches = self._matches(name)
        if not matches:
            raise InputError(f"{self.source}: {unknown('column', name, self.names)}")
        if len(matches) > 1:
            raise InputError(f"{self.source}: {len(matches)} columns are named {name!r}; rename all but one")
        return matches[0]

    def unit(self, name: str) -> str:
        return self.units[self.index(name)]

    def text(self, name: str) -> np.ndarray:
        column = self.columns[self.index(name)]
        if column.dtype == object:
            return column
        return np.array(["" if np.isnan(x) else f"{x:.15g}" for x in column], dtype=object)

    def numbers(self, name: str, rows: np.ndarray | None = None) -> np.ndarray:
        """A column as floats, NaN where missing. Other text is an error, unless `rows` masks it out."""
        column = self.columns[self.index(name)]
        if column.ndim != 1:
            raise InputError(f"{self.source}: column {name!r} holds arrays, not one number per row")
        values = column.copy() if column.dtype != object else np.full(len(column), np.nan)
        if column.dtype == object:
            for row in range(len(column)) if rows is None else np.flatnonzero(rows).tolist():
                try:
                    values[row] = parse_number(column[row], self.decimal)
                except ValueError as error:
                    raise InputError(f"{self.place(row)}, column {name!r}: {column[row][:40]!r} {error}") from None
        values[np.isinf(values)] = np.nan
        return values


def parse_number(cell: str, decimal: str | None) -> float:
    cell = (cell if cell.isascii() else cell.translate(_CLEAN)).strip().lower()
    if decimal == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if cell in _MISSING:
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
        raise ValueError("is not a number; correct it, blank it, or leave the row out with --where")
    return float(cell)


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,]*\d[.,]?([eEdD][+-]?\d+)?", cell.translate(_CLEAN).strip()))


def check_size(source: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source} has more than the limit of {MOST_ROWS:,} rows")
