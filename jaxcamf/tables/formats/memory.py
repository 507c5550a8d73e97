"""Tables that a library has already parsed."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import LEAST_INEXACT
from jaxcamf.tables.formats.content import refuse_truncated_result
from jaxcamf.tables.table import RawTable, check_size


def from_table(source: str, format_name: str, table: Any) -> RawTable:
    """An astropy Table, a DataFrame, a structured array, or a mapping of names to arrays."""
    given = _named_columns(table)
    arrays = [_masked(column) for _, column in given]
    if len({len(array) for array in arrays}) > 1:
        raise InputError(f"{source}: the columns differ in length")
    notes = []
    if vectors := _vectors_of_only_row(arrays):
        given = [given[index] for index in vectors]
        arrays = list(vectors.values())
        notes.append("Its one row holds arrays, which are taken as the columns.")
    check_size(source, max(map(len, arrays), default=0))

    meta = table.meta if hasattr(table, "colnames") else {}
    refuse_truncated_result(source, f"# {meta.get('comments')}")
    names = [str(name).strip() for name, _ in given]
    units = [str(getattr(column, "unit", None) or "") for _, column in given]
    raw = RawTable(source, format_name, names, list(map(_cells, arrays)), units, notes=notes)
    raw.descriptions = {name: _description(column) for name, (_, column) in zip(names, given, strict=True)}
    raw.header = meta.get("jaxcamf")
    raw.numbered = names[:2] == ["col1", "col2"]
    raw.spellings = partial(_spellings, [array.data for array in arrays])
    return raw


def without_scaling_error(values: np.ndarray) -> np.ndarray:
    """For whole numbers times a scale. 171 × 0.01 must fall on the same side of a cut as 1.71."""
    largest = np.max(np.abs(values), where=np.isfinite(values), initial=1e-100)
    digits = np.finfo(values.dtype).precision
    return np.round(values.astype(float), digits - int(np.ceil(np.log10(largest or 1))))


def _named_columns(table: Any) -> list[tuple[Any, Any]]:
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if not isinstance(table, Mapping) and not (hasattr(table, "columns") and hasattr(table, "items")):
        raise InputError(
            f"cannot read a {type(table).__name__}; pass a path, an astropy Table, a pandas DataFrame or a dict"
        )
    columns = list(table.items())
    if hasattr(table, "reset_index"):
        # A named index comes last, so that the other columns keep their numbers.
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        columns += [(name, table.index.get_level_values(name)) for name in levels]
    return columns


def _description(column: Any) -> str:
    return str(getattr(getattr(column, "info", None), "description", None) or "")


def _masked(column: Any) -> np.ma.MaskedArray:
    # np.asarray alone would expose the values hidden under a mask.
    values = np.atleast_1d(np.asarray(column))
    hidden = np.asarray(column.isna() if hasattr(column, "isna") else getattr(column, "mask", False))
    if hasattr(column, "isna") and values.dtype.kind == "f" and column.dtype.kind != "f":
        # pandas makes floats of whole numbers that have gaps.
        values = np.asarray(column.astype(object))
    array = np.ma.MaskedArray(values, np.broadcast_to(hidden, values.shape))
    return array.reshape(len(array)) if array.size == len(array) else array


def _vectors_of_only_row(arrays: list[np.ma.MaskedArray]) -> dict[int, np.ma.MaskedArray]:
    """By position. IDL, among others, writes a table as one row with a whole column in each cell."""
    cells = {index: array[0] for index, array in enumerate(arrays) if len(array) == 1}
    vectors = {index: _masked(cell) for index, cell in cells.items() if np.ndim(cell)}
    return vectors if len({len(vector) for vector in vectors.values()}) == 1 else {}


def _cells(array: np.ma.MaskedArray) -> np.ndarray:
    """Floats; or text for what floats cannot hold, which is then as it would be in a text file."""
    values = array.data
    hidden = np.ma.getmaskarray(array)
    kind = values.dtype.kind
    if values.ndim > 1 and kind in "fiub":
        return np.where(hidden, np.nan, values.astype(float))
    if kind == "f" and values.dtype.itemsize <= 4:
        # Through its shortest decimal, a float32 8.2 stays 8.2 and falls on the same side of a cut.
        values = values.astype(values.dtype.newbyteorder("=")).astype(str)
    if kind == "f" or (kind in "iu" and np.all(np.abs(values[~hidden].astype(float)) < LEAST_INEXACT)):
        return np.where(hidden, np.nan, values.astype(float))
    cells = np.array([_text(cell).strip() for cell in _items(values)], dtype=object)
    return np.where(hidden if hidden.ndim == 1 else False, "", cells)


def _items(values: np.ndarray) -> Any:
    """Python's own objects are quicker to spell than NumPy's, but dates would become numbers."""
    return values.tolist() if values.dtype.kind in "biuSU" else values


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def _spellings(columns: list[np.ndarray], index: int) -> list[str]:
    return [_text(cell) for cell in _items(columns[index])]
