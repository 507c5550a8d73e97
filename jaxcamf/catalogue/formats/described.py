"""Text formats that describe their own columns. astropy parses them."""

import re
from pathlib import Path

from jaxcamf.catalogue.formats.content import check_last_line
from jaxcamf.catalogue.formats.memory import from_table
from jaxcamf.catalogue.table import RawTable
from jaxcamf.errors import InputError

_BLANKS = [(cell, "0") for cell in ("", "...", *("-" * count for count in range(1, 13)))]
_IPAC = re.compile(r"(?:\\.*\n|\s*\n)*\|.*\|\s*\n\|[ -]*(?:c|i|l|d|f|r)[a-z]*[ -]*\|.*\n(?:\|.*\n){0,2}[^|]")


def read_described(path: Path, text: str) -> RawTable | None:
    """None if the text is in no such format."""
    source, head = str(path), text[:100_000].lstrip().replace("\r\n", "\n")
    if head.startswith("# %ECSV"):
        return _read(source, "ECSV", text, format="ecsv")
    if _IPAC.match(head):
        check_last_line(source, text)
        return _read(source, "IPAC", text, format="ipac")
    if "Byte-by-byte Description" in head:
        if path.name.startswith("ReadMe"):
            raise InputError(f"{path} describes a table; name the data file beside it")
        check_last_line(source, text)
        return _read(source, "AAS machine-readable table", text, format="mrt", fill_values=list(_BLANKS))
    return _read_cds(path, text)


def _read(source: str, format_name: str, text: str, **options: object) -> RawTable:
    from astropy.io import ascii

    return from_table(source, format_name, ascii.read(text.splitlines(), guess=False, **options))


def _read_cds(path: Path, text: str) -> RawTable | None:
    """Fixed-width data, if a ReadMe beside the file lists it."""
    name = path.name.removesuffix(".gz")
    for readme in (path.with_name("ReadMe"), path.with_name("ReadMe.txt")):
        summary = readme.read_text(errors="replace") if readme.is_file() else ""
        listed = re.search(rf"^\s*{re.escape(name)}(?:\.gz)?\s+\d+\s+(\d+)", summary, re.MULTILINE)
        if listed and "Byte-by-byte" in summary:
            from astropy.io import ascii

            check_last_line(str(path), text)
            reader = ascii.get_reader(reader_cls=ascii.Cds, readme=str(readme), fill_values=list(_BLANKS))
            reader.data.table_name = name
            table = reader.read([line for line in text.splitlines() if line.strip()])
            if len(table) != int(listed[1]):
                raise InputError(
                    f"{path} has {len(table)} rows but its ReadMe lists {listed[1]}; is the file truncated?"
                )
            return from_table(str(path), "CDS fixed width", table)
    return None
