"""Where the columns of text divide, when cells may hold spaces or nothing.

There are two kinds of evidence: the gaps that run down through every line, and the number of fields in each row. Gaps
alone would merge two columns wherever a long value reaches under its neighbour's name.
"""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcamf.tables.cells import NUMBER, looks_missing, looks_numeric

_LEAST_APART = 0.5
"""Of the header's words. If more of them run together, the text is not aligned."""
_FIELD = re.compile(r""""[^"]*"|'[^'\s][^']*'(?!\S)|\S+""")
_FIELD_WITHOUT_SINGLE_QUOTES = re.compile(r'"[^"]*"|\S+')
_SEXAGESIMAL = re.compile(r"[+-]?(\d{1,3} [0-6]?\d [0-6]?\d|\d\d [0-5]\d)(\.\d*)?")


class Field(NamedTuple):
    """Characters between spaces, and their place in the line."""

    start: int
    end: int
    text: str


Cell = list[Field]
Span = tuple[int, int]


class Column(NamedTuple):
    """The words of a name, and a cell for each row of data."""

    name: Cell
    cells: list[Cell]

    @property
    def title(self) -> str:
        return " ".join(word.text for word in self.name)

    @property
    def is_numeric(self) -> bool:
        return _mostly([len(cell) == 1 and looks_numeric(cell[0].text) for cell in self.cells if _is_filled(cell)])

    @property
    def is_under_its_name(self) -> bool:
        """Whether the name overlaps the cells."""
        filled = [cell for cell in self.cells if cell]
        if not filled or not self.name:
            return False
        start = min(cell[0].start for cell in filled)
        end = max(cell[-1].end for cell in filled)
        return start < self.name[-1].end and self.name[0].start < end

    @property
    def is_divisible(self) -> bool:
        """Whether a reader might count it as several columns, as with NGC 104 or 05 12 33 in every row."""
        return all(len(cell) > 1 for cell in self.cells if cell) and any(self.cells)

    @property
    def is_doubtful(self) -> bool:
        """Whether its cells, or names that stand far apart, show it to be several columns."""
        return self.is_merged or not _is_phrase(self.name)

    @property
    def is_merged(self) -> bool:
        """Whether cells hold a measurement beside something else, which no name or position does."""
        words = [[field.text for field in cell] for cell in self.cells if _is_filled(cell)]
        if all(_SEXAGESIMAL.fullmatch(" ".join(cell)) for cell in words):
            return False
        several = [cell for cell in words if len(cell) > 1]
        # A name may open with a whole number, as 47 Tuc does, and a remark may hold any. But most do not.
        if any(looks_numeric(first) and ("." in first or looks_numeric(second)) for first, second, *_ in several):
            return True
        return _mostly([len(cell) > 1 and _holds_a_value(cell) for cell in self.cells if _is_filled(cell)])


def fields_of(line: str) -> Cell:
    return [Field(match.start(), match.end(), match[0]) for match in _FIELD.finditer(line)]


def words_of(line: str, single_quotes: bool = True) -> list[str]:
    """The text of each field."""
    if '"' not in line and "'" not in line:
        return line.split()
    field = _FIELD if single_quotes else _FIELD_WITHOUT_SINGLE_QUOTES
    return [_unquoted(word) for word in field.findall(line)]


def _unquoted(word: str) -> str:
    return word[1:-1] if len(word) > 1 and word[0] == word[-1] and word[0] in "\"'" else word


def text_of(cell: Cell) -> str:
    # Two numbers in one cell must not pass for one with a thousands mark.
    separator = "  " if all(looks_numeric(field.text) for field in cell) else " "
    return separator.join(_unquoted(field.text) for field in cell)


def _mostly(truths: list[bool]) -> bool:
    return 2 * sum(truths) > len(truths)


def _is_filled(cell: Cell) -> bool:
    return bool(cell) and not looks_missing(cell[0].text)


def _holds_a_value(cell: Cell) -> bool:
    """Of a cell with several fields. A whole number after a word, as in NGC 104, is part of a name."""
    *_, before, last = cell
    follows_a_name = looks_numeric(last.text) and before.text[-1].isdecimal() and last.start - before.end > 1
    has_fraction = any("." in field.text and looks_numeric(field.text) for field in cell)
    return looks_numeric(cell[0].text) or follows_a_name or has_fraction


def _runs(cells: Sequence[Cell], least_gap: int = 1) -> list[Span]:
    """The spans in which any line has a character, between gaps of at least that many spaces."""
    runs: list[Span] = []
    for start, end in sorted({(field.start, field.end) for cell in cells for field in cell}):
        if runs and start - runs[-1][1] < least_gap:
            runs[-1] = runs[-1][0], max(end, runs[-1][1])
        else:
            runs.append((start, end))
    return runs


def _cut(cell: Cell, starts: Sequence[int]) -> list[Cell]:
    parts: list[Cell] = [[] for _ in starts]
    for field in cell:
        parts[max(bisect_right(starts, field.start) - 1, 0)].append(field)
    return parts


def _columns(names: list[Cell], rows: list[list[Cell]]) -> list[Column]:
    return [Column(name, [row[i] for row in rows]) for i, name in enumerate(names)]


def _cut_column(column: Column, starts: Sequence[int]) -> list[Column]:
    return _columns(_cut(column.name, starts), [_cut(cell, starts) for cell in column.cells])


def _is_phrase(words: Cell) -> bool:
    return all(right.start - left.end == 1 for left, right in pairwise(words))


def by_gaps(whole: Column) -> list[Column] | None:
    """Divide lines at the gaps that their header shares, and then the columns that touch.

    Args:
        whole: The header and the rows, undivided.

    Returns:
        The columns, or None if the lines do not line up. A span with no name over it joins its nearer neighbour.
    """
    runs = _runs([whole.name, *whole.cells])
    parts = _cut_column(whole, [start for start, _ in runs])
    named = [i for i, part in enumerate(parts) if part.name]
    if len(named) < max(2, _LEAST_APART * len(whole.name) + 0.5):
        return None
    starts = [0, *(_division(runs[i : j + 1], parts[i : j + 1]) for i, j in pairwise(named))]
    blocks: list[Column] = []
    for block in _cut_column(whole, starts):
        if blocks and not any(block.cells) and _is_phrase([blocks[-1].name[-1], block.name[0]]):
            # A word of a name that stands over no data is part of the name before it.
            blocks[-1].name.extend(block.name)
        else:
            blocks.append(block)
    return [column for block in blocks for column in _separated(block, is_last=block is blocks[-1])]


def _division(runs: list[Span], parts: list[Column]) -> int:
    """Where the second of two named columns starts. They are the first and last of `parts`, whose spans are `runs`."""
    unnamed = [cell[0].text for part in parts[1:-1] for cell in part.cells if cell]
    if _mostly(["." in text and looks_numeric(text) for text in unnamed]):
        # Such numbers are errors of the first column. Or the second name stands over errors, and they are its values.
        *_, before, second = parts
        over_errors = not any(second.cells) or _is_smaller(second, before)
        return runs[-2 if over_errors else -1][0]
    # Between equal gaps the later one divides, since text is mostly set flush left.
    widest = max(range(len(runs) - 1, 0, -1), key=lambda i: runs[i][0] - runs[i - 1][1])
    return runs[widest][0]


def _is_smaller(column: Column, other: Column) -> bool:
    """In size, in most of the rows in which both hold a plain number."""
    pairs = [
        (own[0].text, others[0].text) for own, others in zip(column.cells, other.cells, strict=True) if own and others
    ]
    numbers = [pair for pair in pairs if all(map(NUMBER.fullmatch, pair))]
    return _mostly([abs(float(own)) < abs(float(others)) for own, others in numbers])


def _by_phrases(whole: Column) -> list[Column]:
    """As `by_gaps`, with words that are one space apart as one name."""
    names = [Field(words[0].start, words[-1].end, " ".join(x.text for x in words)) for words in _phrases(whole.name)]
    return by_gaps(Column(names, whole.cells)) or []


def by_position(whole: Column) -> list[Column] | None:
    """Divide lines under a header that was plainly spaced to stand over the columns, or give None."""
    columns = _by_phrases(whole)
    # A sign of comment may have pushed the first name aside.
    in_place = all(column.is_under_its_name for column in columns[1:])
    return columns if columns and in_place and all(len(column.name) == 1 for column in columns) else None


def could_miscount(whole: Column, counted: list[Column]) -> bool:
    """Whether a name of two words and a column with none may have cancelled, and shifted the columns between them."""
    if all(column.is_under_its_name for column in counted[1:]):
        return False
    columns = _by_phrases(whole)
    spare_fields = [max(map(len, column.cells)) - len(column.title.split()) for column in columns]
    lacks_a_name = (
        spare > 0 and (x.is_merged or x.is_divisible) for x, spare in zip(columns, spare_fields, strict=True)
    )
    return any(spare < 0 for spare in spare_fields) and any(lacks_a_name)


def _separated(block: Column, is_last: bool) -> list[Column]:
    """A block under several words is one column with a long name, or several columns that touch."""
    if len(block.name) == 1 or (_is_phrase(block.name) and not block.is_merged):
        return [block]
    words = [[word] for word in block.name]
    for names in (words, _phrases(block.name)):
        if columns := by_fields(names, block.cells, is_last) or by_gaps_in_data(names, block.cells, is_last):
            return columns
    return [block]


def _phrases(words: Cell) -> list[Cell]:
    return _cut(words, [start for start, _ in _runs([words], least_gap=2)])


def by_gaps_in_data(names: list[Cell], rows: list[Cell], ends_line: bool = True) -> list[Column] | None:
    """Divide rows at their own gaps, wherever the names stand. The arguments are those of `by_fields`.

    Returns:
        The columns, or None unless the gaps leave one for each name.
    """
    for least_gap in (1, 2):
        starts = [start for start, _ in _runs(rows, least_gap)]
        if len(starts) < len(names) or len(names) < 2:
            continue
        columns = _columns(names, [_cut(row, starts[: len(names)]) for row in rows])
        *_, before, last = columns
        # Gaps may run through free text by chance.
        ends_in_text = ends_line and before.is_numeric and _is_free_text(last)
        if (len(starts) == len(names) or ends_in_text) and not any(column.is_merged for column in columns):
            return columns
    return None


def by_fields(names: list[Cell], rows: list[Cell], ends_line: bool = True) -> list[Column] | None:
    """Give each name one field of each row.

    Args:
        names: Those of the columns.
        rows: The fields under them.
        ends_line: Whether the last column ends the line, so that it may be free text, or blank.

    Returns:
        The columns, or None if a row may have a field too many or too few before the last column.
    """
    last = len(names) - 1
    if last < 1 or any(len(row) < last for row in rows):
        return None
    columns = _columns(names, [[*([field] for field in row[:last]), row[last:]] for row in rows])
    regular = all(len(row) == len(names) for row in rows)
    if not regular and not (ends_line and _is_free_text(columns[-1])):
        return None
    # A row that is shifted puts text among numbers. Only the first column, of names, may mix them by right.
    checked = columns[:-1] if columns[0].is_numeric else columns[1:-1]
    if not regular and any(map(_is_mixed, checked)):
        return None
    return columns


def _is_mixed(column: Column) -> bool:
    return len({looks_numeric(cell[0].text.strip("<>~:")) for cell in column.cells if _is_filled(cell)}) > 1


def _is_free_text(column: Column) -> bool:
    openings = [cell[0] for cell in column.cells if _is_filled(cell)]
    numbers = [field for field in openings if looks_numeric(field.text)]
    if not openings or 2 * len(numbers) >= len(openings):
        return False
    # A number there may open a name, as in 47 Tuc, or have been pushed along by a space in an earlier cell.
    # Only text that is flush left in every row shows which.
    return not numbers or len({field.start for field in openings}) == 1


def by_wide_gaps(whole: Column) -> list[Column] | None:
    """Divide lines only where two or more spaces run through all of them, if each part is then one named column."""
    starts = [start for start, _ in _runs([whole.name, *whole.cells], least_gap=2)]
    columns = _cut_column(whole, starts)
    sound = all(x.name and any(x.cells) and _is_phrase(x.name) and not x.is_merged for x in columns)
    return columns if sound else None


def placed(line: Cell, columns: list[Column]) -> list[Cell]:
    """Put each field of a line that is no data, such as a row of units, in the column that is nearest.

    Args:
        line: Its fields.
        columns: Those that the data make.

    Returns:
        A cell for each column.
    """
    if len(line) == len(columns):
        return [[field] for field in line]
    extents = []
    for column in columns:
        filled = [cell for cell in column.cells[:100] if cell] or [column.name]
        extents.append((np.median([cell[0].start for cell in filled]), np.median([cell[-1].end for cell in filled])))
    cells: list[Cell] = [[] for _ in columns]
    for field in line:
        overlaps = [min(end, field.end) - max(start, field.start) for start, end in extents]
        cells[int(np.argmax(overlaps))].append(field)
    return cells
