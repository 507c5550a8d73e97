"""From a table and options to the window and the selection."""

import math
from dataclasses import replace

import numpy as np

from jaxcamf.catalogue.cuts import Range
from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.measurements import as_number
from jaxcamf.catalogue.options import ReadOptions, SelectionFunction, checked_sfr
from jaxcamf.catalogue.presets import Columns
from jaxcamf.catalogue.side_tables import read_injections, recovered_share
from jaxcamf.catalogue.units import named_base
from jaxcamf.errors import InputError
from jaxcamf.survey.conflicts import Feature, refuse_conflicts
from jaxcamf.survey.selection import (
    AbsoluteMagnitudeLimit,
    Area,
    Completeness,
    ConstantArea,
    EstimatedArea,
    InjectedArea,
    Limit,
    PossibleRolloff,
    Selection,
    SelectionProduct,
    TabulatedArea,
    TrueFunction,
    WindowEdge,
)
from jaxcamf.survey.selection.true_function import TRUE_TABLE_BOUNDS
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import AGE_LIMITS, MASS_LIMITS, Window, centres, even_edges, within
from jaxcamf.tables.table import RawTable

_DIGITS = 6
"""Of the ends of a window that spans the data, so that the format of their file does not matter."""


def area_column(ledger: Ledger, column: str) -> np.ndarray:
    stated = ledger.table.unit(column)
    scale = {"": 1, "kpc": 1, "pc": 1e-6}.get(stated.strip("[]()-").rstrip("2²^*+ "))
    if scale is None or (stated.strip("-") and not stated.strip("[]()").endswith(("2", "²"))):
        raise InputError(f"{ledger.table.source}: --area {column} is in {stated!r}; it must be kpc2 or pc2")
    area = ledger.numbers(column) * scale
    ledger.drop(~(area > 0), "area is blank or not positive")
    return area


def read_area(ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None) -> Area:
    """Set each cluster's area, and return how the area is modelled."""
    if options.area is None and known is not None and "area" in columns:
        return known.selection.coverage
    if isinstance(options.area, str) and as_number(ledger, options.area) is None:
        columns["area"] = area_column(ledger, options.area)
    elif options.area is not None or "area" not in columns:
        area = 1.0 if options.area is None or callable(options.area) else float(options.area)
        if not 0 < area < math.inf:
            raise InputError(f"--area must be a positive number of kpc2 or a column, not {options.area}")
        columns["area"] = np.full(len(ledger.table), area)
    areas = columns["area"][ledger.kept]
    if np.ptp(areas) == 0:
        return ConstantArea(float(areas[0]))
    ledger.notes.append("Selection: S_eff is estimated from the clusters' own areas.")
    return EstimatedArea()


def read_limits(ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None) -> tuple[Selection, ...]:
    """All of the selection but its area, any function and a new limit in magnitude. What it cuts is dropped."""
    if options.rolloff and not isinstance(options.completeness, Completeness):
        options.refuse(("rolloff",), "a width is that of a --mass-limit. Any other limit takes only --rolloff 0")
    if options.injections is not None:
        replaced = ("completeness", "selection_on", "magnitude", "magnitude_limit")
        options.refuse(replaced, "--injections replace any limit or completeness")
        if known is not None and known.selection.mass_to_light is not None:
            refuse_conflicts((*known.selection.features, Feature.INJECTIONS))
        columns.pop("mass_limit", None)
        return ()
    stored = [x for x in known.selection.limits if not isinstance(x, PossibleRolloff)] if known else []
    limit = next((x for x in (options.completeness, *stored) if isinstance(x, Completeness)), None)
    # A new limit replaces a stored one, and all else that the file states still holds.
    others = [x for x in stored if limit is None or not isinstance(x, Completeness | WindowEdge)]
    if options.magnitude_limit is not None:
        others = [x for x in others if not isinstance(x, AbsoluteMagnitudeLimit)]
    if limit is not None:
        limit = _read_limit(ledger, options, columns, limit)
        if not any(isinstance(x, Limit) and x.own_limits for x in (limit, *others)):
            columns.pop("mass_limit", None)
        return limit, *others
    if not callable(options.completeness) and options.magnitude_limit is None:
        options.refuse(("selection_on",), "it needs a --mass-limit or a completeness to act on")
    if isinstance(own := options.completeness, Selection):
        ledger.drop(own.measured_share(columns["log_age"], columns["log_mass"]) == 0, "the selection is 0 there")
        others.append(own)
    return tuple(others)


def _read_limit(ledger: Ledger, options: ReadOptions, columns: Columns, limit: Completeness) -> Completeness:
    if None not in (options.rolloff, limit.rolloff) and options.rolloff != limit.rolloff:
        options.refuse(("rolloff",), f"the limit has a rolloff of {limit.rolloff:g} already")
    limit = replace(limit, on=options.selection_on or limit.on, rolloff=options.rolloff or limit.width)
    if isinstance(limit.mass_limit, str) and (number := as_number(ledger, limit.mass_limit)) is not None:
        limit = replace(limit, mass_limit=number)
    if limit.own_limits and options.completeness is not None:
        columns["mass_limit"] = _limit_column(ledger, str(limit.mass_limit))
    if limit.cuts:
        kept = limit.kept(columns["log_age"], columns["log_mass"], own=columns.get("mass_limit"))
        ledger.drop(kept == 0, f"under {limit.keep_above:.0%} complete" if limit.rolloff else "below the mass limit")
    return limit


def _limit_column(ledger: Ledger, column: str) -> np.ndarray:
    limits = ledger.numbers(column)
    ledger.drop(~(limits > -9), "mass limit is blank")
    ledger.refuse(~within(limits, (-2, 9)), column, "cannot be a --mass-limit, which is log10 of solar masses")
    return limits


def read_window(
    ledger: Ledger,
    options: ReadOptions,
    columns: Columns,
    known: Survey | None,
    limit: Completeness | None,
    cuts: dict[str, Range],
) -> Window:
    ranges = {"age": options.age_range, "mass": options.mass_range}
    Window(ranges["age"] or AGE_LIMITS, ranges["mass"] or MASS_LIMITS)
    for quantity, bounds in ranges.items():
        if bounds is not None:
            ledger.drop(~within(columns[f"log_{quantity}"], bounds), f"outside --{quantity}-range")

    floor = None
    # A window that the file states already ends where its limit does.
    if limit is not None and limit.cuts and not (known and limit == known.selection.completeness):
        own = columns["mass_limit"][ledger.kept] if limit.own_limits else None
        floor = float(limit.cut(np.array(limit.fade_age), own).min())

    chosen = {}
    # That no heavier cluster was found is evidence, so the mass window reaches beyond the data.
    for quantity, headroom, limits in (("age", 0.0, AGE_LIMITS), ("mass", 0.5, MASS_LIMITS)):
        least = floor if quantity == "mass" else None
        if bounds := ranges[quantity] or (getattr(known.window, quantity) if known else None):
            low, high = bounds
        else:
            values = columns[f"log_{quantity}"][ledger.kept]
            # An empty strip between the data and a rounder end would be read as clusters that are gone.
            low = round(float(values.min()), _DIGITS) if least is None else least
            high = math.ceil((values.max() + headroom) * 10 - 1e-6) / 10 if headroom else float(values.max())
            high = round(max(high, low + 0.1), _DIGITS)
            low, high = max(low, limits[0]), min(high, limits[1])
            extra = f", with {headroom} dex to spare above" if headroom else ""
            ledger.notes.append(f"No --{quantity}-range: {low:g} to {high:g} spans the data{extra}.")
            ledger.default_ranges.append(quantity)
        low = low if least is None else max(low, least)
        chosen[quantity] = (max(low, cuts[quantity][0]), min(high, cuts[quantity][1]))
        if chosen[quantity] != (low, high):
            ledger.notes.append(
                "--where narrows the window in log {} to {:g} to {:g}.".format(quantity, *chosen[quantity])
            )
    return Window(**chosen)


def _evaluate(function: SelectionFunction, name: str, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    log_age, log_mass = np.broadcast_arrays(log_age, log_mass)
    values = np.broadcast_to(np.asarray(function(log_age, log_mass), dtype=float), log_age.shape)
    most = 1 + 1e-6 if name == "completeness" else np.inf
    if len(bad := np.flatnonzero(~((values >= 0) & (values < most)))):
        at = f"log age {log_age.flat[bad[0]]:.3f}, log mass {log_mass.flat[bad[0]]:.3f}"
        raise InputError(f"the {name} function gives {values.flat[bad[0]]} at {at}")
    return values


def tabulate(
    ledger: Ledger,
    options: ReadOptions,
    columns: Columns,
    selection: SelectionProduct,
    window: Window,
    known: Survey | None,
) -> SelectionProduct:
    """Turn a user's functions of age and mass into a table over the window."""
    stored = not selection.coverage.can_be_widened and known is not None and options.injections is None
    if stored and known is not None and window != known.window:
        raise InputError(f"{ledger.table.source}: its selection is a table, so its window cannot be changed")
    functions = {name: f for name in ("area", "completeness") if callable(f := getattr(options, name))}
    if options.selection_on == "true" and "completeness" in functions:
        others = (x for x in selection.limits if not isinstance(x, TrueFunction))
        ages, masses = (centres(even_edges(*x)) for x in zip(TRUE_TABLE_BOUNDS, (0.025, 0.01), strict=True))
        table = _evaluate(functions.pop("completeness"), "completeness", ages[:, None], masses)
        selection = replace(selection, limits=(*others, TrueFunction(table.round(9))))
    if not functions:
        return selection
    if not isinstance(selection.coverage, ConstantArea):
        raise InputError("a completeness function needs area= to be one number or a function")
    ages, masses = map(centres, window.fine_edges())
    table = np.full((len(ages), len(masses)), selection.area)
    kept = ledger.kept
    for name, function in functions.items():
        table = table * _evaluate(function, name, ages[:, None], masses)
        columns["area"][kept] *= _evaluate(function, name, columns["log_age"][kept], columns["log_mass"][kept])
        ledger.notes.append(f"Selection: your own {name} function.")
    ledger.drop(columns["area"] == 0, "the selection function is 0 there")
    return replace(selection, coverage=TabulatedArea(selection.area, table=table, window=window))


def settle_limit(ledger: Ledger, selection: SelectionProduct) -> SelectionProduct:
    ledger.notes += [f"Selection: {limit}." for limit in selection.limits]
    return selection.simplified()


def may_roll_off(options: ReadOptions, survey: Survey) -> bool:
    """Whether all that is known of the selection is a sharp limit, and the user has not said that it is exact."""
    selection = survey.selection
    if options.stated_rolloff is not None or survey.preset is not None or survey.lacks == "mass":
        return False
    if not isinstance(selection.coverage, ConstantArea) or Feature.OWN_TRUE_LIMITS in selection.features:
        return False
    return all(isinstance(x, Limit) and not (isinstance(x, Completeness) and x.rolloff) for x in selection.limits)


def constant_value(ledger: Ledger, column: str, option: str, group: str = "") -> float:
    """The one number that a column holds in all the rows kept."""
    values, inside = ledger.numbers(column), f" inside the group {group!r}" * bool(group)
    ledger.refuse(np.isnan(values), column, f"is blank, but {option} needs it")
    first = float(values[ledger.kept][0])
    problem = f"differs from {first:g}: the column varies{inside}, but {option} needs one number"
    ledger.refuse(~np.isclose(values, first, rtol=1e-6, atol=0), column, problem)
    return first


def read_sfr(ledger: Ledger, options: ReadOptions, group: str = "") -> float | None:
    if options.sfr is None:
        return None
    rate = as_number(ledger, options.sfr)
    if rate is None:
        column = str(options.sfr)
        rate = constant_value(ledger, column, "--sfr", group)
        rate = 10 ** (dex * rate) if (dex := named_base(column)) else rate
    return checked_sfr(rate)


def with_injections(ledger: Ledger, table: RawTable, survey: Survey, stored: bool) -> Survey:
    """`stored` says that the catalogue's own first line describes them."""
    selection = survey.selection
    if not (stored or isinstance(selection.coverage, ConstantArea)):
        raise InputError("--injections describe the whole selection, so --area must be one number, and no preset used")
    injections = read_injections(table, survey, ledger)
    share = selection.tables()["table"] if stored else selection.area * recovered_share(injections, survey)
    injected = InjectedArea(selection.area, table=share, window=survey.window, injections=injections)
    return replace(survey, selection=SelectionProduct(injected))
