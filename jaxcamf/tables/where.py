"""The `--where` language. Python's parser builds the tree; only the nodes handled here mean anything."""

import ast
import difflib
import keyword
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, unknown
from jaxcamf.tables.cells import LEAST_INEXACT, logical_values, looks_missing, parse_number
from jaxcamf.tables.table import RawTable

_LONGEST = 2000
_MOST_SHOWN = 12
_NOT_MEASURED = -99
_WHOLE_NUMBER = re.compile(r"[+-]?\d+", re.ASCII)
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = {"abs": np.abs, "log10": np.log10, "sqrt": np.sqrt}
Truth = tuple[np.ndarray, np.ndarray]
"""The rows for which a condition is true, and those for which it is false. A missing number is neither."""


@dataclass(frozen=True)
class Condition:
    """One of the parts of an expression that must all hold. `columns` are the positions of those that it names."""

    node: ast.expr
    quoted: dict[str, str]
    columns: frozenset[int]

    @property
    def compares_text(self) -> bool:
        return any(_is_text(node) for node in ast.walk(self.node))

    def rows(self, table: RawTable) -> np.ndarray:
        with _explained(ast.unparse(self.node)), np.errstate(all="ignore"):
            return np.broadcast_to(_Reader(table, self.quoted).condition(self.node)[0], len(table))

    def __str__(self) -> str:
        return _show(self.node, self.quoted)


@contextmanager
def _explained(expression: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"--where: {error}") from None
    except (SyntaxError, ValueError, RecursionError, OverflowError):
        raise InputError(
            f"--where: cannot read {expression!r}. Write it like: Galaxy == 'LMC' and `log(age)` < 9"
        ) from None


def spelt_for_where(table: RawTable, index: int) -> str:
    """How an expression names the column at that position, in a way that a shell's double quotes leave alone."""
    name = table.names[index]
    if name.isidentifier() and not keyword.iskeyword(name) and table.names.count(name) == 1:
        return name
    return f"col{index + 1}"


def select_rows(table: RawTable, expression: str) -> np.ndarray:
    """Apply `--where`.

    Args:
        table: The catalogue.
        expression: A condition on its columns, in their own units.

    Returns:
        For each row, whether it passes. One in which a number is missing does not.
    """
    return np.all([condition.rows(table) for condition in conditions(table, expression)], axis=0)


def check_texts(table: RawTable, expression: str) -> list[str]:
    """Look for mistyped text, by which a cut would keep or lose rows unseen.

    Args:
        table: The whole catalogue.
        expression: A condition on its columns.

    Returns:
        A warning for each of its texts that a column also holds in another spelling.

    Raises:
        InputError: If no row holds one of those texts.
    """
    compared: list[tuple[str, str]] = []
    warnings = []
    parts = conditions(table, expression)
    with _explained(expression), np.errstate(all="ignore"):
        for part in parts:
            if part.compares_text:
                reader = _Reader(table, part.quoted)
                reader.condition(part.node)
                compared += reader.compared
        for name, text in compared:
            if not text:
                continue
            rows = _rows_holding(table, name, text)
            if not rows.any():
                raise _unmatched(table, name, text)
            others = set(table.text(name)[~rows]) - {listed for _, listed in compared}
            folded = _folded(text)
            if alike := sorted(cell for cell in others if _folded(cell) == folded):
                warnings.append(f"Column {name!r} also holds {alike[0]!r}, which --where does not take for {text!r}.")
    return warnings


def _folded(text: str) -> str:
    """Without the case, the spaces and the full stop in which two spellings of one name may differ."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _parts(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BoolOp(ast.And(), values):
            return [part for value in values for part in _parts(value)]
        case ast.BinOp(left, ast.BitAnd(), right):
            return _parts(left) + _parts(right)
    return [node]


def conditions(table: RawTable, expression: str) -> list[Condition]:
    if len(expression) > _LONGEST:
        raise InputError(f"--where is longer than {_LONGEST} characters")
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        quoted[key := f"_column_{len(quoted)}_"] = match[1]
        return key

    def columns(part: ast.expr) -> frozenset[int]:
        names = (quoted.get(node.id, node.id) for node in ast.walk(part) if isinstance(node, ast.Name))
        return frozenset(table.index(name) for name in names if table.has(name))

    with _explained(expression):
        try:
            tree = ast.parse(re.sub(r"""'[^']*'|"[^"]*"|`([^`]*)`""", hide, expression).strip(), mode="eval")
        except MemoryError:
            # That is how Python's parser answers deep nesting.
            raise RecursionError from None
        return [Condition(part, quoted, columns(part)) for part in _parts(tree.body)]


def _show(node: ast.expr, quoted: dict[str, str]) -> str:
    return repr(re.sub(r"_column_\d+_", lambda m: f"`{quoted.get(m[0])}`", ast.unparse(node))[:60])


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _combine(parts: list[Truth], every: bool) -> Truth:
    true, false = (np.broadcast_arrays(*side) for side in zip(*parts, strict=True))
    return (np.all(true, 0), np.any(false, 0)) if every else (np.any(true, 0), np.all(false, 0))


def _floats(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=float)


def _exact(value: float) -> np.ndarray:
    return np.asarray(value, dtype=object if abs(value) >= LEAST_INEXACT else float)


def _exact_numbers(table: RawTable, name: str) -> np.ndarray:
    values = table.numbers(name, lenient=True)
    long = np.flatnonzero(np.abs(values) >= LEAST_INEXACT)
    if not len(long):
        return values
    cells = table.text(name)
    exact = values.astype(object)
    for row in long.tolist():
        if _WHOLE_NUMBER.fullmatch(cells[row]):
            exact[row] = int(cells[row])
    return exact


def _rows_holding(table: RawTable, name: str, text: str) -> np.ndarray:
    """Text is matched as it is written, if it can be. Formats spell numbers, logical values and blanks differently."""
    cells = table.text(name)
    rows = cells == text
    if not text:
        blank = rows if rows.any() else np.array([looks_missing(cell) for cell in cells], dtype=bool)
        return blank | _unknown_rows(table, name)
    if looks_missing(text):
        return rows
    if rows.any() and not logical_values(cells):
        return rows
    # A cell or a text that is no number matches only as it is written.
    with suppress(ValueError):
        if truth := logical_values([text]):
            values = table.numbers(name)
            return values == truth[text] if np.isin(values[~np.isnan(values)], (0, 1)).all() else rows
        number = int(text) if _WHOLE_NUMBER.fullmatch(text) else parse_number(text, ".")
        return _exact_numbers(table, name) == _exact(number)
    return rows


def _unknown_rows(table: RawTable, name: str) -> np.ndarray:
    """Where a column of numbers or logical values has none. In text, a blank is a value like any other."""
    cells = table.text(name)
    filled = {cell for cell in set(cells) if not looks_missing(cell)}
    # Beside a lone mark such as y or 1, a blank means no.
    if len("".join(filled)) > 1:
        with suppress(InputError):
            values = table.numbers(name)
            return np.isnan(values) | (values == _NOT_MEASURED)
    return np.zeros(len(cells), dtype=bool)


def _unmatched(table: RawTable, name: str, text: str) -> InputError:
    values = [cell for cell, _ in Counter(table.text(name)).most_common()]
    shown = values
    if len(values) > _MOST_SHOWN:
        near = [cell for cell in values if cell.lower() == text.lower()]
        near += difflib.get_close_matches(text, values[:10_000], n=4)
        shown = list(dict.fromkeys(near + values[:_MOST_SHOWN]))[:_MOST_SHOWN]
    listed = ", ".join(repr(cell[:40]) for cell in shown)
    others = f" and {len(values) - len(shown):,} others" if len(values) > len(shown) else ""
    advice = ". For a blank cell, write ''" if looks_missing(text) else ""
    return InputError(f"no row has {text!r} in column {name!r}, which holds {listed}{others}{advice}")


class _Reader:
    def __init__(self, table: RawTable, quoted: dict[str, str]) -> None:
        self.table = table
        self.quoted = quoted
        self.compared: list[tuple[str, str]] = []
        """Each column and text that have been compared."""

    def condition(self, node: ast.expr) -> Truth:
        match node:
            case ast.BoolOp(op, values):
                return _combine([self.condition(value) for value in values], isinstance(op, ast.And))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                return _combine([self.condition(left), self.condition(right)], isinstance(op, ast.BitAnd))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                true, false = self.condition(operand)
                return false, true
            case ast.Compare(left, ops, rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                return _combine([self.compare(*pair) for pair in pairs], every=True)
        raise InputError(f"{self.show(node)} is not a comparison")

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Truth:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple) and right.elts:
            true, false = _combine([self.compare(left, ast.Eq(), item) for item in right.elts], every=False)
            return (true, false) if isinstance(op, ast.In) else (false, true)
        if type(op) not in _COMPARISONS:
            raise InputError("compare with ==, !=, <, <=, >, >=, or 'in' and a list such as (1, 2)")
        if _is_text(left) or _is_text(right):
            if not isinstance(op, ast.Eq | ast.NotEq):
                raise InputError("text can be compared with == and != only; write numbers without quotes")
            equal, unequal = self.holds(left, right) if _is_text(right) else self.holds(right, left)
            return (equal, unequal) if isinstance(op, ast.Eq) else (unequal, equal)
        # The right side goes first, so that a word without quotes is reported as such.
        b = self.number(right)
        a = self.number(left)
        true = np.asarray(_COMPARISONS[type(op)](a, b), dtype=bool)
        known = ~np.isnan(_floats(a) + _floats(b))
        # A comparison with the marker itself asks for it.
        if not any(np.ndim(side) == 0 and side == _NOT_MEASURED for side in (a, b)):
            known = known & ~self.marked(left) & ~self.marked(right)
        return true & known, ~true & known

    def marked(self, node: ast.expr) -> np.ndarray:
        """The rows in which a column that it names holds −99."""
        rows = np.zeros(len(self.table), dtype=bool)
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and self.table.has(name := self.quoted.get(part.id, part.id)):
                rows |= self.table.numbers(name, lenient=True) == _NOT_MEASURED
        return rows

    def holds(self, column: ast.expr, constant: ast.expr) -> Truth:
        match column, constant:
            case ast.Name(name), ast.Constant(str() as text):
                name = self.quoted.get(name, name)
                self.compared.append((name, text))
                equal = _rows_holding(self.table, name, text)
                return equal, ~equal & ~_unknown_rows(self.table, name)
        raise InputError(f"{self.show(column)} cannot be compared with text. A column's name takes no quotes")

    def number(self, node: ast.expr) -> np.ndarray:
        """Floats; or Python's own numbers, where whole ones are too long for floats."""
        match node:
            case ast.Constant(int() | float() as value):
                return _exact(value)
            case ast.Name(name):
                name = self.quoted.get(name, name)
                if not self.table.has(name):
                    if name.lower() in ("true", "false"):
                        return _exact(name.lower() == "true")
                    raise InputError(f"{unknown('column', name, self.table.names)}. Text goes in quotes")
                values = _exact_numbers(self.table, name)
                # Text among numbers never passes, like a blank. A column of text alone is a mistake.
                return self.table.numbers(name) if np.isnan(_floats(values)).all() else values
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return self.number(operand) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](_floats(self.number(left)), _floats(self.number(right)))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](_floats(self.number(argument)))
        raise InputError(
            f"{self.show(node)} is not allowed. Join conditions with 'and' and 'or', and put a column "
            "name with signs in it between backticks"
        )

    def show(self, node: ast.expr) -> str:
        return _show(node, self.quoted)
