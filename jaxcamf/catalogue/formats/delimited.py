"""Text as people save it, cut into cells: by a delimiter, or by position."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from jaxcamf.catalogue.formats import aligned
from jaxcamf.catalogue.formats.content import check_last_line
from jaxcamf.catalogue.formats.rows import Ragged, Row, find_header, is_comment, is_data, table_from_rows
from jaxcamf.catalogue.table import RawTable, check_size, looks_numeric
from jaxcamf.errors import InputError

HEADER_MARK = "# jaxcamf "
"""Opens the comment line in which a synthetic catalogue describes its survey."""
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}
_LOOKAHEAD = 400
_WORD = re.compile(r""""([^"]*)"|(\S+)""")
_SCALED_IN_PROSE = re.compile(
    r"(?:10\s*(?:\^|\*\*)\W?\d|10[²³⁴⁵⁶⁷⁸⁹]|\b1e\+?\d)\W{0,3}(?:m_?\W?(?:sun|sol|o)|m[☉⊙]|solar|yr)", re.I
)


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


def _choose_delimiter(source: str, lines: list[str]) -> str:
    """The delimiter that cuts most lines into cells, some of them numbers, and alike in count."""
    head = list(islice((line for line in lines if line.strip() and line[0] != "#"), _LOOKAHEAD))

    def score(delimiter: str) -> float:
        rows = [cells for _, cells in _split(source, head, delimiter, strict=False) if len(cells) > 1]
        counts = Counter(len(cells) for cells in rows)
        return max(counts.values()) if any(map(is_data, rows)) else 0.1 * len(rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # The order of preference decides near ties: decimal commas and padding also cut lines evenly.
    return next(delimiter for delimiter, value in scores.items() if value >= 0.7 * max(scores.values()))


def read_delimited(source: str, text: str) -> RawTable:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    check_size(source, len(lines) - _LOOKAHEAD)
    delimiter = _choose_delimiter(source, lines)
    rows = [row for row in _split(source, lines, delimiter, strict=True) if any(row[1])]
    try:
        table = table_from_rows(source, f"{_DELIMITERS[delimiter]}-separated text", rows, delimiter)
    except Ragged as ragged:
        table = _irregular(source, text, lines, rows, delimiter, ragged)
    table.header = _own_header(source, lines)
    if delimiter != " " and table.lines is not None:
        table.spellings = partial(_spellings, [lines[number - 1] for number in table.lines], delimiter)
    if not any(table.units):
        table.warnings += _scales_in_comments(lines)
    return table


def _irregular(source: str, text: str, lines: list[str], rows: list[Row], delimiter: str, ragged: Ragged) -> RawTable:
    """For rows that do not match their header: aligned text, R's row names, or a comment that is no header."""
    position, names = find_header(source, rows, delimiter)
    if position is None:
        raise ragged
    header, data = lines[rows[position][0] - 1], [cells for _, cells in rows[position + 1 :] if is_data(cells)]
    widths = {len(cells) for cells in data}
    if widths == {len(names) + 1} and not header.startswith("#") and _has_row_names(header, data):
        named = [(rows[position][0], ["row", *names]), *rows[position + 1 :]]
        return table_from_rows(source, "text with R's row names", named, delimiter)
    if delimiter == " " and (table := _aligned(source, lines, rows[position:])) is not None:
        check_last_line(source, text)
        return table
    if len(widths) == 1 and header.startswith("#") and not ragged.in_units:
        return table_from_rows(source, "text", [row for row in rows if not is_comment(row[1])], delimiter)
    raise ragged


def _has_row_names(header: str, data: list[list[str]]) -> bool:
    labels = [cells[0] for cells in data]
    counted = all(map(str.isdecimal, labels)) and labels == sorted(labels, key=int)
    return len(set(labels)) == len(labels) and (counted or header.startswith('"'))


def _aligned(source: str, lines: list[str], rows: list[Row]) -> RawTable | None:
    """`rows` start with the header."""
    header = re.sub("^#+", lambda marks: " " * len(marks[0]), lines[rows[0][0] - 1])
    starts = aligned.column_starts(header, [lines[number - 1] for number, cells in rows if is_data(cells)])
    if starts is None:
        return None
    body = [(number, aligned.cut(lines[number - 1], starts)) for number, _ in rows[1:]]
    table = table_from_rows(source, "aligned text", [(rows[0][0], aligned.cut(header, starts)), *body])
    numeric = [column for column in table.columns if np.mean([looks_numeric(x) for x in column[:_LOOKAHEAD]]) > 0.5]
    return table if len(numeric) > 1 else None


def _spellings(lines: list[str], delimiter: str, index: int) -> list[str]:
    return [cells[index] for cells in csv.reader(lines, delimiter=delimiter) if index < len(cells)]


def _scales_in_comments(lines: list[str]) -> list[str]:
    comments = (line.strip("# ") for line in lines[:_LOOKAHEAD] if line.startswith("#"))
    telling = (x for x in comments if _SCALED_IN_PROSE.search(x) and re.search(r"\b(in|units?)\b", x, re.I))
    advice = "Comments are not read: if it applies, pass --mass-unit or --age-unit."
    return [f"A comment names a scaled unit, {text[:80]!r}. {advice}" for text in islice(telling, 1)]


def _own_header(source: str, lines: list[str]) -> dict[str, Any] | None:
    for line in lines[:_LOOKAHEAD]:
        if line.startswith(HEADER_MARK + "{"):
            try:
                return json.loads(line[len(HEADER_MARK) :])
            except ValueError as error:
                raise InputError(f"{source}: its '{HEADER_MARK.strip()}' line is damaged: {error}") from None
    return None
