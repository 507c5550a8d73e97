"""Text as people save it, cut into cells: by a delimiter, or by position."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import looks_missing, looks_numeric
from jaxcamf.tables.formats.aligned import read_aligned, read_by_position, read_if_miscounted
from jaxcamf.tables.formats.layout import words_of
from jaxcamf.tables.formats.legend import apply_legend, find_legend, vizier_descriptions
from jaxcamf.tables.formats.quotes import with_stray_quotes_escaped
from jaxcamf.tables.formats.rows import (
    LOOKAHEAD,
    Ragged,
    Row,
    filled_rows,
    find_header,
    is_comment,
    is_data,
    table_from_rows,
)
from jaxcamf.tables.table import RawTable, check_size

HEADER_MARK = "# jaxcamf "
"""Opens the comment line in which a synthetic catalogue describes its survey."""
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}
_BARS = re.compile("[│┃║]")
_NAMED_AS_COUNTER = re.compile(r"(?i)(\w*[\W_])?(id|no|nr|n|num|number|seq|recno|index|row|name|cluster|object)\W?")
_SCALED_IN_PROSE = re.compile(
    r"(?:10\s*(?:\^|\*\*)\W?\d|10[²³⁴⁵⁶⁷⁸⁹]|\b1e\+?\d)\W{0,3}(?:m_?\W?(?:sun|sol|o)|m[☉⊙]|solar|yr)", re.I
)


def _words(source: str, lines: Sequence[str]) -> list[Row]:
    """An apostrophe and a later arcminute mark are no quotes, if the row needs the cells between them."""
    rows = [(number, words_of(line)) for number, line in enumerate(lines, 1)]
    if not any(line.count("'") > 1 for line in lines):
        return rows
    unquoted = [(number, words_of(line, single_quotes=False)) for number, line in enumerate(lines, 1)]
    if not any(is_data(cells) for _, cells in unquoted):
        return rows
    position, names = find_header(source, unquoted, " ")
    if position is not None and rows[position] != unquoted[position]:
        return rows
    for index, (number, cells) in enumerate(unquoted):
        if len(cells) == len(names) > len(rows[index][1]) and (position is not None or not is_data(rows[index][1])):
            rows[index] = number, cells
    return rows


def _split(source: str, lines: Sequence[str], delimiter: str, strict: bool) -> Iterator[Row]:
    if delimiter == " ":
        yield from _words(source, lines)
        return
    # A stray quote in a comment must not swallow the lines after it.
    unquoted = [line.replace('"', "") if line.startswith("#") else line for line in lines]
    escaped = with_stray_quotes_escaped(unquoted, delimiter)
    reader = csv.reader((line + "\n" for line in escaped), delimiter=delimiter, skipinitialspace=True)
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
    head = list(islice((line for line in lines if line.strip() and line[0] != "#"), LOOKAHEAD))

    def score(delimiter: str) -> float:
        rows = [cells for _, cells in _split(source, head, delimiter, strict=False) if len(cells) > 1]
        counts = Counter(len(cells) for cells in rows)
        return max(counts.values()) if any(map(is_data, rows)) else 0.1 * len(rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if scores[" "] >= 1 and _has_commas_only_in_cells(head):
        del scores[","]
    # The order of preference decides near ties: decimal commas and padding also cut lines evenly.
    return next(delimiter for delimiter, value in scores.items() if value >= 0.7 * max(scores.values()))


def _has_commas_only_in_cells(head: list[str]) -> bool:
    """As in 7,5 or a list such as 1,3, among other numbers under a header that is divided by spaces."""
    rows = [line.split() for line in head]
    first = next((i for i, cells in enumerate(rows) if is_data(cells)), 0)
    has_header = any(len(cells) > 1 for cells in rows[:first]) and not any("," in line for line in head[:first])
    has_numbers = sum(map(looks_numeric, rows[first])) > 1
    return has_header and has_numbers and not re.search(r"\D,|,\D|,$", head[first])


def read_delimited(source: str, text: str) -> RawTable:
    """Read text that does not describe its own format.

    Args:
        source: The file, as messages name it.
        text: Its content.

    Returns:
        The table, with every cell as text.
    """
    if _BARS.search(text, 0, 10_000):
        text = _BARS.sub("|", text)
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    check_size(source, len(lines) - LOOKAHEAD)
    legend = find_legend(lines)
    described = {entry.line for entry in legend}
    lines = ["" if number in described else line for number, line in enumerate(lines, 1)]
    table = _single_column(source, lines) if _is_single_column(lines) else _several_columns(source, lines)
    if '"' in text:
        table.warnings += _dittos(table)
    table.header = _own_header(source, lines)
    if not any(table.units):
        table.warnings += _scales_in_comments(lines)
    table.descriptions = vizier_descriptions(lines)
    apply_legend(table, legend)
    table.warnings += _scales_in_comments([f"# {entry.unread}" for entry in legend])
    return table


def _only_cell(line: str) -> str:
    """A spreadsheet may add delimiters for its empty columns."""
    return line.rstrip(",;\t ").strip().strip('"')


def _is_single_column(lines: list[str]) -> bool:
    plain = (_only_cell(line) for line in lines if line.strip() and line[0] != "#")
    head = list(islice(plain, LOOKAHEAD))
    first = next((i for i, line in enumerate(head) if looks_numeric(line)), None)
    if first is None or any(re.search(r"[,;|\t]", line) for line in head[max(first - 1, 0) : first]):
        return False
    values = [line for line in head[first:] if not looks_missing(line)]
    if any("," in line for line in values):
        # Only a header of one cell tells 7,5 from two columns.
        return first > 0 and all(looks_numeric(line) and not re.search(r"\..*,|,.*,.{0,2}$", line) for line in values)
    return 2 * sum(map(looks_numeric, values)) > len(values) >= first / 5


def _single_column(source: str, lines: list[str]) -> RawTable:
    rows = filled_rows((number, [_only_cell(line)]) for number, line in enumerate(lines, 1))
    table = table_from_rows(source, "text with one column", rows)
    assert table.lines is not None
    # Here a missing value is an empty line. Those after the last value are mere padding, unless they hold quotes.
    start = max((number for number, _ in rows if number < table.lines[0]), default=table.lines[0])
    blank = sum(not _only_cell(line) for line in lines[start : table.lines[-1]])
    blank += lines[table.lines[-1] :].count('""')
    if blank:
        table.skipped["the line is blank"] = blank
    return table


def _several_columns(source: str, lines: list[str]) -> RawTable:
    delimiter = _choose_delimiter(source, lines)
    rows = filled_rows(_split(source, lines, delimiter, strict=True))
    try:
        table = table_from_rows(source, f"{_DELIMITERS[delimiter]}-separated text", rows, delimiter)
    except Ragged as ragged:
        table = _irregular(source, lines, rows, delimiter, ragged)
    else:
        if delimiter == " ":
            table = read_if_miscounted(source, lines, rows) or table
    if delimiter != " " and table.lines is not None:
        table.spellings = partial(_spellings, [lines[number - 1] for number in table.lines], delimiter)
    return table


def _irregular(source: str, lines: list[str], rows: list[Row], delimiter: str, ragged: Ragged) -> RawTable:
    """For rows that do not match their header: aligned text, R's row names, or a comment that is no header."""
    position, names = find_header(source, rows, delimiter)
    header = "" if position is None else lines[rows[position][0] - 1]
    body = rows if position is None else rows[position + 1 :]
    data = [cells for _, cells in body if is_data(cells)]
    widths = {len(cells) for cells in data}
    commented = header.startswith("#")
    one_more = position is not None and widths == {len(names) + 1} and not commented
    if one_more and _opens_with_labels(header, data):
        assert position is not None
        return _with_unnamed_column(source, lines, rows[position:], delimiter)
    if delimiter == " " and (table := read_aligned(source, lines, rows, position)) is not None:
        return table
    if len(widths) == 1 and commented and not ragged.in_units:
        return table_from_rows(source, "text", [row for row in rows if not is_comment(row[1])], delimiter)
    if position is not None and min(widths, default=0) > len(names) and not ragged.in_units:
        raise Ragged(
            f"{source}: each row has {min(widths)} cells or more, but the header has {len(names)} names. Name every "
            "column: R's row names too, an error beside its value, and a ± that stands apart. Quote cells that hold "
            "the delimiter"
        )
    raise ragged


def _opens_with_labels(header: str, data: list[list[str]]) -> bool:
    labels = [cells[0] for cells in data]
    counted = all(map(str.isdecimal, labels)) and labels == sorted(labels, key=int)
    return len(set(labels)) == len(labels) and (counted or header.startswith('"'))


def _with_unnamed_column(source: str, lines: list[str], rows: list[Row], delimiter: str) -> RawTable:
    """`rows` start with a header that is one name short. R leaves out the first, but a person may forget any."""
    (line, names), *body = rows
    number, first = next(row for row in body if is_data(row[1]))
    header, row = lines[line - 1], lines[number - 1]
    quoted_as_by_r = header.startswith('"') and row.startswith('"')
    label_has_no_name = not header[: row.index(first[0]) + len(first[0])].strip() if first[0] in row else False
    if delimiter == " " and not label_has_no_name and (table := read_by_position(source, lines, rows)):
        return table

    names_a_label = _NAMED_AS_COUNTER.fullmatch(names[0])
    second = [cells[1] for _, cells in body if is_data(cells) and not looks_missing(cells[1])]
    second_is_text = not all(map(looks_numeric, second))
    problem = f"Each row has {len(names) + 1} cells, but the header has {len(names)} names"
    if quoted_as_by_r or label_has_no_name or second_is_text or not names_a_label:
        table = table_from_rows(source, "text with R's row names", [(line, ["row", *names]), *body], delimiter)
        guess = "" if quoted_as_by_r or label_has_no_name or (second_is_text and names_a_label) else "first"
    elif all(map(str.isdecimal, second)):
        raise InputError(f"{source}: {problem}, and {names[0]!r} could be either of the first two. Name every column")
    else:
        table = table_from_rows(source, "text", [(line, [*names, f"col{len(names) + 1}"]), *body], delimiter)
        guess = "last"
    if guess:
        table.warnings.append(f"{problem}. The {guess} column is taken to have none. If it is another, name it.")
    return table


def _dittos(table: RawTable) -> list[str]:
    names = [name for name, cells in zip(table.names, table.columns, strict=True) if '"' in cells.tolist()]
    advice = "If it means the same as above, and the column is used, write the value out."
    return [f"Column {name!r} holds a lone quotation mark, which is kept as text. {advice}" for name in names]


def _spellings(lines: list[str], delimiter: str, index: int) -> list[str]:
    rows = csv.reader(with_stray_quotes_escaped(lines, delimiter), delimiter=delimiter)
    return [cells[index] for cells in rows if index < len(cells)]


def _scales_in_comments(lines: list[str]) -> list[str]:
    comments = (line.strip("# ") for line in lines[:LOOKAHEAD] if line.startswith("#"))
    telling = (x for x in comments if _SCALED_IN_PROSE.search(x) and re.search(r"\b(in|units?)\b", x, re.I))
    advice = "Comments are not read: if it applies, pass --mass-unit or --age-unit."
    return [f"A comment names a scaled unit, {text[:80]!r}. {advice}" for text in islice(telling, 1)]


def _own_header(source: str, lines: list[str]) -> dict[str, Any] | None:
    for line in lines[:LOOKAHEAD]:
        if line.startswith(HEADER_MARK + "{"):
            try:
                return json.loads(line[len(HEADER_MARK) :])
            except ValueError as error:
                raise InputError(f"{source}: its '{HEADER_MARK.strip()}' line is damaged: {error}") from None
    return None
