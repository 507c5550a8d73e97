"""Recognise a file's format from its content and hand it to the library that parses it."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue.delimited import read_delimited, table_from_rows
from jaxcamf.catalogue.table import RawTable, check_size
from jaxcamf.errors import InputError

MOST_BYTES = 2 * 1024**3
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(path: Path) -> RawTable:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the catalogue file in it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", message=".*truncated")
            return _parse(path, _read_bytes(path))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file (a source is a file, demo, mwsc or gaia)") from None
    except (EOFError, zlib.error) as error:
        raise InputError(f"{path} is truncated or damaged: {error}") from error
    except Exception as error:
        # The parsers raise many unrelated types on a damaged file.
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be read; is it truncated or damaged? {reason}") from error


def _read_bytes(path: Path) -> bytes:
    too_large = InputError(f"{path} is larger than the limit of {MOST_BYTES / 1024**3:g} GiB")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    data = path.read_bytes()
    if data[:2] == b"\x1f\x8b":
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise too_large
    if not data.strip():
        raise InputError(f"{path} is empty")
    return data


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding).lstrip("\ufeff")
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head):
            return data.decode(encoding)
    if b"\0" in head:
        raise InputError(f"{path} is not text, FITS, Parquet or xlsx")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every single-byte code page; only a name could come out wrong.
        return data.decode("cp1252", errors="replace")


def _parse(path: Path, data: bytes) -> RawTable:
    source = str(path)
    if data.startswith(b"SIMPLE  ="):
        return _read_fits(source, data)
    if data.startswith(b"PAR1"):
        return _read_parquet(source, data)
    if data.startswith(b"PK\x03\x04"):
        return _read_xlsx(source, data)
    text = _decode(path, data)
    head = text[:100_000].lstrip()
    if head.startswith("<") and "<VOTABLE" in head:
        return from_table(source, "VOTable", _astropy_read(io.BytesIO(data), format="votable"))
    if head.startswith("# %ECSV"):
        return from_table(source, "ECSV", _astropy_read(text.splitlines(), format="ascii.ecsv"))
    if "Byte-by-byte Description" in head:
        if path.name.startswith("ReadMe"):
            raise InputError(f"{path} describes a table; name the data file beside it")
        _check_last_line(source, text)
        table = _astropy_read(text.splitlines(), format="ascii.mrt")
        return from_table(source, "AAS machine-readable table", table)
    return _read_cds(path, text) or read_delimited(source, text)


def _astropy_read(content: Any, **options: Any) -> Any:
    from astropy.table import Table

    return Table.read(content, **options)


def _check_last_line(source: str, text: str) -> None:
    *before, last = text.splitlines()[-20:]
    if before and not text.endswith(("\n", "\r")) and len(last) < min(map(len, before[-10:])):
        raise InputError(f"{source}: the last line is cut short; is the file truncated?")


def _read_cds(path: Path, text: str) -> RawTable | None:
    """Fixed-width data, if a ReadMe beside the file lists it."""
    name = path.name.removesuffix(".gz")
    for readme in (path.with_name("ReadMe"), path.with_name("ReadMe.txt")):
        summary = readme.read_text(errors="replace") if readme.is_file() else ""
        listed = re.search(rf"^\s*{re.escape(name)}(?:\.gz)?\s+\d+\s+(\d+)", summary, re.MULTILINE)
        if listed and "Byte-by-byte" in summary:
            from astropy.io import ascii

            _check_last_line(str(path), text)
            reader = ascii.get_reader(reader_cls=ascii.Cds, readme=str(readme))
            reader.data.table_name = name
            table = reader.read([line for line in text.splitlines() if line.strip()])
            if len(table) != int(listed[1]):
                raise InputError(
                    f"{path} has {len(table)} rows but its ReadMe lists {listed[1]}; is the file truncated?"
                )
            return from_table(str(path), "CDS fixed width", table)
    return None


def _read_fits(source: str, data: bytes) -> RawTable:
    from astropy.io import fits

    with fits.open(io.BytesIO(data)) as hdus:
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        if len(tables) != 1:
            raise InputError(f"{source} holds {len(tables)} tables; save the catalogue as a file's only table")
        check_size(source, tables[0].header["NAXIS2"])
        raw = from_table(source, "FITS", _astropy_read(tables[0]))
        raw.units = [column.unit or "" for column in tables[0].columns]
        return raw


def _read_parquet(source: str, data: bytes) -> RawTable:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    check_size(source, parquet.metadata.num_rows)
    # Only astropy restores the units and masks that it wrote.
    if b"table_meta_yaml" in (parquet.schema_arrow.metadata or {}):
        return from_table(source, "Parquet", _astropy_read(io.BytesIO(data), format="parquet"))
    return from_table(source, "Parquet", parquet.read().to_pandas())


def _read_xlsx(source: str, data: bytes) -> RawTable:
    import pandas as pd

    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, header=None, dtype=str, keep_default_na=False)
    filled = {name: sheet for name, sheet in sheets.items() if sheet.shape[1] > 1}
    if len(filled) != 1:
        raise InputError(f"{source} has {len(filled)} sheets with a table; save the catalogue's on its own")
    (sheet,) = filled.values()
    rows = ((i, [str(cell).strip() for cell in row]) for i, row in enumerate(sheet.to_numpy(), 1))
    return table_from_rows(source, "xlsx", rows)


def from_table(source: str, format_name: str, table: Any) -> RawTable:
    """An astropy Table, a DataFrame, a structured array, or a mapping of names to arrays."""
    if isinstance(table, np.ndarray) and table.dtype.names:
        keys = list(table.dtype.names)
    elif isinstance(table, Mapping) or hasattr(table, "columns"):
        keys = list(table.keys())
    else:
        raise InputError(f"cannot read a {type(table).__name__}; pass a path, Table, DataFrame or dict")
    columns = [_column(table[key]) for key in keys]
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{source}: the columns differ in length")
    units = [str(getattr(table[key], "unit", None) or "") for key in keys]
    header = getattr(table, "meta", {}).get("jaxcamf") if hasattr(table, "colnames") else None
    raw = RawTable(source, format_name, [str(key).strip() for key in keys], columns, units, header=header)
    check_size(source, len(raw))
    return raw


def _column(column: Any) -> np.ndarray:
    # np.asarray alone would expose the values hidden under a mask.
    values = np.atleast_1d(np.asarray(column))
    hidden = np.asarray(column.isna() if hasattr(column, "isna") else getattr(column, "mask", False))
    if values.dtype.kind in "fiub":
        if values.dtype.kind == "f" and values.dtype.itemsize == 4 and values.ndim == 1:
            # Through its shortest decimal, a float32 8.2 stays 8.2 and falls on the same side of a cut.
            values = values.astype(np.float32).astype(str)
        return np.where(hidden, np.nan, values.astype(float))
    cells = [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in values]
    return np.where(hidden if hidden.ndim < 2 else False, "", np.array(cells, dtype=object))
