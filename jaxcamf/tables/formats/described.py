"""Text formats that describe their own columns. astropy parses them."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import MISSING
from jaxcamf.tables.formats.content import check_last_line
from jaxcamf.tables.formats.memory import from_table
from jaxcamf.tables.table import RawTable

_CDS_BLANKS = ("", "...", *("-" * count for count in range(1, 13)))
_IPAC = re.compile(r"(?:\\.*\n|\s*\n)*\|.*\|\s*\n\|[ -]*(?:c|i|l|d|f|r)[a-z]*[ -]*\|.*\n(?:\|.*\n){0,2}[^|]")
_Fills = list[tuple[str, ...]]
"""astropy's `fill_values`: a cell to mask, what to parse in its place, and the columns if not all."""


def read_described(path: Path, text: str, markers: Sequence[str] = ()) -> RawTable | None:
    """Read ECSV, IPAC, a machine-readable table, or fixed-width data with a ReadMe beside it.

    Args:
        path: The file.
        text: Its content.
        markers: Cells that stand for a missing value, beside the customary ones.

    Returns:
        The table, or None if the text is in no such format.
    """
    source = str(path)
    head = text[:100_000].lstrip().replace("\r\n", "\n")
    if head.startswith("# %ECSV"):
        return from_table(source, "ECSV", _with_blanks(partial(_read, text, "ecsv"), ("",), markers))
    if _IPAC.match(head):
        check_last_line(source, text)
        return from_table(source, "IPAC", _with_blanks(partial(_read, text, "ipac"), ("",), markers))
    if "Byte-by-byte Description" in head:
        if path.name.startswith("ReadMe"):
            raise InputError(f"{path} describes a table; name the data file beside it")
        check_last_line(source, text)
        table = _with_blanks(partial(_read, text, "mrt"), _CDS_BLANKS, markers)
        return from_table(source, "AAS machine-readable table", table)
    return _read_cds(path, text, markers)


def _read(text: str, format_name: str, fill_values: _Fills) -> Any:
    from astropy.io import ascii

    return ascii.read(text.splitlines(), guess=False, format=format_name, fill_values=fill_values)


def _with_blanks(read: Callable[[_Fills], Any], blanks: Sequence[str], markers: Sequence[str]) -> Any:
    """astropy fails on a word such as null in a column of numbers, unless it is told that the word is a blank."""
    try:
        return read([(cell, "0") for cell in blanks])
    except ValueError:
        spellings = {case(word) for word in MISSING for case in (str.lower, str.upper, str.title)}
        words = sorted(spellings | set(markers))
    table = read([(cell, "0") for cell in (*blanks, *words)])
    # In a column of text, a cell such as NA or ? means itself.
    numeric = [name for name in table.colnames if table[name].dtype.kind not in "US"]
    return read([(cell, "0") for cell in blanks] + [(word, "0", *numeric) for word in words])


def _read_with_readme(text: str, readme: Path, name: str, fill_values: _Fills) -> Any:
    from astropy.io import ascii

    reader = ascii.get_reader(reader_cls=ascii.Cds, readme=str(readme), fill_values=fill_values)
    reader.data.table_name = name
    return reader.read([line for line in text.splitlines() if line.strip()])


def readmes_beside(path: Path) -> list[Path]:
    return [readme for readme in (path.with_name("ReadMe"), path.with_name("ReadMe.txt")) if readme.is_file()]


def _read_cds(path: Path, text: str, markers: Sequence[str]) -> RawTable | None:
    """Fixed-width data, if a ReadMe beside the file lists it."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name)
    for readme in readmes_beside(path):
        summary = readme.read_text(errors="replace")
        listed = re.search(rf"^\s*{re.escape(name)}(?:\.gz)?\s+\d+\s+(\d+)", summary, re.MULTILINE)
        if listed and "Byte-by-byte" in summary:
            check_last_line(str(path), text)
            table = _with_blanks(partial(_read_with_readme, text, readme, name), _CDS_BLANKS, markers)
            if len(table) != int(listed[1]):
                raise InputError(
                    f"{path} has {len(table)} rows but its ReadMe lists {listed[1]}; is the file truncated?"
                )
            return from_table(str(path), "CDS fixed width", table)
    return None
