"""For a table whose age and mass were not named: what its columns hold, and a command to try."""

import re
import shlex
from contextlib import suppress

import numpy as np

from jaxcamf.catalogue.birth_masses import is_named_for_birth, sign_of_birth
from jaxcamf.catalogue.options import ReadOptions, flag
from jaxcamf.catalogue.units import parse_unit
from jaxcamf.errors import InputError
from jaxcamf.tables.table import RawTable

_LOGARITHM = r"(?:log(?:10)?|lg|ln)?[\W_]*"
_WORDS = {"age": re.compile(r"(?i)(?<!aver)(?<!im)(?<!st)(?<!cover)age"), "mass": re.compile(r"(?i)(?<!2)mass")}
_SYMBOLS = {
    "age": re.compile(rf"(?i)^{_LOGARITHM}(?:t|a|tau)(?![a-z])"),
    "mass": re.compile(rf"(?i)^{_LOGARITHM}m(?:t|cl|tot)?(?![a-z])"),
}
_OTHER_QUANTITY = re.compile(r"(?i)^[am][\W_]*(?:[ubvgrijhk]|[bnf]uv|[br]p|bol|f\d{3}w|l)(?![a-z])|^m-m|mag|^t_?eff")
"""Magnitudes, extinctions, M/L, [M/H] and the like, whose symbols start as those of masses and ages do."""
_FLAG = re.compile(r"^[lfnqr]_|(?i:flag|lim(?:it)?(?![a-z]))")
_ERROR = re.compile(r"^[eE]_|(?i:err|unc|sig)")
_LOWER = re.compile(r"^[eb]_|(?i:(?:16|_lo|low|lower|min|minus)(?![a-z]))")
_UPPER = re.compile(r"^[EB]_|(?i:(?:84|_hi|high|up|upper|max|plus)(?![a-z]))")
_AFFIXES = re.compile(
    r"^[eEbB]_|(?i:log(?:10)?|err(?:or)?|unc(?:ertainty)?|sig(?:ma)?|lower|upper|low|high|minus|plus|best|median"
    r"|[_ ](?:lo|hi|up|min|max|[mg]?yr|msun|dex)(?![a-z])|p?(?:16|50|84))|[\W_]"
)

_COMMANDS = {"age": "age-function", "mass": "mass-function"}
_MOST_SHOWN = 40


class UnnamedColumns(InputError):
    """The error for a table whose columns must be named.

    Args:
        table: The catalogue.
        options: What the user has said about it so far.

    Attributes:
        columns: The number, name, unit and content of each.
        command: The best guess at how to read the table. With ages alone or masses alone, it is the one that fits them.
    """

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        values = [_numbers(table, index) for index in range(len(table.names))]
        self.columns = [_described(table, index, own) for index, own in enumerate(values)]
        guesses = {quantity: _guess(quantity, getattr(options, quantity), table, values) for quantity in _WORDS}
        found = [quantity for quantity, guess in guesses.items() if guess]
        if len(found) == 1:
            words = ["jaxcamf", _COMMANDS[found[0]], table.source]
            problem = f"seems to hold a column of {found[0]} alone: pass --{found[0]} to {_COMMANDS[found[0]]}"
            problem += ", or name both --age and --mass"
        else:
            words = ["jaxcamf", "inspect", table.source]
            problem = "is not a known survey: pass --age and --mass"
        for name in ("table", "encoding", "decimal"):
            if (value := getattr(options, name)) is not None:
                words += [flag(name), str(value)]
        for quantity in found if len(found) == 1 else guesses:
            words += guesses[quantity] or [f"--{quantity}", "COLUMN"]
        if len(found) == 2 and sign_of_birth(table, guesses["mass"][1]):
            words.append(flag("stellar_evolution"))
        self.command = shlex.join(words)
        shown = ", ".join(table.names[:_MOST_SHOWN])
        if len(table.names) > _MOST_SHOWN:
            shown += ", ..."
        super().__init__(f"{table.source} {problem}. Its columns: {shown}\nTry: {self.command}")


def _numbers(table: RawTable, index: int) -> np.ndarray:
    values = np.empty(0)
    with suppress(InputError):
        values = table.alone(index).numbers(table.names[index], lenient=True)
    return values[~np.isnan(values)]


def _described(table: RawTable, index: int, values: np.ndarray) -> dict[str, object]:
    first = next((str(cell) for cell in table.columns[index][:100] if str(cell)), "")
    content = f"{values.min():g} to {values.max():g}" if len(values) else f"text, such as {first[:24]!r}"
    about = {"number": index + 1, "name": table.names[index], "unit": table.units[index]}
    return about | {"numbers": len(values), "content": content}


def _is_symbol(quantity: str, name: str) -> bool:
    if quantity == "mass" and is_named_for_birth(name):
        return True
    return bool(_SYMBOLS[quantity].search(name)) and not _OTHER_QUANTITY.search(name)


def _related(quantity: str, table: RawTable, values: list[np.ndarray]) -> list[list[str]]:
    """The numeric columns that may hold the quantity or its errors: by a word, by a symbol, and by a unit alone."""
    by_word, by_symbol, by_unit = [], [], []
    for name, unit, own in zip(table.names, table.units, values, strict=True):
        bare = re.sub(r"^[eEbB]_", "", name)
        if not len(own) or "mag" in unit or _FLAG.search(name):
            continue
        if _WORDS[quantity].search(bare):
            by_word.append(name)
        elif _is_symbol(quantity, bare):
            by_symbol.append(name)
        elif parse_unit(unit, quantity):
            by_unit.append(name)
    return [by_word, by_symbol, by_unit]


def _as_option(lower: list[str], upper: list[str], errors: list[str]) -> str:
    return ",".join([lower[0], upper[0]] if lower and upper else errors[:1])


def _stem(name: str) -> str:
    """What is left without the words for a logarithm, an error, a bound, a best value or a unit."""
    return _AFFIXES.sub("", name).lower()


def error_columns_of(table: RawTable, column: str, quantity: str) -> str:
    """What `--age-error` or `--mass-error` would take for the columns that are named as errors of this one, if any."""
    stem = _stem(table.own_name(column))
    own = table.index(column)
    related = [
        name
        for index, name in enumerate(table.names)
        if index != own and _stem(name) in (stem, quantity) and _numbers(table, index).any()
    ]
    return _as_option(*([name for name in related if x.search(name)] for x in (_LOWER, _UPPER, _ERROR))) if stem else ""


def _guess(quantity: str, given: str | None, table: RawTable, values: list[np.ndarray]) -> list[str]:
    """The flags for one quantity, or none if no column seems to hold it."""
    for related in _related(quantity, table, values):
        lower, upper, errors = ([name for name in related if x.search(name)] for x in (_LOWER, _UPPER, _ERROR))
        candidates = [name for name in related if name not in lower + upper + errors]
        if not candidates:
            continue
        words = [f"--{quantity}", given or candidates[0]]
        error = _as_option(lower, upper, errors)
        if error and candidates == words[1:]:
            words += [f"--{quantity}-error", error]
        return words
    return [f"--{quantity}", given] if given else []
