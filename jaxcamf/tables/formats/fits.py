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

_ASTROPYS_OWN = "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--"
"""Opens the comments in which astropy keeps masks, and units that FITS cannot spell, such as dex."""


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
    elif _ASTROPYS_OWN in cards:
        from astropy.table import Table

        table = Table.read(hdu)
    else:
        table = {x.name: _binary_column(x, np.asarray(hdu.data[x.name]), stored[x.name]) for x in hdu.columns}
    raw = from_table(source, "FITS", table)
    written = {column.name.strip(): column.unit for column in hdu.columns}
    raw.units = [written.get(name) or restored for name, restored in zip(raw.names, raw.units, strict=True)]
    for number, column in enumerate(hdu.columns, 1):
        key = f"TTYPE{number}"
        if text := hdu.header.get(f"TCOMM{number}") or (key in hdu.header and hdu.header.comments[key]):
            raw.descriptions[column.name.strip()] = str(text)
    return raw


def _binary_column(column: Any, values: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """`values` are scaled, and `stored` are as in the file."""
    if values.dtype.kind == "b":
        # A logical value is T, F, or a zero byte for a null.
        has_letters = stored.dtype.kind == "i" and stored.shape == values.shape
        return np.ma.MaskedArray(values, has_letters and (stored == 0) & ~values)
    if stored.dtype.kind not in "iu":
        return values
    nulls = column.null is not None and _are_null(column, values)
    return np.ma.MaskedArray(without_scaling_error(values) if values.dtype.kind == "f" else values, nulls)


def _are_null(column: Any, values: np.ndarray) -> np.ndarray:
    """TNULL is a stored value, from before TSCAL and TZERO apply. astropy's tables compare it with the scaled ones."""
    scale = column.bscale or 1
    zero = column.bzero or 0
    if values.dtype.kind == "f":
        return np.abs(values - (column.null * scale + zero)) < abs(scale) / 2
    # For unsigned integers, astropy also writes TNULL in its own way.
    return (values == column.null + int(zero)) | (values == column.null)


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
