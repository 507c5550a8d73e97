"""The preset catalogues from VizieR, fetched once and cached."""

import os
import warnings
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.presets import REQUIRED
from jaxcamf.errors import InputError
from jaxcamf.files import atomic_path, cache_directory

TABLES = {"mwsc": "J/A+A/672/A187", "gaia": "J/A+A/686/A42/clusters"}
_FEWEST_ROWS = {"mwsc": 2227, "gaia": 5647}


def fetch(survey: str) -> Path:
    path = cache_directory() / "catalogues" / f"{survey}.ecsv"
    if path.exists():
        return path
    try:
        table = _query(survey)
    except Exception as error:
        # Network, HTTP and parsing failures share no base class, and all call for the same advice.
        raise InputError(
            f"could not download {survey} from VizieR ({' '.join(str(error).split())[:120]}).\n"
            f"Download all rows and columns of {TABLES[survey]} yourself, and pass: FILE --survey {survey}"
        ) from error
    table.meta.clear()
    with atomic_path(path) as scratch:
        table.write(scratch, format="ascii.ecsv")
    return path


def _query(survey: str) -> Any:
    from astroquery import cache_conf
    from astroquery.vizier import VizierClass

    class Client(VizierClass):
        def _server_to_url(self, return_type: str = "votable") -> str:
            mirror = os.environ.get("JAXCAMF_VIZIER_URL")
            return f"{mirror.rstrip('/')}/viz-bin/{return_type}" if mirror else super()._server_to_url(return_type)

    client = Client(columns=["**"], row_limit=-1, timeout=120)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # astroquery's own cache would keep a failed answer, and keeps it as a pickle.
        with cache_conf.set_temp("cache_active", False):
            tables = client.get_catalogs(TABLES[survey])
    for table in tables:
        if set(REQUIRED[survey]) <= set(table.colnames):
            if len(table) < _FEWEST_ROWS[survey]:
                raise ValueError(f"only {len(table)} rows arrived")
            return table
    raise ValueError(f"no table with the columns {', '.join(REQUIRED[survey])}")
