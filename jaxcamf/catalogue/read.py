"""The way in: a file, a table or a survey's name becomes a sample."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.build import build_sample
from jaxcamf.catalogue.download import fetch
from jaxcamf.catalogue.formats import from_table, read_file
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.presets import SURVEYS
from jaxcamf.catalogue.sample import Sample
from jaxcamf.errors import JaxcamfWarning


def read_sample(source: Any, **options: Any) -> Sample:
    """Read a catalogue of cluster ages and masses.

    Args:
        source: a path; `"mwsc"` or `"gaia"`, to download that catalogue; `"demo"`, for a synthetic one
            from the paper's Gaia model; or an astropy Table, a DataFrame or a dict of arrays.
        survey: `"mwsc"` or `"gaia"`. Both are also recognised from their columns.
        age, mass, name: the columns to read.
        age_unit: `"log_yr"`, `"yr"`, `"Myr"` or `"Gyr"`.
        mass_unit: `"log_msun"` or `"msun"`.
        age_error, mass_error: a column, a pair of columns (lower, upper), or one number in dex.
        error_form: `"bounds"` or `"offsets"`, for a pair of columns that could be either.
        area: in kpc²: a number, a column, or a function of arrays of log age and log mass.
        completeness: a `Completeness`, or a function of log age and log mass with values from 0 to 1.
        age_range, mass_range: the window, in log10 of years and of solar masses.
        where: a condition on rows, such as `"Galaxy == 'LMC' and Mass > 500"`.
        distance: `"line-of-sight"` (the default) or `"projected"`, for the cut of the gaia preset.
        decimal: `"."` or `","`, for text that does not show which it uses.

    Raises:
        InputError: naming the file, row or option at fault.
    """
    chosen = ReadOptions.from_keywords(options)
    if isinstance(source, str) and source in SURVEYS:
        table = read_file(fetch(source))
        chosen = replace(chosen, survey=chosen.survey or source)
    elif isinstance(source, str | PathLike):
        table = read_file(Path(source).expanduser())
    else:
        table = from_table(f"<{type(source).__name__}>", "a table in memory", source)
    sample = build_sample(table, chosen)
    for message in sample.provenance.warnings:
        warnings.warn(message, JaxcamfWarning, stacklevel=3)
    return sample
