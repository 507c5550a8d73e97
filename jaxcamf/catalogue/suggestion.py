"""For a table whose age and mass were not named: what its columns hold, and a command to try."""

import re
import shlex
from contextlib import suppress

import numpy as np

from jaxcamf.catalogue.options import ReadOptions, flag
from jaxcamf.catalogue.table import RawTable
from jaxcamf.errors import InputError

_LOGARITHM = r"(?:log(?:10)?|lg|ln)?[\W_]*"
_NAMES = {
    "age": re.compile(rf"(?i)(?<!aver)(?<!im)age|^{_LOGARITHM}(?:t|a|tau)(?![a-z])"),
    "mass": re.compile(rf"(?i)(?<!2)mass|^{_LOGARITHM}m(?:t|cl|tot)?(?![a-z])"),
}
_ERROR = re.compile(r"^[eE]_|(?i:err|unc|sig)")
_LOWER = re.compile(r"^[eb]_|(?i:(?:16|_lo|low|lower|min|minus)(?![a-z]))")
_UPPER = re.compile(r"^[EB]_|(?i:(?:84|_hi|high|up|upper|max|plus)(?![a-z]))")


class UnnamedColumns(InputError):
    """`columns` describes each, and `command` is the best guess at how to read the table."""

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.columns = [_described(table, index) for index in range(len(table.names))]
        words = ["jaxcamf", "inspect", table.source]
        for name in ("table", "encoding", "decimal"):
            words += [flag(name), str(value)] if (value := getattr(options, name)) is not None else []
        numeric = [str(x["name"]) for x in self.columns if x["numbers"]]
        for quantity in _NAMES:
            words += _guess(quantity, getattr(options, quantity), numeric)
        self.command = shlex.join(words)
        shown = ", ".join(table.names[:40]) + ", ..." * (len(table.names) > 40)
        super().__init__(
            f"{table.source} is not a known survey: pass --age and --mass. Its columns: {shown}\nTry: {self.command}"
        )


def _described(table: RawTable, index: int) -> dict[str, object]:
    values = np.empty(0)
    with suppress(InputError):
        values = table.numbers(f"col{index + 1}", lenient=True)
    values, cells = values[~np.isnan(values)], table.columns[index]
    first = next((str(cell) for cell in cells[:100] if str(cell)), "")
    content = f"{values.min():g} to {values.max():g}" if len(values) else f"text, such as {first[:24]!r}"
    about = {"number": index + 1, "name": table.names[index], "unit": table.units[index]}
    return about | {"numbers": len(values), "content": content}


def _guess(quantity: str, given: str | None, numeric: list[str]) -> list[str]:
    related = [name for name in numeric if _NAMES[quantity].search(re.sub(r"^[eEbB]_", "", name))]
    lower, upper, errors = ([name for name in related if x.search(name)] for x in (_LOWER, _UPPER, _ERROR))
    values = [name for name in related if name not in lower + upper + errors]
    words = [f"--{quantity}", given or (values[0] if values else "COLUMN")]
    if len(values) == 1 and (error := ",".join([lower[0], upper[0]] if lower and upper else errors[:1])):
        words += [f"--{quantity}-error", error]
    return words
