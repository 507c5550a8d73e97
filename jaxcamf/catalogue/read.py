"""A source and options to a table that is ready to be cut."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.download import fetch
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.presets import REQUIRED, SURVEYS, recognise
from jaxcamf.tables.formats.detect import open_table
from jaxcamf.tables.table import RawTable, within_memory
from jaxcamf.tables.where import check_texts


@within_memory("the catalogue")
def read_table(source: Any, options: ReadOptions) -> tuple[RawTable, ReadOptions]:
    """Open a catalogue, and find the columns that are given by number.

    Args:
        source: A path, a table in memory, or a preset's name, which is downloaded and joins the options.
        options: The keywords of `read_sample`.

    Returns:
        The table, and the options with names in place of the columns' numbers.
    """
    if isinstance(source, str) and source in SURVEYS:
        options = replace(options, survey=options.survey or source)
        source = fetch(source)
    missing = () if options.missing is None else np.atleast_1d(np.array(options.missing, dtype=object))
    markers = [str(marker).strip() for marker in missing]
    table = open_table(source, table=options.table, encoding=options.encoding, markers=markers)
    table.decimal = options.decimal
    named = {key: getattr(options, key) for key in ("age", "mass", "name", "by", "magnitude")}
    resolved: dict[str, Any] = {key: table.resolved(x) for key, x in named.items() if x is not None}
    options = replace(options, **resolved)
    table.use_as_numbers(_measured_columns(table, options))
    if options.where:
        table.warnings += check_texts(table, options.where)
    return table, options


def _measured_columns(table: RawTable, options: ReadOptions) -> list[str]:
    """Those that hold the ages, the masses, their errors and the magnitudes."""
    names = [options.age, options.mass, options.magnitude]
    for errors in (options.age_error, options.mass_error):
        if isinstance(errors, str):
            names += [errors, *errors.split(",")]
    if options.mass is None:
        names += REQUIRED.get(recognise(table) or "", ("log_age", "log_mass"))
    return [name for name in names if name]
