"""What a cell of text holds: a number, a logical value, or nothing."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---", "...", "…", "?", "\\n"}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
DOUBTFUL = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
"""1.234 and 1,234, whose mark may be either a decimal or a thousands mark."""
LEAST_INEXACT = 10**15
"""A whole number from here on may lose digits as a float."""
FRACTION = "percentage/100"
"""The unit of a column of percentages, in which 18% is held as 0.18."""

_TRUE_AND_FALSE = (("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n"))
_CLEAN = str.maketrans({"−": "-", "–": "-", "—": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_LIKE_A_NUMBER = re.compile(r"[+-]?[\d.,]*\d[.,]?([eEdD][+-]?\d+)?")
_DOUBTS = {
    re.compile(r"[+-]?\d+\.?&\.?\d.*"): (
        "stands in two columns under one name. If it is one number, declare them as r@{.}l; if not, name both"
    ),
    re.compile(r"[+-]?[\d.][\d.± ]*\^ ?\(?\d.*"): (
        "has a superscript that may be a power or a footnote; write a power as in 1.2e4, and delete a footnote"
    ),
}
_VALUE_AND_ERROR = re.compile(r"[+-]?\d[\d.e+-]* +\d[\d.e+-]*|.*(±|\+/?-) *\d.*")


def _proof_of(decimal: str, thousands: str) -> re.Pattern[str]:
    """Matches a line that holds a number only if that is the decimal mark."""
    fraction = rf"\d*[{decimal}]\d+(?:[eEdD][+-]?\d+)?"
    grouped_with_fraction = rf"\d{{1,3}}(?:[{thousands} '\u00a0\u202f]\d{{3}})+[{decimal}]\d*"
    grouped_twice = rf"\d{{1,3}}(?:[{thousands}]\d{{3}}){{2,}}"
    return re.compile(rf"(?m)^(?!{DOUBTFUL.pattern}$)[+−-]?(?:{fraction}|{grouped_with_fraction}|{grouped_twice})$")


_PROOF_OF_POINT = _proof_of(".", ",")
_PROOF_OF_COMMA = _proof_of(",", ".")


class HiddenNumber(ValueError):
    """The cell stands for a number, but not one that can be known. It must never pass for text or a blank."""


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells of one column prove, if any. Where they disagree, that of most."""
    lines = "\n".join(cells)
    point = _PROOF_OF_POINT.search(lines)
    comma = _PROOF_OF_COMMA.search(lines) if "," in lines or not point else None
    if point and comma:
        return "," if len(_PROOF_OF_COMMA.findall(lines)) > len(_PROOF_OF_POINT.findall(lines)) else "."
    if comma:
        return ","
    return "." if point else None


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_CLEAN)).strip()


def parse_number(cell: str, decimal: str | None) -> float:
    """NaN for a missing value. `decimal` is None if the mark is not known."""
    cell = _cleaned(cell).lower()
    if decimal == "." and NUMBER.fullmatch(cell):
        return float(cell)
    if cell in MISSING:
        return math.nan
    if is_formula(cell):
        raise HiddenNumber("is a formula with no stored value; open the file in a spreadsheet program and save it")
    if is_percentage(cell):
        raise HiddenNumber("is a percentage, but other cells of the column are not")
    for pattern, doubt in _DOUBTS.items():
        if pattern.fullmatch(cell):
            raise HiddenNumber(doubt)
    if decimal is None and DOUBTFUL.fullmatch(cell):
        raise HiddenNumber("could have a decimal mark or a thousands mark; pass --decimal . or --decimal ,")
    mark = decimal or "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        raise ValueError("has a decimal point, but the other numbers have a decimal comma")
    cell = cell.replace(mark, ".").replace("d", "e")
    if _VALUE_AND_ERROR.fullmatch(cell):
        raise ValueError("is not a number but several, such as a value and its error; give each a column and a name")
    if not NUMBER.fullmatch(cell):
        raise ValueError("is not a number; correct it, name it in --missing, or leave the row out with --where")
    return float(cell)


def logical_values(cells: Iterable[str]) -> dict[str, float] | None:
    """1, 0 or NaN for each spelling in a column of logical values; None for any other column."""
    values: dict[str, float] = {}
    pairs = list(_TRUE_AND_FALSE)
    for cell in cells:
        if cell in values:
            continue
        if looks_missing(cell):
            values[cell] = math.nan
            continue
        # Letters from two pairs, such as T and Y, are codes.
        pairs = [pair for pair in pairs if cell.lower() in pair]
        if not pairs:
            return None
        values[cell] = float(cell.lower() == pairs[0][0])
    return values if len(pairs) == 1 else None


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and looks_numeric(cell[:-1])


def parse_percentage(cell: str) -> float:
    """As a fraction. No percentage has a thousands mark."""
    return float(f"{parse_number(cell.removesuffix('%').replace(',', '.'), '.') / 100:.15g}")


def is_formula(cell: str) -> bool:
    return cell.startswith("=") and any(map(str.isalnum, cell))


def looks_numeric(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(_cleaned(cell)))


def looks_missing(cell: str) -> bool:
    return _cleaned(cell).lower() in MISSING
