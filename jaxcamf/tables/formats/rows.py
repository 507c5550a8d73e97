"""Rows of cells as a table: find the names, the units and the data."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import is_formula, looks_missing, looks_numeric
from jaxcamf.tables.table import RawTable, check_size
from jaxcamf.tables.units import is_unit

LOOKAHEAD = 400
"""How many lines are looked at to recognise a layout."""
_SPREADSHEET_ERRORS = {"#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"}
_LIKE_A_VALUE = re.compile(r"^[<>~≤≥]?\s*[\d.]|\d\.\d+$|^[+-]?inf(inity)?$|^#", re.IGNORECASE)
_RULING = "-=:#+ " + "".join(map(chr, range(0x2500, 0x2580)))
_REMARK = re.compile(r"#+\s*[^\W\d]|#+ ")
_MOST_HEADER_ROWS = 5

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class Ragged(InputError):
    """A row does not match the header. It may be the row of units."""

    def __init__(self, message: str, in_units: bool = False) -> None:
        super().__init__(message)
        self.in_units = in_units


class _Heading(NamedTuple):
    """What stands between the names and the data: `subtitles` are further rows of names, such as best, min, max."""

    units: list[str]
    subtitles: list[list[str]]


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and cells[0] not in _SPREADSHEET_ERRORS


def is_data(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(looks_numeric, cells))


def is_rule(cells: list[str]) -> bool:
    return not "".join(cells).strip(_RULING)


def filled_rows(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if any(row[1])]


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first or delimiter != " " else cells[1:]


def _is_lone_name(cells: list[str], width: int) -> bool:
    """The header of a single column, or of one beside an index that has no name."""
    if len(cells) != width or width > 2 or any(cells[:-1]):
        return False
    return not looks_missing(cells[-1]) and not _LIKE_A_VALUE.search(cells[-1])


def find_header(source: str, rows: list[Row], delimiter: str) -> tuple[int | None, list[str]]:
    """Find the names of the columns: the fullest row of words above the data.

    Args:
        source: The file, as messages name it.
        rows: Its rows that are not empty.
        delimiter: What divided them into cells, if anything did.

    Returns:
        The header's position among `rows`, and its cells. Or None, and col1, col2 and so on.
    """
    widths = Counter(len(cells) for _, cells in rows[: 10 * LOOKAHEAD] if is_data(cells))
    if not widths:
        raise InputError(f"{source} holds no rows of numbers")
    width = widths.most_common(1)[0][0]
    candidates: list[tuple[tuple[int, ...], int, list[str]]] = []
    data_rows = 0
    for position, (_, cells) in enumerate(rows):
        commented = is_comment(cells)
        cells = _uncommented(cells, delimiter) if commented else cells
        words = [cell for cell in cells if cell.strip("-= ") and not looks_numeric(cell)]
        numeric = any(map(looks_numeric, cells))
        full_row = numeric and not commented and len(cells) == width
        data_rows += full_row
        if (full_row and candidates) or data_rows > 5:
            break
        lone = len(words) == 1 and not data_rows and _is_lone_name(cells, width)
        if (len(words) > 1 or lone) and not numeric and not all(map(is_unit, words)):
            like_names = 2 * sum(map(is_unit, words)) < len(words)
            # Names come last among comments, and after a title. Among other rows they come first, before any units.
            order = position if commented or lone else -position
            rank = like_names, len(cells) == width, not commented, len(words), order
            candidates.append((rank, position, cells))
        elif position > LOOKAHEAD and not commented:
            break
    if not candidates:
        return None, [f"col{i + 1}" for i in range(width)]
    _, position, names = max(candidates)
    for _, above, titles in candidates:
        if above == position - 1 and not is_comment(rows[above][1]) and _spans(titles, names):
            return above, titles
    return position, names


def _spans(titles: list[str], words: list[str]) -> bool:
    """Whether the fuller row only divides the names above it: it repeats itself, or leaves columns to them."""
    if len(titles) != len(words) or all(titles) or not all(map(any, zip(titles, words, strict=True))):
        return False
    return len(set(words)) < len(words) or not all(words[1:])


def _is_subtitle(cells: list[str], names: list[str], below: list[Row]) -> bool:
    """Words over columns of numbers. They could be a row of bad data, unless units follow or the row has no label."""
    data = next((i for i, (_, row) in enumerate(below) if is_data(row)), None)
    if data is None or len(cells) != len(names) or any(_LIKE_A_VALUE.search(x) or is_formula(x) for x in cells):
        return False
    first = below[data][1]
    if all(looks_missing(word) for word, cell in zip(cells, first, strict=False) if looks_numeric(cell)):
        return False
    if any(is_unit(cell) for _, row in below[:data] for cell in row):
        return True
    label = next((i for i, cell in enumerate(first) if cell), 0)
    return not any(cells[: label + 1]) and not looks_numeric(first[label])


def _divides_a_name(cells: list[str], names: list[str], below: list[Row]) -> bool:
    """Words over numbers that have no name of their own, as min, best and max are under one name."""
    first = next((row for _, row in below if is_data(row)), [])
    if len(cells) != len(names) or any(map(looks_numeric, cells)) or is_comment(cells):
        return False
    unnamed = [(word, cell) for name, word, cell in zip(names[1:], cells[1:], first[1:], strict=False) if not name]
    return any(
        looks_numeric(cell) and not (looks_missing(word) or is_unit(word) or _LIKE_A_VALUE.search(word))
        for word, cell in unnamed
    )


def _heading_and_data(source: str, body: list[Row], names: list[str], delimiter: str) -> tuple[_Heading, list[Row]]:
    """The row of units may follow rules and comments."""
    count = len(names)
    units = [""] * count
    subtitles = []
    kept = []
    for position, (line, cells) in enumerate(body):
        # In a single column, a short run of dashes is a missing value.
        if is_rule(cells) and not (count == 1 and looks_missing(cells[0])):
            continue
        plain = _uncommented(cells, delimiter) if is_comment(cells) else cells
        known = any(map(is_unit, plain))
        wordy = not any(map(looks_numeric, plain))
        ruled = position + 1 < len(body) and is_rule(body[position + 1][1]) and not position
        fits = len(plain) == count
        below = body[position + 1 : position + _MOST_HEADER_ROWS]
        if _divides_a_name(cells, names, below):
            subtitles.append(["" if is_unit(cell) else cell for cell in cells])
            units = [cell if is_unit(cell) else unit for cell, unit in zip(cells, units, strict=True)]
        elif not any(units) and ((wordy and (known or ruled)) or (known and fits and is_comment(cells))):
            if not fits:
                raise Ragged(f"{source}, line {line}: the units do not line up with the columns", in_units=True)
            units = plain
        elif is_comment(cells):
            kept.append((line, cells))
        elif wordy and _is_subtitle(cells, names, below):
            subtitles.append(cells)
        else:
            return _Heading(units, subtitles), kept + body[position:]
    return _Heading(units, subtitles), kept


def _without_repeated_headers(source: str, rows: list[Row], names: list[str], heading: _Heading) -> list[Row]:
    """Files that were joined end to end keep their headers. Each must say what the first does."""
    known = set(names)
    kept = []
    in_header = False
    for row in rows:
        line, cells = row
        if not in_header and (cells[-1] not in known or is_data(cells)):
            kept.append(row)
            continue
        plain = _uncommented(cells, "" if len(cells) == len(names) else " ")
        has_units = in_header and any(map(is_unit, plain[1:])) and not is_data(cells) and len(plain) == len(names)
        if plain == names or (in_header and (is_rule(cells) or plain in (heading.units, *heading.subtitles))):
            in_header = True
        elif has_units or (set(plain) == known and len(plain) == len(names)):
            raise InputError(f"{source}, line {line}: a second header has other units, or another order of columns")
        else:
            in_header = False
            kept.append(row)
    return kept


def without_remark(cells: list[str], count: int) -> list[str]:
    """A comment may follow the last cell. In a label such as Knot #3, the sign opens none."""
    if len(cells) < count:
        return cells
    if _REMARK.match(" ".join(cells[count:])):
        return cells[:count]
    value, sign, remark = cells[count - 1].partition(" #")
    if sign and (looks_numeric(value) or re.match(r" +[^\W\d]", remark)):
        return [*cells[: count - 1], value.strip()]
    return cells


def _add_subtitles(table: RawTable, subtitles: list[list[str]]) -> None:
    """They join the names, since they may tell namesakes apart or hold a scale. The first row alone still serves."""
    titles = list(table.names)
    divided = [any(words) for words in zip(*subtitles, strict=True)]
    for i in range(1, len(titles)):
        # A name that spans several columns is written over the first.
        if not titles[i] and divided[i - 1] and divided[i]:
            titles[i] = titles[i - 1]
    table.names = [" ".join(filter(None, words)) for words in zip(titles, *subtitles, strict=True)]
    table.aliases = {title: name for title, name in zip(titles, table.names, strict=True) if titles.count(title) == 1}
    table.notes.append(f"Its names take {len(subtitles) + 1} rows, which were joined.")


def table_from_rows(source: str, format_name: str, rows: list[Row], delimiter: str = "") -> RawTable:
    """Make a table of rows, among which its header is yet to be found.

    Args:
        source: The file, as messages name it.
        format_name: What it is read as.
        rows: Its rows that are not empty.
        delimiter: What divided them into cells, if anything did.

    Returns:
        The table. If the rows hold no header, its columns go by number.

    Raises:
        Ragged: If a row does not match the header.
    """
    position, names = find_header(source, rows, delimiter)
    if position is not None:
        return table_under(source, format_name, names, rows[position + 1 :], delimiter)
    table = table_under(source, format_name, names, rows, delimiter)
    table.numbered = True
    table.notes.append(f"It has no row of names, so its columns go by number: 1 to {len(names)}.")
    return table


def table_under(source: str, format_name: str, names: list[str], rows: list[Row], delimiter: str = "") -> RawTable:
    """As `table_from_rows`, for `names` that are known and the `rows` below them."""
    heading, with_headers = _heading_and_data(source, rows, names, delimiter)
    body = _without_repeated_headers(source, with_headers, names, heading)
    kept = []
    lines = []
    commented = 0
    for line, cells in body:
        if delimiter and (len(cells) > len(names) or "#" in cells[-1]):
            cells = without_remark(cells, len(names))
        # A first cell of just '#' is a flag in a full row, as in LEGUS's tables, and not a comment.
        if is_comment(cells) and (cells[0] != "#" or delimiter == " " or len(cells) != len(names) or len(names) == 1):
            commented += len(cells) >= len(names) and any(map(looks_numeric, _uncommented(cells, delimiter)))
        elif len(cells) == 1 and ((len(cells[0]) > 3 and is_rule(cells)) or cells[0] == "```"):
            continue
        elif (len(cells) < len(names) and any(names[len(cells) :])) or any(cells[len(names) :]):
            cut_short = line == body[-1][0] and len(cells) < len(names)
            advice = (
                "is the file truncated?" if cut_short else "quote cells that hold the delimiter, and fill blank ones"
            )
            raise Ragged(f"{source}, line {line}: {len(cells)} cells where the table has {len(names)}; {advice}")
        else:
            # Cells may be lacking or spare where the table has no names.
            kept.append(cells if len(cells) == len(names) else (cells + [""] * len(names))[: len(names)])
            lines.append(line)
    check_size(source, len(kept))
    columns = [column.copy() for column in np.array(kept, dtype=object).reshape(len(kept), len(names)).T]
    table = RawTable(
        source, format_name, names, columns, heading.units, lines=np.array(lines, dtype=int), delimiter=delimiter
    )
    table.skipped = {"commented out": commented} if commented else {}
    table.numbered = names[:2] == ["col1", "col2"]
    if heading.subtitles:
        _add_subtitles(table, heading.subtitles)
    if len(body) < len(with_headers):
        table.notes.append("Its header is repeated among the rows, as in files that were joined.")
    return table
