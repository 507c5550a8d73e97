"""Where downloads and compiled code are kept between runs."""

import os
import tempfile
from functools import cache
from pathlib import Path


def cache_directory() -> Path:
    """`JAXCAMF_CACHE`, or the platform's folder for caches. An account with no home keeps nothing past its run."""
    from platformdirs import user_cache_path

    if chosen := os.environ.get("JAXCAMF_CACHE"):
        return Path(chosen).expanduser()
    try:
        return user_cache_path("jaxcamf", appauthor=False)
    except RuntimeError:
        return Path(_for_this_process().name)


@cache
def _for_this_process() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="jaxcamf-")
