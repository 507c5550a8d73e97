"""Tables in LaTeX and AASTeX, as papers hold them.

astropy's readers of these lose the row of units, and with it a scale such as 10³ M☉.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import looks_missing
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.rows import LOOKAHEAD, Row, filled_rows, is_data, table_from_rows
from jaxcamf.tables.table import RawTable

_OPENING = re.compile(r"^[^%\n]*?\\begin\{((?:split)?deluxetable|tabularx?|longtable)(\*?)\}", re.MULTILINE)
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_RULE = r"\\(?:hline|toprule|midrule|bottomrule|tableline|startdata|endhead|endfirsthead)\b"
_UNSEEN = (
    "tablenotemark|tablefootmark|footnote|tnote|noalign|cline|label|caption|tablecaption|phantom|cutinhead|sidehead"
)
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_WITH_ERRORS = re.compile(
    rf"({_NUMBER}) ?(?:± ?({_NUMBER})|\^\+({_NUMBER}) ?_-({_NUMBER})|_-({_NUMBER}) ?\^\+({_NUMBER}))"
)
_COMMON_POWER = re.compile(r"[(\[]? ?(.*?) ?[)\]]? ?[x×] ?10\^([+-]?\d+)")
_MARK = r"(?:[a-z]|\d\d?|[*†‡]+|d?dag(?:ger)?|ast|star)"
# After 10 it could as well be a power.
_FOOTNOTE = re.compile(rf"(?<=\S)(?<!(?<![\d.])10) ?\^ ?\(?{_MARK}(?:, ?{_MARK})*\)?(?=$| ?±)")
_COLUMN = re.compile(rf"[@!]\s*{_GROUP}|[<>]\s*{_GROUP}|([a-zA-Z])(?:\[[^\]]*\]|{_GROUP})*")
_MULTIROW = re.compile(rf"\\multirow(?:\[\w\])?\{{(\d+)\}}(?:\*|{_GROUP})(?:\[[^\]]*\])?{_GROUP}")
_CITING = r"\\(?:[cC]ite[a-z]*|bibcode|url)\*?(?:\[[^\]]*\])*"
_ARGUMENTS = re.compile(rf"\\(?!tablehead)[a-zA-Z]+\*?(?:\[[^\]]*\])*(?:{_GROUP})+")
_BIBCODE = re.compile(r"\d{4}[A-Za-z]{1,4}&[A-Za-z]{1,3}\.+\w")
_LINK = re.compile(r"\\href\{[^{}]*\}|\\url\{[^{}]*\}")
_SPELLINGS = (
    (_CITING, ""),
    (r"\\(?:href|extracolsep|hspace\*?|cmidrule(?:\(\w*\))?)\{[^{}]*\}", ""),
    (r"\\(?:nodata|ldots|dots|cdots)\b", "..."),
    (r"\\pm(?![a-z])", "±"),
    (r"\\[Mm]sun\b", "M_sun"),
    (r"\\(?:odot|sun)\b", "sun"),
    (r"\\textsuperscript", "^"),
    (r"\\footnotemark(?:\[\w*\])?", ""),
    (r"(?<=\d)(?:[\s$~]|\\[,;! ])*\\(?:times|cdot)(?:\\[,;! ])*[\s$]*10[\s$]*\^\{?([+-]?\d+)\}?", r"e\1"),
    (r"\\(?:times|cdot)", "x"),
    (r"\\(?:colhead|dcolhead|mathrm|textrm|textbf|textit|text|mbox|rm|bf|it|phn|phs|phd|left|right)(?![a-zA-Z])", ""),
    (r"\\[,;! ]|~", " "),
    (r"[\\${}]", ""),
    (r"\s+", " "),
)


class _Body(NamedTuple):
    """The rows of a table, the `line` on which they start, and its columns as in `lr@{.}l`."""

    text: str
    line: int
    columns: str = ""


class _Measurement(str):
    """The value of a cell such as 7.1 ± 0.2, which keeps its errors while the header is found.

    If it has lost a number in superscript, `with_superscript` is the whole cell.
    """

    offsets = ("", "")
    with_superscript = ""


def _plain(cell: str) -> str:
    for pattern, plain in _SPELLINGS:
        cell = re.sub(pattern, plain, cell)
    return cell.strip()


def _escaped(sign: str, match: re.Match[str]) -> str:
    return re.sub(rf"(?<!\\){sign}", rf"\\{sign}", match[0])


def _without_comments(text: str) -> str:
    # In a link, as to A%26A, the sign opens no comment.
    text = _LINK.sub(partial(_escaped, "%"), text)
    return re.sub(r"(?<!\\)%.*", "", text)


def _measurement(cell: str) -> str:
    """A cell of data without its footnote or errors. Any other is left as it is."""
    if not re.match(r"[(\[]? ?[+-]?\.?\d", cell):
        return cell
    value = _without_errors(_FOOTNOTE.sub("", cell))
    has_power = "e" in value
    if not has_power and any(re.search(r"\d", mark) for mark in _FOOTNOTE.findall(cell)):
        value.with_superscript = cell
    return value


def _without_errors(cell: str) -> _Measurement:
    common = _COMMON_POWER.fullmatch(cell)
    inner, power = (common[1], f"e{common[2]}") if common else (cell, "")
    match = _WITH_ERRORS.fullmatch(inner)
    if match is None:
        return _Measurement(inner + power if re.fullmatch(_NUMBER, inner) else cell)
    lower, upper = (next(filter(None, match.group(*groups))) for groups in ((2, 4, 5), (2, 3, 6)))
    # Without brackets, the power in 2.9 ± 0.1 × 10³ may or may not be the value's too.
    if "e" not in match[1] and "e" in lower + upper and max(float(lower), float(upper)) > abs(float(match[1])):
        return _Measurement(cell)
    value = _Measurement(match[1] + power)
    value.offsets = lower + power, upper + power
    return value


def _separators(columns: str) -> dict[int, str]:
    """What `@{...}` prints between two columns, by the position of the second."""
    columns = re.sub(rf"\*\{{(\d\d?)\}}{_GROUP}", lambda repeat: repeat[2] * int(repeat[1]), columns)
    separators = {}
    position = 0
    for match in _COLUMN.finditer(columns):
        if match[1] is not None:
            separators[position] = match[1]
        position += match[3] is not None
    return separators


def _joint(separator: str, rows: list[list[str]], position: int) -> str | None:
    """What stands between the two parts of a number, if the column at that position holds the second."""
    printed = _plain(separator)
    pairs = [f"{_plain(cells[position - 1])}&{_plain(cells[position])}" for cells in rows]
    if re.search(r"\\cdot|·", separator) and not any(re.search(r"&(10)?\^", pair) for pair in pairs):
        return "."
    if printed in (".", ","):
        return printed
    if printed.replace(" ", "") in ("x", "x10"):
        return separator
    return "" if not printed and any(re.search(r"&\.\d|\d\.&\d", pair) for pair in pairs) else None


def _mark_split_digits(rows: list[list[str]], position: int) -> None:
    """Under one name, `4&03` may be 4.03 or two numbers. The first cell takes in both, so it cannot pass for 4."""
    if all(cells[position].strip() for cells in rows):
        return
    pairs = [(_plain(cells[position - 1]), _plain(cells[position])) for cells in rows]
    named = [second for first, second in pairs if re.search(r"[^\W\d]", first) and not looks_missing(first)]
    has_own_name = any(second[:1].isalpha() and not looks_missing(second) for _, second in pairs)
    has_decimals = any(re.search(r"\d\.\d", first) and re.match(r"\.?\d", second) for first, second in pairs)
    if "" not in named or has_own_name or has_decimals:
        return
    for cells, (first, second) in zip(rows, pairs, strict=True):
        if re.fullmatch(r"[+-]?\d+\.?", first.replace("−", "-")) and re.match(r"\.?\d", second):
            cells[position - 1] = f"{first}&{second}"


def _join_split_numbers(rows: list[list[str]], columns: str) -> None:
    """To line numbers up, a paper sets 3.25 in two columns, as `3&25` under `r@{.}l` or `3&.25` under `r@{}l`."""
    separators = _separators(columns)
    for position in range(max(map(len, rows)) - 1, 0, -1):
        split = [cells for cells in rows if position < len(cells)]
        separator = separators.get(position)
        joint = None if separator is None else _joint(separator, split, position)
        if joint is None:
            if _plain(separator or "") != "±":
                _mark_split_digits(split, position)
            continue
        for cells in split:
            parts = cells[position - 1 : position + 1]
            between = joint if all(re.search(r"\d", part) for part in parts) or not _plain(parts[0]) else ""
            joined = between.join(part.strip() for part in parts) if _plain(parts[1]) else parts[0]
            cells[position - 1 : position + 1] = [joined]


def _fill_multirows(rows: list[list[str]]) -> None:
    """A cell that spans several rows of data holds its value in each. One in the header names its column once."""
    filled = [cells for cells in rows if len(cells) > 1]
    for number, cells in enumerate(filled):
        for position, cell in enumerate(cells):
            if match := _MULTIROW.search(cell):
                cells[position] = match[3]
                spanned = filled[number + 1 : number + int(match[1])]
                for below in spanned if is_data([_measurement(_plain(x)) for x in cells]) else ():
                    if position < len(below) and not below[position].strip():
                        below[position] = match[3]


def _rows(table: _Body) -> Iterator[Row]:
    def keeping_lines(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n")

    body = re.sub(rf"\\(?:{_UNSEEN})\s*{_GROUP}", keeping_lines, table.text)
    # An & divides no cells within a command's argument, or within a bibcode such as 2020A&A...633A..99C.
    body = _ARGUMENTS.sub(partial(_escaped, "&"), body)
    body = _BIBCODE.sub(partial(_escaped, "&"), body)
    body = re.sub(rf"\\multicolumn\{{(\d\d?)\}}{_GROUP}{_GROUP}", lambda m: m[3] + "&" * (int(m[1]) - 1), body)
    texts = re.split(r"\\\\(?:\[[^\]]*\])?", re.sub(_RULE, r"\\\\----\\\\", body))
    rows = [re.split(r"(?<!\\)&", text) for text in texts]
    _join_split_numbers(rows, table.columns)
    _fill_multirows(rows)
    line = table.line
    for text, written in zip(texts, rows, strict=True):
        cells = [_measurement(_plain(cell)) for cell in written]
        numbering = all(re.fullmatch(r"\(\d+\)", cell) for cell in cells)
        if not numbering:
            yield line + text[: len(text) - len(text.lstrip())].count("\n"), cells
        line += text.count("\n")


def _bodies(source: str, text: str) -> Iterator[Held]:
    for opening in _OPENING.finditer(text):
        rest = text[opening.end() :]
        closing = re.search(rf"\\enddata|\\end\{{{opening[1]}", rest)
        if closing is None:
            raise InputError(f"{source}: its {opening[1]} is never closed; is the file truncated?")
        has_width = opening[1] + opening[2] in ("tabular*", "tabularx")
        columns = re.match((rf"\s*{_GROUP}" if has_width else "") + rf"\s*(?:\[\w+\])?\s*{_GROUP}", rest)
        before = re.search(r"\\tablehead", rest[: closing.start()]) or columns
        start = before.end() if before else 0
        line = text.count("\n", 0, opening.end() + start) + 1
        yield Held("", (), _Body(rest[start : closing.start()], line, columns.groups()[-1] if columns else ""))


def _bare_body(text: str) -> Held:
    """Of a file that a paper takes in with \\input, and that holds the rows but not the table around them."""
    body = re.split(r"\\enddata|\\end\{", text)[0]
    head = re.search(r"\\tablehead", body)
    start = head.end() if head else 0
    return Held("", (), _Body(body[start:], body.count("\n", 0, start) + 1))


def _without_footnotes(table: RawTable, name: str, column: np.ndarray) -> list[str]:
    """A footnote marks a few cells. A number over most of them may be a power of ten, so it stays."""
    whole = [cell.with_superscript if isinstance(cell, _Measurement) else "" for cell in column]
    plain = [_FOOTNOTE.sub("", str(cell)) for cell in column]
    count = sum(map(bool, whole))
    if 2 * count > sum(not looks_missing(cell) for cell in plain):
        return [marked or cell for marked, cell in zip(whole, plain, strict=True)]
    if count:
        table.notes.append(f"In {name!r}, a number in superscript was taken for a footnote, as in {max(whole)!r}.")
    return plain


def _split_errors(table: RawTable) -> None:
    """A column X of cells such as 7.1 ± 0.2 gains the columns e_X and E_X, its lower and upper offsets."""
    for name, unit, column in list(zip(table.names, table.units, table.columns, strict=True)):
        offsets = [cell.offsets if isinstance(cell, _Measurement) else ("", "") for cell in column]
        column[:] = _without_footnotes(table, name, column)
        if not any(lower for lower, _ in offsets):
            continue
        for prefix, cells in zip(("e_", "E_"), zip(*offsets, strict=True), strict=True):
            table.names.append(prefix + name)
            table.units.append(unit)
            table.columns.append(np.array(cells, dtype=object))
            table.aliases |= {prefix + alias: prefix + name for alias, own in table.aliases.items() if own == name}
        table.notes.append(f"The errors in {name!r} became the columns {'e_' + name!r} and {'E_' + name!r}.")


def is_latex(head: str) -> bool:
    """Whether the start of a text opens a LaTeX table, or is mostly rows of one."""
    if "\\begin{" in head and _OPENING.search(head):
        return True
    if "&" not in head or "\\\\" not in head:
        return False
    lines = [line for line in _without_comments(head).splitlines()[:LOOKAHEAD] if re.search(r"\d", line)]
    return 2 * sum("&" in line for line in lines) > len(lines)


def read_latex(source: str, text: str, choice: Choice) -> RawTable:
    """Read a tabular, a longtable, a deluxetable, or the rows of one alone.

    Args:
        source: The file, as messages name it.
        text: Its content.
        choice: Which of several tables, by number from 1.

    Returns:
        The table, with the errors that its cells hold as further columns.
    """
    text = _without_comments(text)
    bodies = list(_bodies(source, text)) or [_bare_body(text)]
    body = choose(source, bodies, choice)
    table = table_from_rows(source, "LaTeX", filled_rows(_rows(body)))
    _split_errors(table)
    return table
