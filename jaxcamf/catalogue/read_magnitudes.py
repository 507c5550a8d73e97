"""From a table and options to a limit in magnitude."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.luminosity_function import describe_magnitudes
from jaxcamf.catalogue.measurements import as_number
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.photometry import WHAT_IS_LEFT, Photometry
from jaxcamf.catalogue.presets import Columns
from jaxcamf.errors import InputError
from jaxcamf.survey.faint_edge import masses_follow_light
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit, Selection
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import AGE_LIMITS, NUDGE, Window, within
from jaxcamf.tables.formats.detect import open_table

_POSSIBLE = (-30.0, 40.0)
_FURTHEST_FROM_MEDIAN = 15.0
"""In magnitudes. A value further off, such as a 0 among apparent magnitudes, stands for a missing one."""
_POSSIBLE_ABSOLUTE = (-20.0, 10.0)
_MOST_EXTINCTION = 10.0
_REACH = 4.0
"""In deviations of a cluster's errors."""
_MANY_TOO_FAINT = 0.02


def read_photometry(ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None) -> Photometry | None:
    """Read any column of magnitudes, and drop the rows that have none or are too faint.

    Args:
        ledger: The account of the table's rows.
        options: The keywords of `read_sample`.
        columns: The ages, the masses and their errors, for every row.
        known: The survey, if a preset or the file itself states one.

    Returns:
        The magnitudes, or None without `--magnitude`.
    """
    if options.magnitude_limit is None:
        options.refuse(("extinction", "fading"), "it needs a --magnitude-limit")
    if options.magnitude is None:
        return None
    options.refuse(("extinction", "fading"), "with --magnitude, the catalogue itself shows the dust and the fading")
    if known is not None:
        options.refuse(("magnitude",), "this catalogue's errors and selection are known. Name --age and --mass instead")
    magnitude = _magnitudes(ledger, options.magnitude)
    in_ages = within(columns["log_age"], options.age_range or AGE_LIMITS)
    if options.magnitude_limit is None:
        counted = ledger.kept & in_ages
        suggested = describe_magnitudes(magnitude[counted], columns["log_mass"][counted])["suggested_limit"]
        advice = "" if suggested is None or options.by else f" The counts suggest {suggested:g}."
        raise InputError(f"--magnitude needs a --magnitude-limit.{advice} jaxcamf inspect shows the counts")

    faintest = limits_by_row(ledger, options)
    stated = "that of each group" if isinstance(options.magnitude_limit, Mapping) else repr(options.magnitude_limit)
    photometry = Photometry(
        options.magnitude, stated, magnitude, faintest, dict(columns), ledger.kept, ledger.kept & in_ages
    )
    too_faint = magnitude > faintest
    if too_faint[ledger.kept].all():
        raise InputError(
            f"{ledger.table.source}: --magnitude-limit keeps no cluster. In {options.magnitude!r} the brightest is "
            f"{magnitude[ledger.kept].min():g}, and the limit must be in the same system"
        )
    ledger.drop(too_faint, "fainter than --magnitude-limit")
    return photometry


def _magnitudes(ledger: Ledger, column: str) -> np.ndarray:
    magnitude = ledger.numbers(column)
    ledger.drop(np.isnan(magnitude), "magnitude is blank")
    marker = "magnitude is a marker such as 99.999"
    ledger.drop(~within(magnitude, _POSSIBLE), marker)
    ledger.drop(np.abs(magnitude - np.median(magnitude[ledger.kept])) > _FURTHEST_FROM_MEDIAN, marker)
    return np.where(ledger.kept, magnitude, np.nan)


def limits_by_row(ledger: Ledger, options: ReadOptions) -> np.ndarray:
    """The `magnitude_limit` of every row, in magnitudes, from a number, a column or a mapping of groups."""
    given = options.magnitude_limit
    if isinstance(given, Mapping):
        return _limits_of_groups(ledger, options, given)
    if (number := as_number(ledger, given)) is not None:
        if not (_POSSIBLE[0] <= number <= _POSSIBLE[1] or number == math.inf):
            raise InputError(f"--magnitude-limit is a magnitude, so {given} cannot be meant")
        return np.full(len(ledger.table), number)
    limits = ledger.numbers(str(given))
    ledger.drop(~within(limits, _POSSIBLE), "magnitude limit is blank or a marker")
    return limits


def _limits_of_groups(ledger: Ledger, options: ReadOptions, given: Mapping[str, Any]) -> np.ndarray:
    if options.by is None or options.bins is not None:
        raise InputError("a --magnitude-limit for each group needs --by, without --bins")
    labels = [label.strip() for label in ledger.table.text(options.by)]
    numbers = {}
    for name, value in given.items():
        if str(name) not in labels:
            raise InputError(f"--magnitude-limit names the group {name!r}, which is not in {options.by!r}")
        number = as_number(ledger, value)
        if number is None or not _POSSIBLE[0] <= number <= _POSSIBLE[1]:
            raise InputError(f"--magnitude-limit of the group {name!r} must be a magnitude, not {value!r}")
        numbers[str(name)] = number
    limits = np.array([numbers.get(label, np.nan) for label in labels])
    ledger.refuse(np.isnan(limits), options.by, "is a group with no --magnitude-limit")
    return limits


def read_absolute_limit(
    ledger: Ledger, options: ReadOptions, columns: Columns, others: Sequence[Selection], known: Survey | None
) -> AbsoluteMagnitudeLimit | None:
    """Read any limit that has no column of magnitudes, and drop the rows that could not have passed it.

    Args:
        ledger: The account of the table's rows.
        options: The keywords of `read_sample`.
        columns: The ages, the masses and their errors, for every row. If the masses follow from the light, this
            takes the age's part out of their errors.
        others: The other limits.
        known: The survey, if a preset or the file itself states one.

    Returns:
        The limit, or None. If it differs between groups this is the faintest, which `split_sample` then replaces.
    """
    if options.magnitude_limit is None or options.magnitude is not None:
        return None
    if options.selection_on == "measured" and options.completeness is None:
        options.refuse(("selection_on",), "a limit on measured magnitudes needs their column, in --magnitude")
    faintest = limits_by_row(ledger, options)
    distinct = np.unique(faintest[ledger.kept])
    if not within(distinct, _POSSIBLE_ABSOLUTE).all():
        raise InputError(
            f"without --magnitude, --magnitude-limit is an absolute V magnitude, so {distinct[-1]:g} cannot be meant"
        )
    if len(distinct) > 1 and options.by is None:
        raise InputError("a --magnitude-limit for each cluster needs their magnitudes, in --magnitude")
    extinction = options.extinction or 0.0
    if not 0 <= extinction <= _MOST_EXTINCTION:
        raise InputError(f"--extinction is a mean A_V from 0 to {_MOST_EXTINCTION:g} mag, not {extinction}")
    curve = () if options.fading is None else _read_fading(options)
    limit = AbsoluteMagnitudeLimit(float(distinct[-1]), float(extinction), *curve)
    if known is not None:
        limit = replace(limit, photometric=known.selection.mass_to_light is not None)
    elif options.error_correlation is None and options.samples is None:
        limit = _with_kind_of_errors(ledger, options, columns, limit, faintest, others)
    # The masses may be present ones, which are lighter for their brightness.
    _drop_too_faint(ledger, options, columns, limit.for_present_masses(), faintest)
    if options.fading is None:
        ledger.notes.append(
            "The built-in fading curve follows the model's stellar evolution. The masses are taken to be those at "
            "birth by mass-function, age-function and --no-stellar-evolution, and otherwise to be present ones."
        )
    return limit


def _in_ranges(ledger: Ledger, options: ReadOptions, columns: Columns) -> np.ndarray:
    in_ages = within(columns["log_age"], options.age_range or AGE_LIMITS)
    return ledger.kept & in_ages & within(columns["log_mass"], options.mass_range or (-math.inf, math.inf))


def _with_kind_of_errors(
    ledger: Ledger,
    options: ReadOptions,
    columns: Columns,
    limit: AbsoluteMagnitudeLimit,
    faintest: np.ndarray,
    others: Sequence[Selection],
) -> AbsoluteMagnitudeLimit:
    rows = _in_ranges(ledger, options, columns)
    clusters = {name: values[rows] for name, values in columns.items()}
    if not clusters["log_age_error"].any():
        return limit
    least_mass = np.full(rows.sum(), clusters["log_mass"].min())
    for other in others:
        if (curve := other.least_mass(clusters["log_age"], clusters.get("mass_limit"))) is not None:
            least_mass = np.maximum(least_mass, np.minimum(curve, clusters["log_mass"]))
    if not masses_follow_light(limit, clusters, faintest[rows], least_mass):
        ledger.notes.append(
            "The catalogue's lower edge is blurred, so the errors in age and mass are taken to be independent."
        )
        return limit
    quoted = columns["log_age"], columns["log_age_error"], columns["log_mass_error"]
    columns["log_mass_error"] = limit.fading_curve.remaining_error(*quoted)
    ledger.notes.append(
        "The masses are taken to follow from the light, so a wrong age moves a mass along the fading curve. "
        f"{WHAT_IS_LEFT} If the errors are independent, pass --error-correlation 0."
    )
    return replace(limit, photometric=True)


def _read_fading(options: ReadOptions) -> tuple[tuple[float, ...], tuple[float, ...]]:
    table = open_table(options.fading, encoding=options.encoding)
    names = ["log_age", "M_V"] if table.has("log_age") and table.has("M_V") else table.names
    if len(names) != 2 or len(table) < 2:
        raise InputError(f"--fading {table.source} needs two columns, log_age and M_V, and at least two rows")
    log_age = table.numbers(names[0])
    magnitude = table.numbers(names[1])
    rows = Ledger(table)
    rows.refuse(~within(log_age, (0, 11)), names[0], "is not an age in log10 years, which --fading needs")
    rows.refuse(~within(magnitude, (-10, 20)), names[1], "is not the M_V of one solar mass, which --fading needs")
    rows.refuse(np.diff(log_age, prepend=-1) <= 0, names[0], "is no older than the row before it")
    return tuple(log_age.tolist()), tuple(magnitude.tolist())


def _drop_too_faint(
    ledger: Ledger, options: ReadOptions, columns: Columns, limit: AbsoluteMagnitudeLimit, faintest: np.ndarray
) -> None:
    """Such a cluster has no likelihood under any model."""
    angle = np.linspace(0, math.pi, 33)[:, None]
    log_age = columns["log_age"] + _REACH * np.cos(angle) * columns["log_age_error"]
    log_mass = columns["log_mass"] + _REACH * np.sin(angle) * columns["log_mass_error"]
    if (curve := limit.mass_to_light) is not None:
        log_mass = log_mass + curve(log_age) - curve(columns["log_age"])
    brightest = np.min(limit.magnitude(log_age, log_mass), axis=0)
    in_window = _in_ranges(ledger, options, columns)
    too_faint = in_window & (brightest > faintest)
    if too_faint.any() and too_faint[in_window].all():
        raise InputError(f"{ledger.table.source}: --magnitude-limit keeps no cluster: all are too faint for it")
    if too_faint.sum() > _MANY_TOO_FAINT * in_window.sum():
        ledger.warnings.append(
            f"{too_faint.sum()} clusters are too faint for --magnitude-limit, so it is not the limit that made this "
            "catalogue, or the fading curve is not its own. To cut the catalogue, name its --magnitude column."
        )
    ledger.drop(too_faint, "too faint for --magnitude-limit, even with its errors")


def require_fading_over(window: Window, limit: AbsoluteMagnitudeLimit | None, options: ReadOptions) -> None:
    """Refuse a user's fading curve that does not cover the `window`'s ages."""
    if limit is None or options.fading is None:
        return
    if limit.log_ages[0] > window.age[0] + NUDGE or limit.log_ages[-1] < window.age[1] - NUDGE:
        raise InputError(
            f"--fading runs from log age {limit.log_ages[0]:g} to {limit.log_ages[-1]:g}, and does not cover the "
            f"window, {window.age[0]:g} to {window.age[1]:g}"
        )
