"""The preset catalogues from VizieR, fetched once and cached."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.presets import FEWEST_CLUSTERS, REQUIRED, count_clusters
from jaxcamf.errors import InputError
from jaxcamf.files.atomic import atomic_path
from jaxcamf.files.cache import cache_directory
from jaxcamf.tables.formats.containers import votable_status
from jaxcamf.tables.formats.memory import from_table

TABLES = {"mwsc": "J/A+A/672/A187", "gaia": "J/A+A/686/A42/clusters"}


def fetch(survey: str) -> Path:
    """Download a preset's table, unless the cache holds it.

    Args:
        survey: "mwsc" or "gaia".

    Returns:
        The cached ECSV file.
    """
    # Only a reply that was checked to be whole gets this name.
    path = cache_directory() / "catalogues" / f"{survey}-whole.ecsv"
    if path.exists():
        return path
    try:
        table = _query(survey)
    except Exception as error:
        # Network, HTTP and parsing failures share no base class, and all call for the same advice.
        raise InputError(
            f"could not download {survey} from VizieR ({' '.join(str(error).split())[:300]}).\n"
            f"Download all rows and columns of {TABLES[survey]} yourself, and pass: FILE --survey {survey}"
        ) from error
    table.meta = {}
    with atomic_path(path) as scratch:
        table.write(scratch, format="ascii.ecsv")
    return path


def _query(survey: str) -> Any:
    import requests
    from astroquery.vizier import VizierClass, conf

    # astroquery only words the query: it can send one to no mirror but by HTTPS, and would cache a failed answer.
    query = VizierClass(columns=["**"], row_limit=-1).get_catalogs_async(TABLES[survey], get_query_payload=True)
    server = os.environ.get("JAXCAMF_VIZIER_URL") or f"https://{conf.server}"
    reply = requests.post(f"{server.rstrip('/')}/viz-bin/votable", data=query, timeout=120)
    with warnings.catch_warnings(action="ignore"):
        tables = _tables_of(reply)
    for table in tables:
        if set(REQUIRED[survey]) <= set(table.colnames):
            count = count_clusters(survey, from_table("its reply", "VOTable", table))
            if count < FEWEST_CLUSTERS[survey]:
                raise ValueError(f"only {count} open clusters arrived")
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
