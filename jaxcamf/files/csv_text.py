"""A table as CSV that is the same on every system, and in which text stays text."""

import re
from typing import Any

_STARTS_A_FORMULA = re.compile(r"[=+\-@\t\r]")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _STARTS_A_FORMULA.match(cell) else cell


def csv_bytes(table: Any, *, index: bool = True, float_format: str | None = None) -> bytes:
    """A DataFrame in UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.rename(index=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    return safe.to_csv(index=index, float_format=float_format, lineterminator="\n").encode()
