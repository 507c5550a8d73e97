"""One table as a sample for each value of a column.

The table is read whole, so that units, the window and the grid of ages are settled from all rows. Each group then
gets its own errors and selection.
"""

import copy
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcamf.catalogue.bins import binned, values_to_bin
from jaxcamf.catalogue.build import build_sample, opened_ledger, sample_from
from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.photometry import Photometry, note_photometry
from jaxcamf.catalogue.read_errors import read_age_grid
from jaxcamf.catalogue.read_magnitudes import limits_by_row
from jaxcamf.catalogue.read_selection import constant_value, may_roll_off, read_sfr
from jaxcamf.catalogue.untold_limits import rising_edge
from jaxcamf.errors import InputError
from jaxcamf.survey.conflicts import Feature, refuse_conflicts
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.groups import GroupedSample, look_alikes, require_few_groups
from jaxcamf.survey.sample import Provenance, Sample
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit, ConstantArea, EstimatedArea, SelectionProduct
from jaxcamf.survey.trend_finding import find_common_trends, find_trends
from jaxcamf.survey.window import Window
from jaxcamf.tables.table import RawTable, within_memory

_FEW = 60
"""Clusters. Fewer cannot show a trend in their errors, and take the shape of that in all groups together."""
_AREA_TERMS = 3


@within_memory("the catalogue")
def split_sample(table: RawTable, options: ReadOptions) -> GroupedSample:
    options.refuse(("injections",), "they describe one survey. In Python, give each group's Sample its own")
    by = str(options.by)
    ledger = opened_ledger(table, options)
    labels = table.text(by)
    values = None if options.bins is None else values_to_bin(ledger, by)
    whole, photometry = sample_from(ledger, replace(options, sfr=None))
    covariates = {}
    if options.bins is None or values is None:
        names = _group_names(ledger, by, labels)
        labels = np.array([label.strip() for label in labels], dtype=object)
    else:
        _refuse_fitted_column(ledger, options)
        fitted = ledger.kept.copy()
        fitted[ledger.kept] = whole.inside
        labels, covariates[by] = binned(values, fitted, options.bins, by)
        names = list(covariates[by])
    parts = {name: whole.subset(np.flatnonzero(labels[ledger.kept] == name)) for name in names}
    if photometry is not None and photometry.cuts:
        parts = _with_own_completeness(parts, ledger, photometry, labels)
    parts = {name: part for name, part in parts.items() if part.inside.any()}
    ledgers = {name: _only(ledger, labels == name) for name in parts}
    if empty := [name for name in dict.fromkeys(labels) if name and name not in parts]:
        shown = ", ".join(map(repr, empty[:20])) + ", ..." * (len(empty) > 20)
        ledger.warnings.append(f"The cuts leave {len(empty)} group(s) empty, which are not fitted: {shown}.")
        ledger.drop(np.isin(labels, empty), "its group has no cluster in the window")
    counts = {}
    if photometry is not None:
        rows = {name: labels == name for name in parts}
        counts = {name: photometry.describe(own) for name, own in rows.items()}
        note_photometry(ledger, counts, float(np.median([photometry.scatter(own) for own in rows.values()])))
    elif options.magnitude_limit is not None:
        parts = {name: _with_own_absolute_limit(x, ledgers[name], options, name) for name, x in parts.items()}
    parts = _with_own_errors(_with_own_selection(parts), options)
    for name, part in parts.items():
        age_grid = whole.survey.age_grid if len(part) < _FEW else read_age_grid(ledgers[name], options, None)
        survey = replace(part.survey, age_grid=age_grid, sfr=read_sfr(ledgers[name], options, name))
        # A column of areas or of limits may have proved to be one number in each group.
        survey = replace(survey, may_roll_off=may_roll_off(options, survey))
        origin = Provenance(f"{table.source}, group {name}", len(part), magnitudes=counts.get(name))
        parts[name] = replace(part, survey=survey, provenance=origin)
    if not ledger.questions and whole.survey.preset is None:
        ledger.questions += [
            f"In {name!r}: {question}" for name, part in parts.items() for question in rising_edge(part)
        ]
    kind = "" if options.bins is None else " bins of equal counts"
    ledger.notes.append(f"Groups: {len(parts)}{kind} by {by!r}, each with its own rate, errors and selection.")
    read_column = partial(_by_group if options.bins is None else _means_by_bin, ledgers)
    return GroupedSample(parts, ledger.provenance(), by, covariates, read_column)


def _refuse_fitted_column(ledger: Ledger, options: ReadOptions) -> None:
    table = ledger.table
    fitted = {x.column: x.quantity for x in ledger.measured.values()}
    if options.magnitude is not None:
        fitted[options.magnitude] = "magnitude"
    for column, quantity in fitted.items():
        if table.index(column) == table.index(str(options.by)):
            raise InputError(
                f"--bins of {column!r} would cut on the {quantity}, and the likelihood would not know of it"
            )


def _means_by_bin(ledgers: dict[str, Ledger], column: str) -> dict[str, float]:
    means = {}
    for name, own in ledgers.items():
        values = own.numbers(column)
        own.refuse(np.isnan(values), column, "is blank, but [groups] trend needs it")
        means[name] = float(values[own.kept].mean())
    return means


def _with_own_completeness(
    parts: dict[str, Sample], ledger: Ledger, photometry: Photometry, labels: np.ndarray
) -> dict[str, Sample]:
    """Each group with the completeness that its magnitudes give, and without the clusters that this cuts."""
    before = ledger.kept
    groups = [labels == name for name in parts]
    limits, columns = photometry.limits(ledger, groups)
    ledger.notes.append(f"Selection: in each group, {replace(limits[0], faintest='its own limit')}.")
    cut = {}
    for (name, part), rows, limit in zip(parts.items(), groups, limits, strict=True):
        selection = replace(part.survey.selection, limits=(*part.survey.selection.limits, limit))
        own: dict[str, Any] = {key: values[rows & before] for key, values in columns.items()}
        part = replace(part, survey=replace(part.survey, selection=selection), **own)
        refuse_conflicts(part.features)
        cut[name] = part.subset(np.flatnonzero(ledger.kept[rows & before]))
    return cut


def _with_own_absolute_limit(part: Sample, ledger: Ledger, options: ReadOptions, name: str) -> Sample:
    faintest = np.unique(limits_by_row(ledger, options)[ledger.kept])
    if len(faintest) > 1:
        raise InputError(f"--magnitude-limit varies inside the group {name!r}, so it needs a --magnitude column")
    selection = part.survey.selection
    limit = next(x for x in selection.limits if isinstance(x, AbsoluteMagnitudeLimit))
    selection = selection.replacing(replace(limit, faintest=float(faintest[0])))
    return replace(part, survey=replace(part.survey, selection=selection))


def _group_names(ledger: Ledger, by: str, labels: np.ndarray) -> list[str]:
    ledger.refuse(np.array([not label.strip() for label in labels]), by, "is a blank group name")
    found = list(dict.fromkeys(labels[ledger.kept]))
    names = Counter(label.strip() for label in found)
    require_few_groups(len(names), by)
    padded = [name for name, count in names.items() if count > 1 or name in ledger.table.padded_cells(by)]
    if padded:
        ledger.warnings.append(f"The group name {padded[0]!r} occurs with different padding, and is taken as one.")
    ledger.warnings += look_alikes(list(names))
    return list(names)


def _only(ledger: Ledger, rows: np.ndarray) -> Ledger:
    own = copy.copy(ledger)
    own.kept = ledger.kept & rows
    return own


def _by_group(ledgers: dict[str, Ledger], column: str) -> dict[str, float]:
    return {name: constant_value(own, column, "[groups] trend", name) for name, own in ledgers.items()}


def _with_own_selection(parts: dict[str, Sample]) -> dict[str, Sample]:
    """An area or a limit from a column is a number, if it is one within every group."""
    one_area = all(np.ptp(part.area) == 0 for part in parts.values())
    one_limit = all(_has_one_mass_limit(part) for part in parts.values())

    def settled(part: Sample) -> Sample:
        selection = part.survey.selection
        window = part.survey.window
        if isinstance(selection.coverage, EstimatedArea):
            coverage = ConstantArea(float(part.area[0])) if one_area else selection.coverage.with_terms(_AREA_TERMS)
            selection = replace(selection, coverage=coverage)
        if one_limit and part.mass_limit is not None:
            selection, window = _at_limit(selection, window, float(part.mass_limit[0]))
            part = replace(part, mass_limit=None)
        return replace(part, survey=replace(part.survey, selection=selection, window=window))

    return {name: settled(part) for name, part in parts.items()}


def _has_one_mass_limit(part: Sample) -> bool:
    return Feature.OWN_LIMITS in part.features and part.mass_limit is not None and np.ptp(part.mass_limit) == 0


def _at_limit(selection: SelectionProduct, window: Window, mass_limit: float) -> tuple[SelectionProduct, Window]:
    assert selection.completeness is not None
    limit = replace(selection.completeness, mass_limit=mass_limit)
    if not selection.coverage.can_be_widened:
        raise InputError("an area function cannot be used with --by and a --mass-limit column")
    if limit.cuts:
        least = max(window.mass[0], float(limit.cut(np.array(limit.fade_age))))
        window = Window(window.age, (least, max(window.mass[1], least + 0.1)))
    return selection.with_limit(limit.simplified()), window


def _with_own_errors(parts: dict[str, Sample], options: ReadOptions) -> dict[str, Sample]:
    trends = options.error_trend is not False
    any_small = any(len(part) < _FEW for part in parts.values())
    common = find_common_trends(list(parts.values())) if trends and any_small else None

    def own(part: Sample) -> Sample:
        survey = part.survey
        measured = part.log_age, part.log_mass, part.log_age_error, part.log_mass_error
        errors = survey.errors if survey.preset else ErrorModel.like(*measured[2:])
        trended = find_trends(part) if trends else None
        if trended is None and common is not None and len(part) < _FEW:
            trended = common.scaled_to(*measured)
        if part.correlation is not None:
            errors = errors.correlated_like(part.correlation)
            trended = trended and replace(trended, correlation=errors.correlation)
        return replace(part, survey=replace(survey, errors=errors, trended=trended))

    return {name: own(part) for name, part in parts.items()}


def described_groups(table: RawTable, options: ReadOptions) -> GroupedSample:
    """From a file that `write_sample` wrote, whose first line describes each group."""
    header, labels, members = table.header or {}, table.text("group"), {}
    Ledger(table).refuse(~np.isin(labels, list(header["groups"])), "group", "is not in the file's first line")
    for name, own in header["groups"].items():
        rows = np.flatnonzero(labels == name)
        members[name] = build_sample(replace(table.subset(rows), header=own), replace(options, by=None))
    origin = replace(GroupedSample.of(members).provenance, source=table.source, truth=header["truth"])
    return GroupedSample(members, origin, header["by"], header["covariates"])
