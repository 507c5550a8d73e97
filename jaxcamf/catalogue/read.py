"""A source and options to a table that is ready to be cut."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.download import fetch
from jaxcamf.catalogue.formats.detect import open_table
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.presets import SURVEYS
from jaxcamf.catalogue.table import RawTable


def read_table(source: Any, options: ReadOptions) -> tuple[RawTable, ReadOptions]:
    """A preset's name is downloaded, and joins the options."""
    if isinstance(source, str) and source in SURVEYS:
        source, options = fetch(source), replace(options, survey=options.survey or source)
    table = open_table(source, table=options.table, encoding=options.encoding)
    table.decimal = options.decimal or table.decimal
    if options.missing is not None:
        table.markers = tuple(str(marker).strip() for marker in np.atleast_1d(np.array(options.missing, dtype=object)))
    named = {key: getattr(options, key) for key in ("age", "mass", "name", "by")}
    resolved: dict[str, Any] = {key: table.resolved(x) for key, x in named.items() if x is not None}
    return table, replace(options, **resolved)
