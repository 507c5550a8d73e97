"""Tables that a library has already parsed."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.tables.table import RawTable, check_size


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
    raw.numbered = raw.names[:2] == ["col1", "col2"]
    raw.spellings = partial(_spellings, [np.asarray(table[key]) for key in keys])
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
    cells = [_text(x).strip() for x in values]
    return np.where(hidden if hidden.ndim < 2 else False, "", np.array(cells, dtype=object))


def _text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _spellings(columns: list[np.ndarray], index: int) -> list[str]:
    return [_text(x) for x in columns[index]]
