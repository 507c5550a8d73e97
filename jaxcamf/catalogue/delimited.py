"""Delimited text and spreadsheet cells as people save them: find the delimiter, the header and the units."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from jaxcamf.catalogue.table import RawTable, check_size, looks_numeric
from jaxcamf.catalogue.units import is_unit
from jaxcamf.errors import InputError

HEADER_MARK = "# jaxcamf "
"""Opens the comment line in which a synthetic catalogue describes its survey."""
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}
_LOOKAHEAD = 400
_WORD = re.compile(r""""([^"]*)"|(\S+)""")
Row = tuple[int, list[str]]


def _split(source: str, lines: Sequence[str], delimiter: str, strict: bool) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    # A stray quote in a comment must not swallow the lines after it.
    unquoted = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader = csv.reader((line + "\n" for line in unquoted), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if strict and cells and cells[-1].endswith("\n") and reader.line_num == len(lines):
                raise InputError(f"{source}, line {start}: a quote is never closed; is the file truncated?")
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{source}, line {start}: {error}") from None


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#")


def _is_data(cells: list[str]) -> bool:
    return not _is_comment(cells) and any(map(looks_numeric, cells))


def _choose_delimiter(source: str, lines: list[str]) -> str:
    """The delimiter that cuts most lines into cells, some of them numbers, and alike in count."""
    head = list(islice((line for line in lines if line.strip() and line[0] != "#"), _LOOKAHEAD))

    def score(delimiter: str) -> float:
        rows = [cells for _, cells in _split(source, head, delimiter, strict=False) if len(cells) > 1]
        counts = Counter(len(cells) for cells in rows)
        return max(counts.values()) if any(map(_is_data, rows)) else 0.1 * len(rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # The order of preference decides near ties: decimal commas and padding also cut lines evenly.
    return next(delimiter for delimiter, value in scores.items() if value >= 0.7 * max(scores.values()))


def read_delimited(source: str, text: str) -> RawTable:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    check_size(source, len(lines) - _LOOKAHEAD)
    delimiter = _choose_delimiter(source, lines)
    rows = _split(source, lines, delimiter, strict=True)
    table = table_from_rows(source, f"{_DELIMITERS[delimiter]}-separated text", rows, delimiter)
    table.header = _own_header(source, lines)
    return table


def _own_header(source: str, lines: list[str]) -> dict[str, Any] | None:
    for line in lines[:_LOOKAHEAD]:
        if line.startswith(HEADER_MARK + "{"):
            try:
                return json.loads(line[len(HEADER_MARK) :])
            except ValueError as error:
                raise InputError(f"{source}: its '{HEADER_MARK.strip()}' line is damaged: {error}") from None
    return None


def _find_header(source: str, rows: list[Row], delimiter: str) -> tuple[int, list[str]]:
    """The position and cells of the row of names: the fullest row of words above the data."""
    widths = Counter(len(cells) for _, cells in rows[: 10 * _LOOKAHEAD] if _is_data(cells))
    if not widths:
        raise InputError(f"{source} holds no rows of numbers")
    width = widths.most_common(1)[0][0]
    candidates: list[tuple[tuple[int, ...], int, list[str]]] = []
    for position, (_, cells) in enumerate(rows):
        commented = _is_comment(cells)
        if commented:
            first = cells[0].lstrip("# ")
            cells = [first, *cells[1:]] if first or delimiter != " " else cells[1:]
        words = [cell for cell in cells if cell.strip("-= ") and not looks_numeric(cell)]
        numeric = any(map(looks_numeric, cells))
        if numeric and not commented and len(cells) == width and candidates:
            break
        if len(words) > 1 and not numeric and not all(map(is_unit, words)):
            fits = len(cells) == width
            # Among comments the names come last. Among plain rows they come first, before any units.
            candidates.append(((fits, not commented, len(words), position * (2 * commented - 1)), position, cells))
        elif position > _LOOKAHEAD and not commented:
            break
    if not candidates:
        raise InputError(f"{source} has no row of column names above its data; add one, or keep its ReadMe")
    return max(candidates)[1:]


def table_from_rows(source: str, format_name: str, cell_rows: Iterable[Row], delimiter: str = "") -> RawTable:
    rows = [row for row in cell_rows if any(row[1])]
    position, names = _find_header(source, rows, delimiter)
    body, units = rows[position + 1 :], [""] * len(names)

    def is_rule(cells: list[str]) -> bool:
        return not "".join(cells).strip("-=:# ")

    if body and not is_rule(body[0][1]):
        cells = [cell.lstrip("# ") for cell in body[0][1] if cell != "#" or delimiter != " "]
        ruled = len(body) > 1 and is_rule(body[1][1])
        if not any(map(looks_numeric, cells)) and (ruled or any(map(is_unit, cells))):
            if len(cells) != len(names):
                raise InputError(f"{source}, line {body[0][0]}: the units do not line up with the columns")
            units, body = cells, body[1:]
    if body and is_rule(body[0][1]):
        body = body[1:]

    kept, commented = [], 0
    for line, cells in body:
        # A first cell of just '#' is a flag in a full row, as in LEGUS's tables, and not a comment.
        if _is_comment(cells) and (cells[0] != "#" or delimiter == " " or len(cells) != len(names)):
            commented += len(cells) >= len(names) and any(map(looks_numeric, cells))
        elif (len(cells) < len(names) and any(names[len(cells) :])) or any(cells[len(names) :]):
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells where the header has {len(names)}; "
                "is the file truncated, or does a cell hold the delimiter?"
            )
        else:
            kept.append((line, cells))
    check_size(source, len(kept))
    columns = [
        np.array([cells[i] if i < len(cells) else "" for _, cells in kept], dtype=object) for i in range(len(names))
    ]
    decimal = _decimal_mark((cell for _, cells in kept[:2000] for cell in cells), delimiter)
    lines = np.array([line for line, _ in kept])
    skipped = {"commented out": commented} if commented else {}
    return RawTable(source, format_name, names, columns, units, decimal, lines, skipped=skipped)


def _decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the file's numbers prove. 1,234 and 1.234 prove nothing."""
    fraction, doubtful = re.compile(r"\d*([.,])\d+([eE][+-]?\d+)?"), re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
    marks, doubts = set[str](), set[str]()
    for cell in cells:
        if match := fraction.fullmatch(cell.lstrip("+-−")):
            (doubts if doubtful.fullmatch(match[0]) else marks).add(match[1])
    if len(marks) == 1:
        return marks.pop()
    if not marks and ("," in doubts or delimiter == ";"):
        return None
    return "."
