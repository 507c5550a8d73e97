"""Binary and XML formats, most of which can hold several tables. Their own libraries parse them."""

import io
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.content import cut_short
from jaxcamf.tables.formats.memory import from_table, without_scaling_error
from jaxcamf.tables.table import RawTable, check_size

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_NULLS = ("_FillValue", "missing_value")


def votable_status(document: Any) -> list[tuple[str, str]]:
    """The errors and overflows that a service reported in its reply: each in capitals, with its text."""
    reports = [(str(x.name).upper(), str(x.value), (x.content or "").strip()) for x in document.iter_info()]
    statuses = [(value.upper(), text) for name, value, text in reports if name == "QUERY_STATUS"]
    statuses += [("ERROR", f"{value} {text}".strip()) for name, value, text in reports if name == "ERROR"]
    statuses += [("OVERFLOW", value) for name, value, _ in reports if "truncated result" in value.lower()]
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
    raw.descriptions = {raw.aliases[identifier]: text for identifier, text in raw.descriptions.items()}
    for status, text in votable_status(document):
        if status == "OVERFLOW":
            raise cut_short(source, f"{status} {text[:80]}".strip())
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
        raw = from_table(source, "HDF5", {name: _unpacked(x) for name, x in chosen.items()})
        units = (x.attrs.get("unit", x.attrs.get("units", "")) for x in chosen.values())
        raw.units = [unit.decode() if isinstance(unit, bytes) else str(unit) for unit in units]
        texts = (x.attrs.get("description", x.attrs.get("long_name", "")) for x in chosen.values())
        for name, text in zip(raw.names, texts, strict=True):
            raw.descriptions[name] = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        return raw


def _unpacked(dataset: Any) -> np.ndarray:
    """With the scale, the nulls and the valid range that netCDF's conventions put in its attributes."""
    stored = dataset[()]
    if stored.dtype.kind not in "fiu":
        return stored
    attributes: dict[str, Any] = {
        key: value.decode() if isinstance(value, bytes) else np.squeeze(value)[()]
        for key, value in dataset.attrs.items()
        if key in (*_PACKING, *_NULLS, "valid_range", "valid_min", "valid_max")
    }
    if not attributes:
        return stored
    import xarray

    values = xarray.decode_cf(xarray.Dataset({"column": ("row", stored, attributes)}))["column"].to_numpy()
    low, high = attributes.get("valid_range", (-np.inf, np.inf))
    invalid = (stored < attributes.get("valid_min", low)) | (stored > attributes.get("valid_max", high))
    nulls = np.isnan(values) | invalid
    if attributes.keys().isdisjoint(_PACKING):
        # xarray makes floats of whole numbers that may be null.
        values = stored
    elif stored.dtype.kind != "f" and values.dtype.kind == "f":
        values = without_scaling_error(values)
    return np.ma.MaskedArray(values, nulls)


def _preferring_wide(tables: list[Held]) -> list[Held]:
    """A lone column beside a wider table is a note or an axis, and no table to choose from."""
    return [table for table in tables if len(table.columns) != 1] or tables


def _hdf5_columns(group: Any) -> dict[str, Any]:
    import h5py

    # A link to another file is not followed.
    own = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    datasets = {name: x for name, x in own.items() if isinstance(x, h5py.Dataset) and "__table_column_meta" not in name}
    return {name: x for name, x in datasets.items() if x.ndim == 1 and not x.dtype.names and not _is_bare_axis(x)}


def _is_bare_axis(dataset: Any) -> bool:
    """netCDF stores a dimension that has no values as a dataset of zeros."""
    return "not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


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
        # When memory runs out, pyarrow's threads end the process.
        frame = parquet.read(use_threads=False).to_pandas(integer_object_nulls=True, use_threads=False)
        return from_table(source, "Parquet", frame)
    # Only astropy restores the units and masks that it wrote.
    from astropy.table import Table

    return from_table(source, "Parquet", Table.read(io.BytesIO(data), format="parquet"))
