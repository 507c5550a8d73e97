"""Binary and XML formats, most of which can hold several tables. Their own libraries parse them."""

import io
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.memory import from_table
from jaxcamf.tables.formats.rows import filled_rows, table_from_rows
from jaxcamf.tables.table import RawTable, check_size, parse_number


def read_fits(source: str, data: bytes, choice: Choice) -> RawTable:
    from astropy.io import fits

    with fits.open(io.BytesIO(data)) as hdus:
        return from_hdus(source, hdus, choice)


def from_hdus(source: str, hdus: Any, choice: Choice) -> RawTable:
    from astropy.io import fits
    from astropy.table import Table

    tables = [x for x in hdus if isinstance(x, fits.BinTableHDU | fits.TableHDU)]
    hdu = choose(source, [Held(x.name, x.columns.names, x) for x in tables], choice)
    check_size(source, hdu.header["NAXIS2"])
    stored = hdu.data.view(np.ndarray)
    as_text = isinstance(hdu, fits.TableHDU) and all(stored[name].dtype.kind == "S" for name in stored.dtype.names)
    raw = from_table(source, "FITS", _text_columns(hdu.columns, stored) if as_text else Table.read(hdu))
    # FITS has no spelling for some units, such as dex. astropy keeps those in comments, and has restored them.
    written = {column.name.strip(): column.unit for column in hdu.columns}
    raw.units = [written.get(name) or restored for name, restored in zip(raw.names, raw.units, strict=True)]
    return raw


def _text_columns(columns: Any, stored: np.ndarray) -> dict[str, np.ndarray]:
    """Of an ASCII table. astropy would read a blank integer as 0, and fails on a null such as NaN."""
    found = {}
    for column in columns:
        cells = np.char.strip(np.char.decode(stored[column.name], "latin-1"))
        cells = np.where(cells == str(column.null).strip(), "", cells)
        if not column.format.startswith("A"):
            cells = np.array([parse_number(x, ".") for x in cells]) * (column.bscale or 1) + (column.bzero or 0)
        found[column.name] = cells
    return found


def votable_status(document: Any) -> list[tuple[str, str]]:
    """The errors and overflows that a service reported in its reply: each in capitals, with its text."""
    reports = [(str(x.name).upper(), str(x.value), (x.content or "").strip()) for x in document.iter_info()]
    statuses = [(value.upper(), text) for name, value, text in reports if name == "QUERY_STATUS"]
    statuses += [("ERROR", f"{value} {text}".strip()) for name, value, text in reports if name == "ERROR"]
    return [(status, text) for status, text in statuses if status != "OK"]


def read_votable(source: str, data: bytes, choice: Choice) -> RawTable:
    from astropy.io import votable

    document = votable.parse(io.BytesIO(data))
    tables = [Held(x.name or x.ID or "", [y.name for y in x.fields], x) for x in document.iter_tables()]
    chosen = choose(source, tables, choice)
    raw = from_table(source, "VOTable", chosen.to_table())
    # astropy calls a column by its ID, which it makes from the name if need be: Mass/10^4 would lose its scale.
    identifiers = raw.names
    names = [str(field.name or field.ID).strip() for field in chosen.fields]
    raw.names = [
        name if names.count(name) == 1 else identifier for name, identifier in zip(names, identifiers, strict=True)
    ]
    raw.aliases = dict(zip(identifiers, raw.names, strict=True))
    for status, text in votable_status(document):
        raw.warnings.append(f"The service that wrote this file reported {status} {text[:200]}: rows may be missing.")
    return raw


def read_hdf5(source: str, data: bytes, choice: Choice) -> RawTable:
    """A table is a dataset of records, or a group of datasets of one length."""
    import h5py
    from astropy.table import Table

    tables: list[Held] = []

    def visit(name: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            raise InputError(f"{source} is in pandas' own HDF5 layout, which is not read; save it with to_parquet")
        if isinstance(node, h5py.Dataset):
            if node.dtype.names:
                tables.append(Held(name, node.dtype.names, node))
        elif isinstance(node, h5py.Group) and (columns := _hdf5_columns(node)):
            tables.append(Held(name, list(columns), columns))

    with h5py.File(io.BytesIO(data)) as file:
        visit("", file)
        file.visititems(visit)
        chosen = choose(source, _preferring_wide(tables), choice)
        if not isinstance(chosen, dict):
            check_size(source, len(chosen))
            return from_table(source, "HDF5", Table.read(file, path=chosen.name, format="hdf5"))
        check_size(source, max(map(len, chosen.values())))
        raw = from_table(source, "HDF5", {name: x[()] for name, x in chosen.items()})
        units = (x.attrs.get("unit", x.attrs.get("units", "")) for x in chosen.values())
        raw.units = [unit.decode() if isinstance(unit, bytes) else str(unit) for unit in units]
        return raw


def _preferring_wide(tables: list[Held]) -> list[Held]:
    """A lone column beside a wider table is a note or an axis, and no table to choose from."""
    return [table for table in tables if len(table.columns) != 1] or tables


def _hdf5_columns(group: Any) -> dict[str, Any]:
    import h5py

    # A link to another file is not followed.
    own = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    datasets = {name: x for name, x in own.items() if isinstance(x, h5py.Dataset) and "__table_column_meta" not in name}
    return {name: x for name, x in datasets.items() if x.ndim == 1 and not x.dtype.names}


def read_numpy(source: str, data: bytes, choice: Choice) -> RawTable:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    tables = [Held(name, x.dtype.names, x) for name, x in arrays.items() if x.dtype.names]
    if columns := {name or "col1": x for name, x in arrays.items() if x.ndim == 1 and not x.dtype.names}:
        tables.append(Held("", list(columns), columns))
    for name, matrix in arrays.items():
        if matrix.ndim == 2:
            tables.append(Held(name, (), {f"col{i}": x for i, x in enumerate(matrix.T, 1)}))
    return from_table(source, "NumPy arrays", choose(source, _preferring_wide(tables), choice))


def read_parquet(source: str, data: bytes, choice: Choice) -> RawTable:
    import pyarrow.parquet

    parquet = choose(source, [Held("", (), pyarrow.parquet.ParquetFile(io.BytesIO(data)))], choice)
    check_size(source, parquet.metadata.num_rows)
    if b"table_meta_yaml" not in (parquet.schema_arrow.metadata or {}):
        return from_table(source, "Parquet", parquet.read().to_pandas())
    # Only astropy restores the units and masks that it wrote.
    from astropy.table import Table

    return from_table(source, "Parquet", Table.read(io.BytesIO(data), format="parquet"))


def read_xlsx(source: str, data: bytes, choice: Choice) -> RawTable:
    import pandas as pd

    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, header=None, dtype=str, keep_default_na=False)
    wide = [Held(str(name), (), x) for name, x in sheets.items() if x.shape[1] > 1]
    filled = [Held(str(name), (), x) for name, x in sheets.items() if not x.empty]
    sheet = choose(source, wide or filled, choice)
    rows = ((i, [str(cell).strip() for cell in row]) for i, row in enumerate(sheet.to_numpy(), 1))
    return table_from_rows(source, "xlsx", filled_rows(rows))
