"""The way in: a file, a table or a survey's name becomes a sample."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from jaxcamf.catalogue.build import build_sample
from jaxcamf.catalogue.options import ReadOptions, SelectionFunction, checked_sfr
from jaxcamf.catalogue.read import read_table
from jaxcamf.catalogue.split import described_groups, split_sample
from jaxcamf.catalogue.table import RawTable
from jaxcamf.errors import InputError, JaxcamfWarning, require_choice
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Completeness

_Errors = str | float | tuple[str, str] | None


def read_sample(
    source: Any,
    *,
    survey: str | None = None,
    age: str | int | None = None,
    mass: str | int | None = None,
    name: str | int | None = None,
    age_unit: str | None = None,
    mass_unit: str | None = None,
    age_error: _Errors = None,
    mass_error: _Errors = None,
    error_form: str | None = None,
    age_error_form: str | None = None,
    mass_error_form: str | None = None,
    age_error_unit: str | None = None,
    mass_error_unit: str | None = None,
    error_correlation: str | float | None = None,
    error_trend: bool | None = None,
    age_grid: bool | Sequence[float] | None = None,
    samples: Any = None,
    area: str | float | SelectionFunction | None = None,
    completeness: Completeness | SelectionFunction | None = None,
    selection_on: str | None = None,
    injections: Any = None,
    age_range: tuple[float, float] | None = None,
    mass_range: tuple[float, float] | None = None,
    where: str | None = None,
    distance: str | None = None,
    sfr: float | str | None = None,
    by: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    decimal: str | None = None,
    table: str | int | None = None,
    encoding: str | None = None,
    **unknown: Any,
) -> Any:
    """Read a catalogue of cluster ages and masses.

    Args:
        source: a path; `"mwsc"` or `"gaia"`, to download that catalogue; `"demo"`, for a synthetic one
            from the paper's Gaia model; or an astropy Table, a FITS HDU, a DataFrame or a dict of arrays.
        survey: `"mwsc"` or `"gaia"`. Both are also recognised from their columns.
        age: the column of ages. Any column may be given by its number, from 1.
        mass: the column of masses.
        name: the column of names.
        age_unit: `"log_yr"`, `"yr"`, `"Myr"`, `"Gyr"`, or a scaled unit such as `"1e7 yr"`.
        mass_unit: `"log_msun"`, `"msun"`, or a scaled unit such as `"1e3 msun"`.
        age_error: a column, a pair of columns (lower, upper), or one number in dex.
        mass_error: likewise.
        error_form: `"bounds"` or `"offsets"`, for pairs of columns that could be either.
        age_error_form: the same, for the ages alone.
        mass_error_form: the same, for the masses alone.
        age_error_unit: `"dex"`, `"fraction"`, `"percent"` or a unit of age, if not that of the ages.
        mass_error_unit: likewise.
        error_correlation: of the errors in log age and log mass: a number from −1 to 1, or a column.
        error_trend: False to ignore any trend of the errors with age or mass. By default it is found and used.
        age_grid: False to take repeated ages as they are; or the log10 ages of the models that they were chosen
            from. By default a grid is found from the ages.
        samples: a file or table of posterior samples: `name`, `log_age`, `log_mass`, and optionally `weight` and
            `log_prior`.
        area: in kpc²: a number, a column, or a function of arrays of log age and log mass.
        completeness: a `Completeness`, or a function of log age and log mass with values from 0 to 1.
        selection_on: `"measured"` or `"true"`: which ages and masses the completeness acts on.
        injections: a file or table of artificial clusters: `log_age`, `log_mass`, `found`, and optionally
            `log_prior`.
        age_range: the window, in log10 years.
        mass_range: the window, in log10 M☉.
        where: a condition on rows, such as `"Galaxy == 'LMC' and Class <= 2"`.
        distance: `"line-of-sight"` (the default) or `"projected"`, for the cut of the gaia preset.
        sfr: the star formation rate in M☉/yr, per kpc² if there is an area: a number or a column. It gives the
            formation efficiency.
        by: a column whose values split the clusters into groups, such as galaxies.
        missing: one or more values that stand for "not measured".
        decimal: `"."` or `","`, for text that does not show which it uses.
        table: the name or number, from 1, of the table to read in a file that holds several.
        encoding: the code page of a text file, such as `"cp1251"`.
        **unknown: refused, with the nearest name.

    Returns:
        A `Sample`; or with `by` a `GroupedSample`, which maps each group's name to its `Sample`.

    Raises:
        InputError: naming the file, row or option at fault.
    """
    arguments = locals()
    names = [option.name for option in fields(ReadOptions)]
    for keyword in unknown:
        require_choice("option", keyword, names)
    options = ReadOptions(**{key: arguments[key] for key in names})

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
