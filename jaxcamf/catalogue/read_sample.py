"""The way in: a file, a table or a survey's name becomes a sample."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxcamf.catalogue.build import build_sample
from jaxcamf.catalogue.exchange import side_tables_of
from jaxcamf.catalogue.options import ReadOptions, checked_sfr, flag, without_units
from jaxcamf.catalogue.read import read_table
from jaxcamf.catalogue.split import described_groups, split_sample
from jaxcamf.errors import InputError, JaxcamfWarning, keep_verbatim
from jaxcamf.files.destination import user_path
from jaxcamf.options.places import refuse_keywords
from jaxcamf.options.quantities import is_quantity, is_rate_density
from jaxcamf.options.reference import with_keywords
from jaxcamf.options.registry import OF_READING
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample
from jaxcamf.tables.table import RawTable

_WIDEST_LIKELY_ROLLOFF = 1.0
"""In dex."""


@with_keywords(OF_READING)
def read_sample(source: Any, **keywords: Any) -> Any:
    """Read a catalogue of cluster ages and masses.

    Any value that has a unit may be an astropy quantity, such as `age_range=(10 * u.Myr, 1 * u.Gyr)`.

    Args:
        source: a path; `"mwsc"` or `"gaia"`, to download that catalogue; `"demo"`, for a synthetic one
            from the paper's Gaia model; or an astropy Table, a FITS HDU, a DataFrame or a dict of arrays.
        **keywords: one for each option.

    Returns:
        A `Sample`; or with `by` a `GroupedSample`, which maps each group's name to its `Sample`.

    Raises:
        InputError: naming the file, row or option at fault.

    Examples:
        >>> import jaxcamf
        >>> table = {"logAge": [7.2, 8.1, 8.6, 9.0], "Mass": [900, 5200, 3100, 48000]}
        >>> sample = jaxcamf.read_sample(
        ...     table, age="logAge", mass="Mass", mass_unit="msun", age_error=0.1, mass_error=0.1,
        ...     completeness=jaxcamf.Completeness(mass_limit=3),
        ... )
        >>> len(sample)
        3
    """
    refuse_keywords("read_sample", keywords, [option.name for option in OF_READING])
    _refuse_config(source)
    for name in ("area", "completeness"):
        if callable(keywords.get(name)):
            keywords[name] = without_units(name, keywords[name])

    own_texts = [os.fspath(x) for x in (source, *keywords.values()) if isinstance(x, str | os.PathLike)]
    try:
        options = ReadOptions(**keywords)
        if isinstance(source, str) and source == "demo":
            sample: AnySample = _demo(options)
        else:
            table, options = read_table(source, options)
            own_texts += table.names
            sample = _read_from(_sample_of(table, options), _files_behind(table, keywords))
    except InputError as error:
        keep_verbatim(error, own_texts)
        raise
    _check_sfr_unit(keywords.get("sfr"), sample)

    if doubts := _rolloff_doubts(options):
        provenance = replace(sample.provenance, warnings=(*sample.provenance.warnings, *doubts))
        sample = replace(sample, provenance=provenance)
    for message in sample.provenance.warnings:
        warning = JaxcamfWarning(message)
        keep_verbatim(warning, own_texts)
        warnings.warn(warning, stacklevel=2)
    return sample


def _files_behind(table: RawTable, keywords: dict[str, Any]) -> list[Path]:
    """The catalogue, the side tables that were given, and those that its first line names."""
    given = [keywords.get(option.name) for option in OF_READING if option.is_path]
    files = [user_path(x) for x in (table.source, *given) if isinstance(x, str | os.PathLike)]
    return [path for path in files + side_tables_of(files[0], table.header or {}) if path.is_file()]


def _read_from(sample: AnySample, files: list[Path]) -> AnySample:
    """A result and its report go to colleagues, and must not show them the user's folders."""
    sample = replace(sample, provenance=sample.provenance.read_from(files))
    if isinstance(sample, Sample):
        return sample
    members = {name: replace(x, provenance=x.provenance.read_from(files)) for name, x in sample.items()}
    return replace(sample, members=members)


def _refuse_config(source: Any) -> None:
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml"):
        raise InputError(f"{os.fspath(source)} is a config, not a catalogue. The command takes it after --config")


def _check_sfr_unit(sfr: Any, sample: AnySample) -> None:
    """A plain number is per kpc² if the survey has an area. A quantity says itself which it is, and must agree."""
    if not is_quantity(sfr) or sfr.unit == "":
        return
    per_area = any(member.survey.per_area for member in sample.members.values())
    if per_area and not is_rate_density(sfr):
        raise InputError(f"--sfr is in {sfr.unit}, but the survey has an area, so divide it by that area")
    if is_rate_density(sfr) and not per_area:
        raise InputError(f"--sfr is in {sfr.unit}, so it needs an --area")


def _rolloff_doubts(options: ReadOptions) -> list[str]:
    """Papers often quote a logistic limit by its slope, which is the inverse of the width."""
    rolloff = options.stated_rolloff or 0.0
    if rolloff <= _WIDEST_LIKELY_ROLLOFF:
        return []
    # The logistic function takes 2 ln 9 widths to rise from 10% to 90%.
    span = 2 * math.log(9) * rolloff
    return [
        f"rolloff = {rolloff:g} is a width, so the completeness takes {span:.0f} dex of mass to rise from 10% to 90%. "
        f"If it is the slope of a logistic function, give its inverse: rolloff = {1 / rolloff:.3g}."
    ]


def _sample_of(table: RawTable, options: ReadOptions) -> AnySample:
    if table.header and "groups" in table.header and options.age is None and options.mass is None:
        return described_groups(table, options)
    return build_sample(table, options) if options.by is None else split_sample(table, options)


def _demo(options: ReadOptions) -> Sample:
    from jaxcamf.forward.simulate import simulate

    if given := [flag(name) for name in options.given() if name != "sfr"]:
        raise InputError(f"demo takes no catalogue options, but got {', '.join(given)}")
    sample = simulate("gaia", "gaia", n=1000)
    provenance = replace(sample.provenance, source="demo (a synthetic catalogue)")
    try:
        sfr = None if options.sfr is None else checked_sfr(float(options.sfr))
    except ValueError:
        raise InputError(f"--sfr must be a positive rate in Msun/yr, not {options.sfr}") from None
    return replace(sample, survey=replace(sample.survey, sfr=sfr), provenance=provenance)
