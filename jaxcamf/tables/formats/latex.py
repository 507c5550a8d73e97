"""Tables in LaTeX and AASTeX, as papers hold them.

astropy's readers of these lose the row of units, and with it a scale such as 10³ M☉.
"""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.rows import LOOKAHEAD, Row, filled_rows, table_from_rows
from jaxcamf.tables.table import RawTable

_OPENING = re.compile(r"^[^%\n]*?\\begin\{((?:split)?deluxetable|tabular|longtable)\*?\}", re.MULTILINE)
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_RULE = r"\\(?:hline|toprule|midrule|bottomrule|tableline|startdata|endhead|endfirsthead)\b"
_UNSEEN = "tablenotemark|tablefootmark|footnote|noalign|cline|label|caption|tablecaption|phantom|cutinhead|sidehead"
_NUMBER = r"[+-]?[\d.]+(?:e[+-]?\d+)?"
_WITH_ERRORS = re.compile(
    rf"({_NUMBER}) ?(?:± ?({_NUMBER})|\^\+({_NUMBER}) ?_-({_NUMBER})|_-({_NUMBER}) ?\^\+({_NUMBER}))"
)
_CITING = r"\\(?:[cC]ite[a-z]*|bibcode|url)\*?(?:\[[^\]]*\])*"
_ARGUMENTS = re.compile(rf"\\(?!tablehead)[a-zA-Z]+\*?(?:\[[^\]]*\])*(?:{_GROUP})+")
_BIBCODE = re.compile(r"\d{4}[A-Za-z]{1,4}&[A-Za-z]{1,3}\.+\w")
_LINK = re.compile(r"\\href\{[^{}]*\}|\\url\{[^{}]*\}")
_SPELLINGS = (
    (_CITING, ""),
    (r"\\href\{[^{}]*\}", ""),
    (r"\\(?:nodata|ldots|dots|cdots)\b", "..."),
    (r"\\pm(?![a-z])", "±"),
    (r"\\[Mm]sun\b", "M_sun"),
    (r"\\(?:odot|sun)\b", "sun"),
    (r"(?<=\d)[\s$]*\\times[\s$]*10[\s$]*\^\{?([+-]?\d+)\}?", r"e\1"),
    (r"\\times", "x"),
    (r"\\(?:colhead|dcolhead|mathrm|textrm|textbf|textit|text|mbox|rm|bf|it|phn|phs|left|right)(?![a-zA-Z])", ""),
    (r"\\[,;! ]|~", " "),
    (r"[\\${}]", ""),
    (r"\s+", " "),
)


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


def _rows(body: str, line: int) -> Iterator[Row]:
    def keeping_lines(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n")

    body = re.sub(rf"\\(?:{_UNSEEN})\s*{_GROUP}", keeping_lines, body)
    # An & divides no cells within a command's argument, or within a bibcode such as 2020A&A...633A..99C.
    body = _ARGUMENTS.sub(partial(_escaped, "&"), body)
    body = _BIBCODE.sub(partial(_escaped, "&"), body)
    body = re.sub(rf"\\multicolumn\{{(\d\d?)\}}{_GROUP}{_GROUP}", lambda m: m[3] + "&" * (int(m[1]) - 1), body)
    for row in re.split(r"\\\\(?:\[[^\]]*\])?", re.sub(_RULE, r"\\\\----\\\\", body)):
        cells = [_plain(cell) for cell in re.split(r"(?<!\\)&", row)]
        numbering = all(re.fullmatch(r"\(\d+\)", cell) for cell in cells)
        if not numbering:
            yield line + row[: len(row) - len(row.lstrip())].count("\n"), cells
        line += row.count("\n")


def _bodies(source: str, text: str) -> Iterator[Held]:
    for opening in _OPENING.finditer(text):
        rest = text[opening.end() :]
        closing = re.search(rf"\\enddata|\\end\{{{opening[1]}", rest)
        if closing is None:
            raise InputError(f"{source}: its {opening[1]} is never closed; is the file truncated?")
        before = re.search(r"\\tablehead", rest[: closing.start()]) or re.match(rf"\s*(\[\w\])?\s*{_GROUP}", rest)
        start = before.end() if before else 0
        line = text.count("\n", 0, opening.end() + start) + 1
        yield Held("", (), (rest[start : closing.start()], line))


def _bare_body(text: str) -> Held:
    """Of a file that a paper takes in with \\input, and that holds the rows but not the table around them."""
    body = re.split(r"\\enddata|\\end\{", text)[0]
    head = re.search(r"\\tablehead", body)
    start = head.end() if head else 0
    return Held("", (), (body[start:], body.count("\n", 0, start) + 1))


def _split_errors(table: RawTable) -> None:
    """A column X of cells such as 7.1 ± 0.2 gains the columns e_X and E_X, its lower and upper offsets."""
    for name, unit, column in list(zip(table.names, table.units, table.columns, strict=True)):
        matches = [_WITH_ERRORS.fullmatch(cell) for cell in column]
        if not any(matches):
            continue
        column[:] = [match[1] if match else cell for match, cell in zip(matches, column, strict=True)]
        for prefix, groups in (("e_", (2, 4, 5)), ("E_", (2, 3, 6))):
            table.names.append(prefix + name)
            table.units.append(unit)
            cells = [next(filter(None, match.group(*groups))) if match else "" for match in matches]
            table.columns.append(np.array(cells, dtype=object))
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
    body, line = choose(source, bodies, choice)
    table = table_from_rows(source, "LaTeX", filled_rows(_rows(body, line)))
    _split_errors(table)
    return table
