"""A file, or a table in memory, as a `RawTable`."""

from os import PathLike
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.formats import from_table, read_file
from jaxcamf.catalogue.table import RawTable


def open_table(source: Any, *, table: str | int | None = None, encoding: str | None = None) -> RawTable:
    if isinstance(source, str | PathLike):
        return read_file(Path(source).expanduser())
    return from_table(f"<{type(source).__name__}>", "a table in memory", source)
