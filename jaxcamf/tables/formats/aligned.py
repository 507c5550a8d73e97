"""Text divided by spaces, whose cells may themselves hold spaces or nothing."""

import re
from itertools import pairwise

from jaxcamf.tables.cells import looks_numeric
from jaxcamf.tables.formats import layout
from jaxcamf.tables.formats.content import check_last_line
from jaxcamf.tables.formats.layout import Cell, Column, Field, fields_of, text_of
from jaxcamf.tables.formats.rows import (
    LOOKAHEAD,
    Ragged,
    Row,
    find_header,
    is_comment,
    is_data,
    is_rule,
    table_under,
    without_remark,
)
from jaxcamf.tables.table import RawTable
from jaxcamf.tables.units import is_unit


def read_aligned(source: str, lines: list[str], rows: list[Row], position: int | None) -> RawTable | None:
    """Read text whose rows do not have one field for each word of the header.

    Args:
        source: The file, as messages name it.
        lines: Those of the file.
        rows: The lines that are not empty, divided at every space.
        position: Of the header among `rows`, or None.

    Returns:
        The table, or None if neither the gaps nor the fields show its columns.

    Raises:
        Ragged: If the lines do line up, but two columns cannot be told apart.
    """
    undivided = {header: _undivided(lines, rows[header:]) for header in _possible_headers(rows, position)}
    for header, whole in undivided.items():
        if columns := _divided(whole):
            return _checked(source, lines, rows[header:], whole, columns)
        # A comment that no count fits may be a sentence, however it is spaced.
        if not is_comment(rows[header][1]) and (table := read_by_position(source, lines, rows[header:])):
            return table
    if position is None or is_comment(rows[position][1]):
        uncommented = [row for row in rows if not is_comment(row[1])]
        if len({len(cells) for _, cells in uncommented if is_data(cells)}) == 1:
            # The rows are regular, so it is the comment that is no header.
            return None
        table = _without_header(source, lines, uncommented)
        if table is not None or position is None:
            return table
    header, whole = next(iter(undivided.items()))
    return _despite_doubt(source, lines, rows[header + 1 :], whole)


def read_if_miscounted(source: str, lines: list[str], rows: list[Row]) -> RawTable | None:
    """Read text in which a space in a name and a space in a cell happen to leave as many fields as words.

    Args:
        source: The file, as messages name it.
        lines: Those of the file.
        rows: The lines that are not empty, divided at every space.

    Returns:
        The table, or None unless the gaps show that counting fields would put values under the wrong names.
    """
    position, _ = find_header(source, rows, " ")
    if position is None:
        return None
    if any("'" in lines[number - 1] and len(fields_of(lines[number - 1])) < len(cells) for number, cells in rows):
        # Its apostrophes were found to be no quotes, so the fields are not its cells.
        return None
    top = _undivided(lines, rows[position : position + LOOKAHEAD])
    head = layout.by_wide_gaps(top)
    if head is not None:
        if all(len(cell) == len(column.name) for column in head for cell in column.cells):
            return None
        if columns := layout.by_wide_gaps(_undivided(lines, rows[position:])):
            return _table(source, lines, rows[position + 1 :], columns)
    words = [[word] for word in top.name]
    counted = layout.by_fields(words, top.cells)
    if counted is None or not layout.could_miscount(top, counted):
        return None
    whole = _undivided(lines, rows[position:])
    columns = layout.by_fields(words, whole.cells)
    return _checked(source, lines, rows[position:], whole, columns) if columns else None


def read_by_position(source: str, lines: list[str], rows: list[Row]) -> RawTable | None:
    """Read text whose names plainly stand over their columns, or give None. `rows` start with the header."""
    whole = _undivided(lines, rows)
    for names in _placings(lines[rows[0][0] - 1], whole.name):
        columns = layout.by_position(Column(names, whole.cells))
        if columns and _numeric_count(columns):
            return _table_with_doubts(source, lines, rows[1:], columns)
    return None


def _placings(header: str, names: Cell) -> list[Cell]:
    """Where the names were meant to stand. A sign of comment may have pushed the first aside, or all of them."""
    sign = re.match(r"#+ ?", header)
    if sign is None:
        return [names]
    moved = [Field(start - sign.end(), end - sign.end(), text) for start, end, text in names]
    return [names, moved[:1] + names[1:], moved]


def _checked(source: str, lines: list[str], rows: list[Row], whole: Column, counted: list[Column]) -> RawTable:
    """The table of the columns that were found by counting, unless the names plainly stand over others."""
    if not layout.could_miscount(whole, counted):
        return _table(source, lines, rows[1:], counted)
    if table := read_by_position(source, lines, rows):
        return table
    table = _table(source, lines, rows[1:], counted)
    table.warnings.append(
        "The names do not stand over their columns, so each word of the header was taken to name one. If a name has "
        "two words, columns are misnamed: join the words, or save the table as CSV."
    )
    return table


def _possible_headers(rows: list[Row], position: int | None) -> list[int]:
    """Where rows differ in length, a sentence among the comments can outrank the names below it."""
    if position is None:
        return []
    nearest = position
    if is_comment(rows[position][1]):
        for later, (_, cells) in enumerate(rows[position:], position):
            if is_data(cells):
                break
            words = [cell for cell in cells if cell.strip("#-=")]
            if len(words) > 1 and not any(map(looks_numeric, words)) and not any(map(is_unit, words)):
                nearest = later
    return list(dict.fromkeys([nearest, position]))


def _uncommented_fields(line: str) -> Cell:
    return fields_of(re.sub(r"^\s*#+", lambda marks: " " * len(marks[0]), line.expandtabs()))


def _holds_data(cells: list[str]) -> bool:
    """A row of units may hold a number, as in 1e3 Msun."""
    return is_data(cells) and not any(
        looks_numeric(scale) and is_unit(unit) and is_unit(scale + unit) and sum(map(looks_numeric, cells)) == 1
        for scale, unit in pairwise(cells)
    )


def _undivided(lines: list[str], rows: list[Row]) -> Column:
    """`rows` start with the header."""
    header = _uncommented_fields(lines[rows[0][0] - 1])
    data = [fields_of(lines[number - 1].expandtabs()) for number, cells in rows[1:] if _holds_data(cells)]
    return Column(header, data)


def _divided(whole: Column) -> list[Column] | None:
    """The columns, if some reading leaves no doubt about them."""
    by_gaps = layout.by_gaps(whole) or []
    if any(column.is_doubtful for column in by_gaps):
        by_gaps = []
    all_filled = all(any(column.cells) for column in by_gaps)
    if _numeric_count(by_gaps) and all_filled and not _ends_in_numbers(by_gaps[-1]):
        return by_gaps
    # The names need not stand over their columns, so the rows alone may divide better.
    words = [[word] for word in whole.name]
    by_data = layout.by_gaps_in_data(words, whole.cells) or []
    by_fields = layout.by_fields(words, whole.cells) or []
    best = max((by_gaps, by_data, by_fields), key=_numeric_count)
    return best if _numeric_count(best) else None


def _despite_doubt(source: str, lines: list[str], body: list[Row], whole: Column) -> RawTable | None:
    """Where one name stands over several values, as in 7.1 +- 0.2, the other columns can still be used."""
    columns = layout.by_gaps(whole) or []
    if _numeric_count(columns) < 2:
        return None
    if any(len(column.name) > 1 or not any(column.cells) for column in columns):
        raise Ragged(
            f"{source}: neither gaps nor the number of fields tell its columns apart. {_doubt_about(columns)}. "
            "Set each name over its column and fill blank cells, or save the table as CSV"
        )
    return _table_with_doubts(source, lines, body, columns)


def _doubt_about(columns: list[Column]) -> str | None:
    doubtful = next((column for column in columns if column.is_doubtful), None)
    if doubtful is None:
        return None
    example = text_of(max(doubtful.cells, key=len))
    return f"Values under {doubtful.title!r} run together, as in {example[:40]!r}"


def _table_with_doubts(source: str, lines: list[str], body: list[Row], columns: list[Column]) -> RawTable:
    table = _table(source, lines, body, columns)
    if doubt := _doubt_about(columns):
        table.warnings.append(
            f"{doubt}, and count as one column. If a name is lacking, or stands elsewhere than over its column, "
            "others may be misnamed: save the table as CSV."
        )
    return table


def _numeric_count(columns: list[Column]) -> int:
    return sum(column.is_numeric for column in columns)


def _ends_in_numbers(last: Column) -> bool:
    """Under a header that is shorter than the rows, the last name collects all the columns that are left."""
    return last.is_divisible and all(looks_numeric(cell[-1].text) for cell in last.cells if cell)


def _without_header(source: str, lines: list[str], rows: list[Row]) -> RawTable | None:
    """Columns of one field each, and then free text."""
    data = [fields_of(lines[number - 1].expandtabs()) for number, cells in rows if _holds_data(cells)]
    if not data:
        return None
    shortest = min(map(len, data))
    numeric = [i for i in range(shortest) if Column([], [fields[i : i + 1] for fields in data]).is_numeric]
    if not numeric:
        return None
    names = [[Field(0, 0, f"col{i + 1}")] for i in range(numeric[-1] + 2)]
    columns = layout.by_fields(names, data)
    if columns is None:
        return None
    table = _table(source, lines, rows, columns)
    table.notes.append(f"It has no row of names, so its columns go by number: 1 to {len(names)}. The last is text.")
    return table


def _table(source: str, lines: list[str], body: list[Row], columns: list[Column]) -> RawTable:
    data = zip(*(column.cells for column in columns), strict=True)
    rows: list[Row] = []
    for number, words in body:
        if _holds_data(words):
            cells = without_remark([text_of(cell) for cell in next(data)], len(columns))
        elif is_rule(words):
            cells = ["----"]
        else:
            fields = _whole_units(_uncommented_fields(lines[number - 1]))
            cells = [text_of(cell) for cell in layout.placed(fields, columns)]
            if is_comment(words):
                cells[0] = "## " + cells[0]
        rows.append((number, cells))
    # Free text has no fixed length, and a line that reaches it has all its numbers.
    if columns[-1].is_numeric or not columns[-1].cells[-1]:
        check_last_line(source, "\n".join(lines[-21:]))
    table = table_under(source, "aligned text", [column.title for column in columns], rows)
    table.divisible = next((i for i, column in enumerate(columns) if column.is_divisible), None)
    return table


def _whole_units(fields: Cell) -> Cell:
    """A scale stays with its unit, as in (10^3 Msun)."""
    joined: Cell = []
    for field in fields:
        previous = joined[-1] if joined else None
        if previous and field.start - previous.end == 1 and is_unit(text := f"{previous.text} {field.text}"):
            joined[-1] = Field(previous.start, field.end, text)
        else:
            joined.append(field)
    return joined
