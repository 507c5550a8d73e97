"""The source `demo`, which is simulated and so cannot be known to the readers."""

from dataclasses import replace
from functools import wraps
from typing import Any

from jaxcamf.catalogue import read
from jaxcamf.catalogue.sample import Sample
from jaxcamf.errors import InputError
from jaxcamf.forward.simulate import simulate


@wraps(read.read_sample)
def read_sample(source: Any, **options: Any) -> Sample:
    if not (isinstance(source, str) and source == "demo"):
        return read.read_sample(source, **options)
    if options:
        raise InputError(f"demo takes no catalogue options, but got {', '.join(options)}")
    sample = simulate("gaia", "gaia", n=1000)
    return replace(sample, provenance=replace(sample.provenance, source="demo (a synthetic catalogue)"))
