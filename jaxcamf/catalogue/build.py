"""From a table and options to a sample: the cuts, the window, the selection and the error model."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.catalogue import presets
from jaxcamf.catalogue.exchange import survey_from_dict
from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.measurements import as_number, read_errors, read_values
from jaxcamf.catalogue.options import ReadOptions, SelectionFunction
from jaxcamf.catalogue.presets import Columns
from jaxcamf.catalogue.sample import Sample
from jaxcamf.catalogue.selection import Completeness, Selection
from jaxcamf.catalogue.survey import AGE_LIMITS, MASS_LIMITS, ErrorModel, Survey, Window, centres, within
from jaxcamf.catalogue.table import RawTable
from jaxcamf.catalogue.where import select_rows
from jaxcamf.errors import InputError

_COLUMN_OPTIONS = ("age", "mass", "age_error", "mass_error", "error_form", "age_unit", "mass_unit")
_OWN_COLUMNS = {name: f"log_{name}" for name in ("age", "mass", "age_error", "mass_error")} | {"area": "area"}


def build_sample(table: RawTable, options: ReadOptions) -> Sample:
    table.decimal = options.decimal or table.decimal
    ledger = Ledger(table)
    if len(table) == 50 and table.header is None:
        ledger.warnings.append("The table has exactly 50 rows, VizieR's default cut: is it all of them?")
    if options.where:
        ledger.drop(~select_rows(table, options.where), "left out by --where")
    by_columns = options.age is None and options.mass is None
    preset = options.survey or (presets.recognise(table) if by_columns else None)
    if preset != "gaia":
        options.refuse(("distance",), "it applies to the gaia preset only")
    known, truth = None, None
    if table.header is not None and by_columns:
        known, truth = _own_survey(table, options)
        ledger.notes.append("Window, error model and selection are those in the file's first line.")
        columns = _read_columns(ledger, options)
    elif preset:
        options.refuse(_COLUMN_OPTIONS, f"the {preset} preset knows its columns. Name --age and --mass instead")
        known, columns = presets.SURVEYS[preset], presets.read_preset(preset, ledger, options)
    else:
        columns = _read_columns(ledger, options)

    selection = _area(ledger, options, columns, known)
    if isinstance(options.completeness, Completeness):
        selection = replace(selection, completeness=options.completeness)
    window = _window(ledger, options, columns, known, selection.completeness)
    selection = _tabulate(ledger, options, columns, selection, window, known)
    selection = _apply_completeness(ledger, selection, window, known)
    columns = {name: values[ledger.kept] for name, values in columns.items()}
    if known is None or options.age_error is not None or options.mass_error is not None:
        errors = ErrorModel.like(columns["log_age_error"], columns["log_mass_error"])
        ledger.notes.append("Error model: the spread of the catalogue's own errors, alike at every age and mass.")
    else:
        errors = known.errors
    per_area = options.area is not None or (known.per_area if known else selection.kind != "constant")
    if not per_area:
        ledger.notes.append("No --area: rates and densities are per galaxy, not per kpc2.")
    if outside := int(np.sum(~window.contains(columns["log_age"], columns["log_mass"]))):
        if outside == ledger.kept.sum():
            raise InputError(f"{table.source}: no cluster lies inside the window")
        ledger.notes.append(f"{outside} clusters lie outside the window: the Poisson likelihood leaves them out.")
    survey = Survey(window, errors, selection, known.preset if known else None, per_area)
    return Sample(_names(ledger, options), **columns, survey=survey, provenance=ledger.provenance(truth))


def _own_survey(table: RawTable, options: ReadOptions) -> tuple[Survey, dict[str, float] | None]:
    header: Any = table.header
    try:
        survey = survey_from_dict(header["survey"], header["table"] and np.array(header["table"]))
    except (KeyError, TypeError) as error:
        raise InputError(f"{table.source}: the description in its first line is damaged ({error})") from None
    if options.survey not in (None, survey.preset):
        raise InputError(f"--survey {options.survey}: {table.source} describes another survey")
    return survey, header.get("truth")


def _read_columns(ledger: Ledger, options: ReadOptions) -> Columns:
    table = ledger.table
    if options.age is None and options.mass is None and table.has("log_age") and table.has("log_mass"):
        own: dict[str, Any] = {key: column for key, column in _OWN_COLUMNS.items() if table.has(column)}
        options = replace(options, **{key: name for key, name in own.items() if getattr(options, key) is None})
    if options.age is None or options.mass is None:
        shown = ", ".join(table.names[:40]) + (", ..." if len(table.names) > 40 else "")
        raise InputError(f"{table.source} is not a known survey: pass --age and --mass. Its columns: {shown}")
    age = read_values(ledger, "age", options.age, options.age_unit)
    mass = read_values(ledger, "mass", options.mass, options.mass_unit)
    columns = {
        "log_age": age.log_value,
        "log_mass": mass.log_value,
        "log_age_error": read_errors(ledger, age, options),
        "log_mass_error": read_errors(ledger, mass, options),
    }
    if options.area == "area" and table.has("area"):
        columns["area"] = _area_column(ledger, "area")
    return columns


def _area_column(ledger: Ledger, column: str) -> np.ndarray:
    stated = ledger.table.unit(column)
    scale = {"": 1, "kpc": 1, "pc": 1e-6}.get(stated.strip("[]()-").rstrip("2²^*+ "))
    if scale is None or (stated.strip("-") and not stated.strip("[]()").endswith(("2", "²"))):
        raise InputError(f"{ledger.table.source}: --area {column} is in {stated!r}; it must be kpc2 or pc2")
    area = ledger.numbers(column) * scale
    ledger.drop(~(area > 0), "area is blank or not positive")
    return area


def _area(ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None) -> Selection:
    """Set each cluster's area, and return how the area is modelled."""
    if options.area is None and known is not None and "area" in columns:
        return known.selection
    if isinstance(options.area, str) and as_number(ledger, options.area) is None:
        columns["area"] = _area_column(ledger, options.area)
    elif options.area is not None or "area" not in columns:
        area = 1.0 if options.area is None or callable(options.area) else float(options.area)
        if not 0 < area < math.inf:
            raise InputError(f"--area must be a positive number of kpc2 or a column, not {options.area}")
        columns["area"] = np.full(len(ledger.table), area)
    areas = columns["area"][ledger.kept]
    if np.ptp(areas) == 0:
        return Selection("constant", float(areas[0]))
    ledger.notes.append("Selection: S_eff is estimated from the clusters' own areas.")
    return Selection("estimated")


def _window(
    ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None, limit: Completeness | None
) -> Window:
    sharp = limit if limit and not limit.rolloff else None
    if sharp:
        ledger.drop(sharp.fraction(columns["log_age"], columns["log_mass"]) == 0, "below the mass limit")
    ranges = {"age": options.age_range, "mass": options.mass_range}
    Window(ranges["age"] or AGE_LIMITS, ranges["mass"] or MASS_LIMITS)
    for quantity, bounds in ranges.items():
        if bounds is not None:
            ledger.drop(~within(columns[f"log_{quantity}"], bounds), f"outside --{quantity}-range")
    chosen = {}
    # That no heavier cluster was found is evidence, so the mass window reaches beyond the data.
    for quantity, headroom, limits in (("age", 0.0, AGE_LIMITS), ("mass", 0.5, MASS_LIMITS)):
        if bounds := ranges[quantity] or (getattr(known.window, quantity) if known else None):
            chosen[quantity] = bounds
            continue
        values = columns[f"log_{quantity}"][ledger.kept]
        low = math.floor(values.min() * 10 + 1e-6) / 10
        low = sharp.mass_limit if sharp and quantity == "mass" else low
        high = max(math.ceil((values.max() + headroom) * 10 - 1e-6) / 10, round(low + 0.1, 6))
        chosen[quantity] = (max(low, limits[0]), min(high, limits[1]))
        extra = f", with {headroom} dex to spare above" if headroom else ""
        ledger.notes.append(f"No --{quantity}-range: {low:g} to {high:g} spans the data{extra}.")
    if sharp:
        chosen["mass"] = (max(chosen["mass"][0], sharp.mass_limit), chosen["mass"][1])
    return Window(**chosen)


def _evaluate(function: SelectionFunction, name: str, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    log_age, log_mass = np.broadcast_arrays(log_age, log_mass)
    values = np.broadcast_to(np.asarray(function(log_age, log_mass), dtype=float), log_age.shape)
    most = 1 + 1e-6 if name == "completeness" else np.inf
    if len(bad := np.flatnonzero(~((values >= 0) & (values < most)))):
        at = f"log age {log_age.flat[bad[0]]:.3f}, log mass {log_mass.flat[bad[0]]:.3f}"
        raise InputError(f"the {name} function gives {values.flat[bad[0]]} at {at}")
    return values


def _tabulate(
    ledger: Ledger, options: ReadOptions, columns: Columns, selection: Selection, window: Window, known: Survey | None
) -> Selection:
    """Turn a user's functions of age and mass into a table over the window."""
    if selection.kind == "table" and known is not None and window != known.window:
        raise InputError(f"{ledger.table.source}: its selection is a table, so its window cannot be changed")
    functions = {name: f for name in ("area", "completeness") if callable(f := getattr(options, name))}
    if not functions:
        return selection
    if selection.kind != "constant":
        raise InputError("a completeness function needs area= to be one number or a function")
    ages, masses = map(centres, window.fine_edges())
    table, kept = np.full((len(ages), len(masses)), selection.area), ledger.kept
    for name, function in functions.items():
        table = table * _evaluate(function, name, ages[:, None], masses)
        columns["area"][kept] *= _evaluate(function, name, columns["log_age"][kept], columns["log_mass"][kept])
        ledger.notes.append(f"Selection: your own {name} function.")
    ledger.drop(columns["area"] == 0, "the selection function is 0 there")
    return replace(selection, kind="table", table=table)


def _apply_completeness(ledger: Ledger, selection: Selection, window: Window, known: Survey | None) -> Selection:
    limit = selection.completeness
    if limit is None:
        if selection.kind == "constant" and known is None:
            (young, old), (light, _) = window.age, window.mass
            ledger.warnings.append(
                f"NO COMPLETENESS MODEL: the catalogue is assumed to hold every cluster above log mass "
                f"{light:g} from log age {young:g} to {old:g}. Clusters that it missed will be mistaken for "
                "disruption or a shallow mass function. State a limit with --mass-limit."
            )
        return selection
    ledger.notes.append(f"Selection: {limit}.")
    # A level, sharp limit is wholly expressed by the window's lower edge.
    return selection if limit.rolloff or limit.fade_slope else replace(selection, completeness=None)


def _names(ledger: Ledger, options: ReadOptions) -> np.ndarray:
    table = ledger.table
    column = options.name or next(filter(table.has, ("Name", "Cluster", "ID")), None)
    if column is None:
        return np.array([f"row {row + 1}" for row in np.flatnonzero(ledger.kept)], dtype=object)
    names = table.text(column)[ledger.kept]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        ledger.warnings.append(
            f"{len(repeated)} names occur more than once, such as {repeated[0]!r}. Every row is kept."
        )
    return names
