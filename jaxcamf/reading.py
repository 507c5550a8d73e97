"""The way in: a file, a table or a survey's name becomes a sample."""

import warnings
from dataclasses import replace
from typing import Any

from jaxcamf.catalogue.build import build_sample
from jaxcamf.catalogue.options import ReadOptions, checked_sfr
from jaxcamf.catalogue.read import read_table
from jaxcamf.catalogue.split import described_groups, split_sample
from jaxcamf.catalogue.table import RawTable
from jaxcamf.errors import InputError, JaxcamfWarning, require_choice
from jaxcamf.options.reference import with_keywords
from jaxcamf.options.registry import OF_READING
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample


@with_keywords(OF_READING)
def read_sample(source: Any, **keywords: Any) -> Any:
    """Read a catalogue of cluster ages and masses.

    Args:
        source: a path; `"mwsc"` or `"gaia"`, to download that catalogue; `"demo"`, for a synthetic one
            from the paper's Gaia model; or an astropy Table, a FITS HDU, a DataFrame or a dict of arrays.
        **keywords: one for each option.

    Returns:
        A `Sample`; or with `by` a `GroupedSample`, which maps each group's name to its `Sample`.

    Raises:
        InputError: naming the file, row or option at fault.
    """
    for keyword in keywords:
        require_choice("option", keyword, (option.name for option in OF_READING))
    options = ReadOptions(**keywords)

    if isinstance(source, str) and source == "demo":
        return _demo(options)
    sample = _sample_of(*read_table(source, options))
    for message in sample.provenance.warnings:
        warnings.warn(message, JaxcamfWarning, stacklevel=2)
    return sample


def _sample_of(table: RawTable, options: ReadOptions) -> AnySample:
    if table.header and "groups" in table.header and options.age is None and options.mass is None:
        return described_groups(table, options)
    return build_sample(table, options) if options.by is None else split_sample(table, options)


def _demo(options: ReadOptions) -> Sample:
    from jaxcamf.forward.simulate import simulate

    if given := [name for name in options.given() if name != "sfr"]:
        raise InputError(f"demo takes no catalogue options, but got {', '.join(given)}")
    sample = simulate("gaia", "gaia", n=1000)
    provenance = replace(sample.provenance, source="demo (a synthetic catalogue)")
    try:
        sfr = None if options.sfr is None else checked_sfr(float(options.sfr))
    except ValueError:
        raise InputError(f"--sfr must be a positive rate in Msun/yr, not {options.sfr}") from None
    return replace(sample, survey=replace(sample.survey, sfr=sfr), provenance=provenance)
