"""Recognise a file's format from its content, and hand it to its reader."""

import errno
import io
import warnings
import zipfile
from collections.abc import Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from jaxcamf.errors import InputError
from jaxcamf.tables.formats import containers, fits, latex, spreadsheet
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.content import decode, read_bytes, read_within_limits, refuse_truncated_result
from jaxcamf.tables.formats.delimited import read_delimited
from jaxcamf.tables.formats.described import read_described, readmes_beside
from jaxcamf.tables.formats.memory import from_table
from jaxcamf.tables.table import RawTable, within_memory

_READERS = {
    b"SIMPLE  =": fits.read_fits,
    b"PAR1": containers.read_parquet,
    b"\x89HDF": containers.read_hdf5,
    b"\x93NUMPY": containers.read_numpy,
}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old Excel (xls) file",
    b"SQLite format": "an SQLite database",
    b"CDF\x01": "a netCDF 3 file",
    b"CDF\x02": "a netCDF 3 file",
    b"%PDF": "a PDF",
    b"ARROW1": "a Feather file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_LARGEST_KEPT = 16_000_000
"""Bytes. Parsed, a text takes some ten times as many."""


class _Request(NamedTuple):
    """How the user asked for a file to be read."""

    choice: Choice
    encoding: str | None
    markers: tuple[str, ...]


def open_table(
    source: Any, *, table: Choice = None, encoding: str | None = None, markers: Sequence[str] = ()
) -> RawTable:
    """Read a table, in whatever format its content shows.

    Args:
        source: A path, or a table in memory.
        table: Which of several tables, by name or by number from 1.
        encoding: Of a text file. By default it is recognised.
        markers: Cells that stand for a missing value, beside the customary ones.

    Returns:
        Its columns, with no row left out but those that `skipped` counts.
    """
    is_file = isinstance(source, str | PathLike)
    name = str(source) if is_file else f"<{type(source).__name__}>"
    with within_memory(name):
        if is_file:
            raw = _read_file(Path(source).expanduser(), _Request(table, encoding, tuple(markers)))
        elif type(source).__module__.startswith("astropy.io.fits"):
            raw = fits.from_hdus(name, source, table)
        else:
            raw = from_table(name, "a table in memory", choose(name, [Held("", (), source)], table))
    raw.markers = tuple(markers)
    raw.note_percentages()
    return raw


def _read_file(path: Path, request: _Request) -> RawTable:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the catalogue file in it")
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", message=".*truncated")
            data = read_bytes(path)
            # A ReadMe may have changed, though the data have not.
            if len(data) > _LARGEST_KEPT or readmes_beside(path):
                return _parse(path, data, request)
            return _parsed_last(path, data, request).copy()
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file (a source is a file, demo, mwsc or gaia)") from None
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception as error:
        if _ran_out_of_memory(error):
            raise MemoryError from None
        # The parsers raise many unrelated types, and do not say whether the file or they are at fault.
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be parsed ({reason}). Unless it is truncated, save it as CSV") from error


def _ran_out_of_memory(error: BaseException | None) -> bool:
    """A parser may raise an error of its own in the place of that one."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        error = error.__context__
    return False


@lru_cache(maxsize=1)
def _parsed_last(path: Path, data: bytes, request: _Request) -> RawTable:
    """Trying one cut after another parses a file once. The key is its content, so an edit is always seen."""
    return _parse(path, data, request)


def _not_read(path: Path, kind: str) -> InputError:
    return InputError(f"{path} is {kind}, a format that jaxcamf does not read; save the table as CSV")


def _parse(path: Path, data: bytes, request: _Request) -> RawTable:
    source = str(path)
    choice = request.choice
    if kind := next((kind for mark, kind in _NOT_READ.items() if data.startswith(mark)), None):
        raise _not_read(path, kind)
    if reader := next((reader for mark, reader in _READERS.items() if data.startswith(mark)), None):
        return reader(source, data, choice)
    if data.startswith(b"PK\x03\x04"):
        return _parse_zip(path, data, request)
    text, notes = decode(source, data, request.encoding)
    refuse_truncated_result(source, text)
    head = text[:100_000].lstrip()
    if head.startswith("<") and "<VOTABLE" in head:
        return containers.read_votable(source, data, choice)
    if head.lower().startswith(("<!doctype html", "<html")):
        raise _not_read(path, "a web page")
    if latex.is_latex(head):
        table = latex.read_latex(source, text, choice)
    else:
        choose(source, [Held("", (), None)], choice)
        table = read_described(path, text, request.markers) or read_delimited(source, text)
    table.notes += notes
    return table


def _parse_zip(path: Path, data: bytes, request: _Request) -> RawTable:
    choice = request.choice
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "xl/workbook.xml" in names:
        return spreadsheet.read_xlsx(str(path), data, choice)
    if "mimetype" in names and b"opendocument" in archive.open("mimetype").read(100):
        raise _not_read(path, "an OpenDocument (ODS) file")
    if all(name.endswith(".npy") for name in names):
        return containers.read_numpy(str(path), data, choice)
    name = choose(str(path), [Held(name, (), name) for name in names], choice)
    content = read_within_limits(str(path), archive.open(name))
    if content.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a zip archive of another; unpack it first")
    table = _parse(path, content, request._replace(choice=None))
    table.format += f", from {name} in a zip archive"
    return table
