"""The preset catalogues from VizieR, fetched once and cached."""

import io
import os
import re
import warnings
from itertools import takewhile
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.presets import REQUIRED
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.files import atomic_path, cache_directory
from jaxcamf.tables.formats.containers import votable_status

TABLES = {"mwsc": "J/A+A/672/A187", "gaia": "J/A+A/686/A42/clusters"}
_FEWEST_ROWS = {"mwsc": 2227, "gaia": 5647}


_WHOLE = "jaxcamf_checked_whole"
"""Marks a download whose reply was checked for having been cut short."""


def fetch(survey: str) -> Path:
    """Download a preset's table, unless the cache holds all of it.

    Args:
        survey: "mwsc" or "gaia".

    Returns:
        The cached ECSV file.
    """
    path = cache_directory() / "catalogues" / f"{survey}.ecsv"
    if path.exists() and _is_marked_whole(path):
        return path
    try:
        table = _query(survey)
    except Exception as error:
        if path.exists():
            message = f"{path} may have been cut short, and could not be downloaded again. Check its number of rows."
            warnings.warn(message, JaxcamfWarning, stacklevel=4)
            return path
        # Network, HTTP and parsing failures share no base class, and all call for the same advice.
        raise InputError(
            f"could not download {survey} from VizieR ({' '.join(str(error).split())[:300]}).\n"
            f"Download all rows and columns of {TABLES[survey]} yourself, and pass: FILE --survey {survey}"
        ) from error
    table.meta = {_WHOLE: True}
    with atomic_path(path) as scratch:
        table.write(scratch, format="ascii.ecsv")
    return path


def _is_marked_whole(path: Path) -> bool:
    with path.open(encoding="utf-8", errors="replace") as file:
        header = takewhile(lambda line: line.startswith("#"), file)
        return any(_WHOLE in line for line in header)


def _query(survey: str) -> Any:
    from astroquery import cache_conf
    from astroquery.vizier import VizierClass

    class Client(VizierClass):
        def _server_to_url(self, return_type: str = "votable") -> str:
            mirror = os.environ.get("JAXCAMF_VIZIER_URL")
            return f"{mirror.rstrip('/')}/viz-bin/{return_type}" if mirror else super()._server_to_url(return_type)

    client = Client(columns=["**"], row_limit=-1, timeout=120)
    # astroquery's own cache would keep a failed answer, and keeps it as a pickle.
    with warnings.catch_warnings(action="ignore"), cache_conf.set_temp("cache_active", False):
        tables = _tables_of(client.get_catalogs_async(TABLES[survey]))
    for table in tables:
        if set(REQUIRED[survey]) <= set(table.colnames):
            if len(table) < _FEWEST_ROWS[survey]:
                raise ValueError(f"only {len(table)} rows arrived")
            return table
    raise ValueError(f"no table with the columns {', '.join(REQUIRED[survey])}")


def _tables_of(reply: Any) -> list[Any]:
    from astropy.io import votable

    if not reply.ok or b"<VOTABLE" not in reply.content:
        raise ValueError(f"it answered {reply.status_code}: {re.sub(r'<[^>]*>', ' ', reply.text[:5000])}")
    document = votable.parse(io.BytesIO(reply.content), invalid="mask")
    if statuses := votable_status(document):
        meanings = {"OVERFLOW": "OVERFLOW, so its reply was cut short"}
        raise ValueError(
            "it reported " + "; ".join(f"{meanings.get(x, x)}: {text}".strip(": ") for x, text in statuses)
        )
    return [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]
