"""FITS tables. astropy parses them, but loses some of their nulls."""

import io
import re
from typing import Any

import numpy as np

from jaxcamf.tables.cells import parse_number
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.content import refuse_truncated_result
from jaxcamf.tables.formats.memory import from_table, without_scaling_error
from jaxcamf.tables.table import RawTable, check_size


def read_fits(source: str, data: bytes, choice: Choice) -> RawTable:
    from astropy.io import fits

    with fits.open(io.BytesIO(data)) as hdus:
        return from_hdus(source, hdus, choice)


def from_hdus(source: str, hdus: Any, choice: Choice) -> RawTable:
    """`hdus` is a list of HDUs, one of them, or its data."""
    from astropy.io import fits

    if isinstance(hdus, fits.FITS_rec):
        hdus = fits.BinTableHDU(hdus)
    hdus = hdus if isinstance(hdus, list) else [hdus]
    tables = [x for x in hdus if isinstance(x, fits.BinTableHDU | fits.TableHDU)]
    hdu = choose(source, [Held(x.name, x.columns.names, x) for x in tables], choice)
    check_size(source, hdu.header["NAXIS2"])
    cards = [*hdus[0].header.values(), *hdu.header.values()]
    refuse_truncated_result(source, "".join(f"# {card}\n" for card in cards))

    stored = hdu.data.view(np.ndarray)
    if isinstance(hdu, fits.TableHDU) and all(stored[name].dtype.kind == "S" for name in stored.dtype.names):
        table = {column.name: _ascii_column(column, stored[column.name]) for column in hdu.columns}
    else:
        table = _binary_table(hdu, stored)
    raw = from_table(source, "FITS", table)
    # FITS has no spelling for some units, such as dex. astropy keeps those in comments, and has restored them.
    written = {column.name.strip(): column.unit for column in hdu.columns}
    raw.units = [written.get(name) or restored for name, restored in zip(raw.names, raw.units, strict=True)]
    return raw


def _binary_table(hdu: Any, stored: np.ndarray) -> Any:
    from astropy.table import MaskedColumn, Table

    table = Table.read(hdu)
    for column in hdu.columns:
        name = column.name
        values = np.asarray(hdu.data[name])
        if name not in table.colnames:
            continue
        if values.dtype.kind == "b" and stored[name].dtype.kind == "i":
            # A logical value is T, F, or a zero byte for a null.
            nulls = (stored[name] == 0) & ~values
        elif stored[name].dtype.kind in "iu" and (column.bscale not in (None, 1) or column.bzero):
            nulls = _scaled_nulls(column, values)
            values = without_scaling_error(values) if values.dtype.kind == "f" else values
        else:
            continue
        if column.null is None:
            # astropy may have kept a mask in a column of its own.
            nulls = nulls | getattr(table[name], "mask", False)
        table[name] = MaskedColumn(values, mask=nulls, unit=table[name].unit)
    return table


def _scaled_nulls(column: Any, values: np.ndarray) -> np.ndarray:
    """TNULL is a stored value, from before TSCAL and TZERO apply. astropy compares it with the scaled ones."""
    if column.null is None:
        return np.zeros(values.shape, dtype=bool)
    if values.dtype.kind == "u":
        # For unsigned integers astropy also writes TNULL as it reads it.
        return (values == column.null + int(column.bzero)) | (values == column.null)
    scale = column.bscale or 1
    return np.abs(values - (column.null * scale + (column.bzero or 0))) < abs(scale) / 2


def _ascii_column(column: Any, stored: np.ndarray) -> np.ndarray:
    """astropy would read a blank integer as 0, and fails on a null such as NaN."""
    cells = np.char.strip(np.char.decode(stored, "latin-1"))
    cells = np.where(cells == str(column.null).strip(), "", cells)
    scale = column.bscale or 1
    zero = column.bzero or 0
    scaled = (scale, zero) != (1, 0)
    if column.format.startswith("A") or (column.format.startswith("I") and not scaled):
        return cells
    values = np.array([parse_number(cell, ".") for cell in cells])
    if decimals := re.search(r"\.(\d+)", column.format):
        # As in Fortran, 725 in the format F5.2 is 7.25.
        values = np.where(np.char.find(cells, ".") < 0, values / 10 ** int(decimals[1]), values)
    return without_scaling_error(values * scale + zero) if scaled else values
