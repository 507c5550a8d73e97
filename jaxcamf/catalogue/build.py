"""From a table and options to a sample."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue import presets
from jaxcamf.catalogue.birth_masses import read_birth_masses
from jaxcamf.catalogue.cuts import carried_cuts
from jaxcamf.catalogue.error_columns import read_errors
from jaxcamf.catalogue.exchange import survey_from_header
from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.limit_flags import flagged_limits
from jaxcamf.catalogue.measurements import read_values
from jaxcamf.catalogue.one_quantity import lacking, options_without, stand_in
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.photometry import Photometry, note_photometry
from jaxcamf.catalogue.presets import Columns
from jaxcamf.catalogue.read_errors import (
    error_model,
    errors_of_samples,
    note_age_grid,
    note_mass_rounding,
    read_age_grid,
    read_correlation,
    read_mass_rounding,
    with_error_trends,
)
from jaxcamf.catalogue.read_magnitudes import read_absolute_limit, read_photometry, require_fading_over
from jaxcamf.catalogue.read_selection import (
    area_column,
    may_roll_off,
    read_area,
    read_limits,
    read_sfr,
    read_window,
    settle_limit,
    tabulate,
    with_injections,
)
from jaxcamf.catalogue.repeats import drop_repeats
from jaxcamf.catalogue.side_tables import read_samples
from jaxcamf.catalogue.suggestion import UnnamedColumns
from jaxcamf.catalogue.suspects import summary_rows
from jaxcamf.catalogue.untold_limits import ask_for_completeness, ask_of_magnitude_cuts, rising_edge
from jaxcamf.errors import InputError
from jaxcamf.survey.conflicts import refuse_conflicts
from jaxcamf.survey.presets import SURVEYS
from jaxcamf.survey.sample import OPTIONAL_COLUMNS, Sample
from jaxcamf.survey.selection import ConstantArea, SelectionProduct
from jaxcamf.survey.survey import Survey
from jaxcamf.tables.formats.detect import open_table
from jaxcamf.tables.table import RawTable, within_memory
from jaxcamf.tables.where import select_rows

_PRESET_KNOWS = ("mass", "mass_error", "mass_unit", "mass_error_form", "mass_error_unit")
_OWN_COLUMNS = {name: f"log_{name}" for name in ("age", "mass", "age_error", "mass_error")} | {"area": "area"}


@within_memory("the catalogue")
def build_sample(table: RawTable, options: ReadOptions) -> Sample:
    options.refuse(("bins",), "it needs --by, the column to split")
    ledger = opened_ledger(table, options)
    sample, photometry = sample_from(ledger, options)
    if photometry is None:
        return sample
    rows = photometry.usable
    counts = photometry.describe(rows)
    note_photometry(ledger, {"": counts}, photometry.scatter(rows))
    return replace(sample, provenance=replace(ledger.provenance(), magnitudes=counts))


def opened_ledger(table: RawTable, options: ReadOptions) -> Ledger:
    ledger = Ledger(table)
    if len(table) == 50 and table.header is None:
        ledger.warnings.append("The table has exactly 50 rows, VizieR's default cut: is it all of them?")
    if options.where:
        ledger.drop(~select_rows(table, options.where), "left out by --where")
    return ledger


def sample_from(ledger: Ledger, options: ReadOptions) -> tuple[Sample, Photometry | None]:
    """The sample of the rows that the `ledger` still keeps, and any magnitudes of the table."""
    table = ledger.table
    described = table.header is not None and options.age is None and options.mass is None
    header = (table.header or {}) if described else {}
    stored = {
        kind: Path(table.source).with_name(Path(header[kind]).name)
        for kind in ("samples", "injections")
        if kind in header and getattr(options, kind) is None
    }
    beside = replace(options, **stored)  # type: ignore[arg-type]
    known, columns = _read_clusters(ledger, beside, described)
    lacks = known.lacks if known else lacking(options)
    if lacks and not known:
        options = beside = options_without(lacks, options)

    photometry = read_photometry(ledger, options, columns, known)
    coverage = read_area(ledger, options, columns, known)
    limits = read_limits(ledger, beside, columns, known)
    if absolute := read_absolute_limit(ledger, options, columns, limits, known):
        limits = (*limits, absolute)
    selection = SelectionProduct(coverage, limits)
    cuts = dict.fromkeys(("age", "mass"), (-np.inf, np.inf)) | carried_cuts(ledger, options.where)
    window = read_window(ledger, options, columns, known, selection.completeness, cuts)
    require_fading_over(window, absolute, options)
    open_top = known is None and options.mass_range is None and np.isinf(cuts["mass"][1]).item()
    selection = tabulate(ledger, options, columns, selection, window, known)
    has_magnitude_limit = photometry is not None and photometry.cuts
    # Groups get theirs once they are known.
    if photometry is not None and photometry.cuts and options.by is None:
        (of_light,), own = photometry.limits(ledger, [photometry.usable])
        selection = replace(selection, limits=(*selection.limits, of_light))
        columns |= own
    selection = settle_limit(ledger, selection)
    if options.error_correlation is not None:
        columns["correlation"] = read_correlation(ledger, options.error_correlation)
    age_grid = read_age_grid(ledger, options, known if described else None)

    if absolute is None:
        ask_of_magnitude_cuts(ledger, options.where, columns, window, photometry)
    if not described:
        drop_repeats(ledger)
    ledger.questions += flagged_limits(table, ledger.kept, [x.column for x in ledger.measured.values()])

    names = _names(ledger, options)
    columns = {name: values[ledger.kept] for name, values in columns.items()}
    samples = None
    if beside.samples is not None:
        options.refuse(("error_correlation",), "--samples hold each cluster's correlation already")
        samples = read_samples(open_table(beside.samples, encoding=options.encoding), names, ledger)
        columns |= {} if "samples" in stored else errors_of_samples(samples)
    errors = error_model(ledger, options, columns, known, described)

    per_area = options.area is not None or (known.per_area if known else not isinstance(coverage, ConstantArea))
    if not per_area:
        ledger.notes.append("No --area: rates and densities are per galaxy, not per kpc2.")
    inside = window.contains(columns["log_age"], columns["log_mass"])
    if not inside.any():
        raise InputError(f"{table.source}: no cluster lies inside the window")
    has_least_mass = options.mass_range is not None or np.isfinite(cuts["mass"][0])
    has_selection = has_magnitude_limit or selection.limits or not isinstance(selection.coverage, ConstantArea)
    is_stated = known is not None or options.injections is not None or has_selection or has_least_mass
    if not is_stated:
        ask_for_completeness(ledger, columns["log_age"][inside], columns["log_mass"][inside])
    if lacks == "mass" and not known:
        ledger.warnings.append(
            "With no masses, the same share of the clusters is taken to be found at every age. Clusters that faded "
            "out of sight will be mistaken for disruption."
        )
    if outside := np.sum(~inside):
        ledger.notes.append(f"{outside} clusters lie outside the window: the Poisson likelihood leaves them out.")

    sfr = read_sfr(ledger, options)
    preset, sfr = (known.preset, sfr or known.sfr) if known else (None, sfr)
    survey = Survey(window, errors, selection, preset, per_area, None, age_grid, sfr, open_top, lacks)
    if known or lacks != "mass":
        survey = replace(survey, birth_masses=known.birth_masses if known else read_birth_masses(ledger))
    survey = replace(survey, mass_rounding=read_mass_rounding(ledger, options, known))
    note_mass_rounding(ledger, survey)
    note_age_grid(ledger, survey, columns["log_age"][inside])
    if beside.injections is not None:
        injections = open_table(beside.injections, encoding=options.encoding)
        survey = with_injections(ledger, injections, survey, "injections" in stored)
    said_to_be_exact = header.get("rolloff") == 0 and options.completeness is None
    survey = replace(survey, may_roll_off=may_roll_off(options, survey) and not said_to_be_exact)
    sample = Sample(names[ledger.kept], survey=survey, provenance=ledger.provenance(), samples=samples, **columns)
    if selection.mass_to_light is not None:
        refuse_conflicts(sample.features)
    if is_stated and known is None and not has_magnitude_limit:
        ledger.questions += rising_edge(sample)
    if described and not options.given():
        ledger.questions += header.get("questions", [])
    sample = with_error_trends(ledger, options, sample, known, described)
    return replace(sample, provenance=ledger.provenance(header.get("truth"))), photometry


def _read_clusters(ledger: Ledger, options: ReadOptions, described: bool) -> tuple[Survey | None, Columns]:
    """The survey, if the file or a preset tells it, and the clusters' own numbers."""
    table = ledger.table
    preset = options.survey or (presets.recognise(table) if options.mass is None else None)
    if preset != "gaia":
        options.refuse(("distance",), "it applies to the gaia preset only")
    if described:
        known = _own_survey(table, options)
        ledger.notes.append("Window, error model and selection are those in the file's first line.")
        optional = {name: ledger.numbers(name) for name in OPTIONAL_COLUMNS if table.has(name)}
        return known, _read_columns(ledger, options) | optional
    if preset:
        options.refuse(_PRESET_KNOWS, f"the {preset} preset knows its masses. Name --age and --mass instead")
        return SURVEYS[preset], presets.read_preset(preset, ledger, options)
    return None, _read_columns(ledger, options)


def _own_survey(table: RawTable, options: ReadOptions) -> Survey:
    try:
        survey = survey_from_header(table.header or {})
    except (KeyError, TypeError) as error:
        raise InputError(f"{table.source}: the description in its first line is damaged ({error})") from None
    if options.survey not in (None, survey.preset):
        raise InputError(f"--survey {options.survey}: {table.source} describes another survey")
    return survey


def _read_columns(ledger: Ledger, options: ReadOptions) -> Columns:
    table = ledger.table
    if options.age is None and options.mass is None and table.has("log_age") and table.has("log_mass"):
        own: dict[str, Any] = {key: column for key, column in _OWN_COLUMNS.items() if table.has(column)}
        options = replace(options, **{key: name for key, name in own.items() if getattr(options, key) is None})
    if options.age is None and options.mass is None:
        raise UnnamedColumns(table, options)
    columns = {}
    for quantity in ("age", "mass"):
        if quantity == lacking(options):
            columns[f"log_{quantity}"] = stand_in(ledger, quantity)
            columns[f"log_{quantity}_error"] = np.zeros(len(table))
        else:
            unit = getattr(options, f"{quantity}_unit")
            columns[f"log_{quantity}"] = read_values(ledger, quantity, getattr(options, quantity), unit).log_value
    ledger.warnings += summary_rows(ledger)
    for quantity, column in ledger.measured.items():
        columns[f"log_{quantity}_error"] = read_errors(ledger, column, options)
    if options.area == "area" and table.has("area"):
        columns["area"] = area_column(ledger, "area")
    return columns


def _names(ledger: Ledger, options: ReadOptions) -> np.ndarray:
    table = ledger.table
    column = options.name or next(filter(table.has, ("Name", "Cluster", "ID")), None)
    if column is None:
        if options.samples is not None:
            raise InputError(f"--samples are matched by name, but {table.source} has no names: pass --name")
        return np.array([f"row {row + 1}" for row in range(len(table))], dtype=object)
    names = table.text(column)
    if repeated := [name for name, count in Counter(names[ledger.kept]).items() if name and count > 1]:
        ledger.warnings.append(
            f"{len(repeated)} names occur more than once, such as {repeated[0]!r}. Every row is kept."
        )
    return names
