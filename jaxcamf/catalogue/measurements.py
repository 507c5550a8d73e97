"""A column of ages or masses, and its errors, as log10 values with errors in dex."""

import numpy as np

from jaxcamf.catalogue import units
from jaxcamf.catalogue.ledger import Ledger, Measurement
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.survey import within
from jaxcamf.catalogue.units import Unit
from jaxcamf.errors import InputError

_ERROR_MARKERS = (-9.0, -9.9, -9.99, -9.999, -99.0, -99.9, -99.99, -99.999, -999.0, -9999.0, -99999.0)
_LARGEST_ERROR = 5.0


def read_values(ledger: Ledger, quantity: str, column: str, option: str | None, why: str = "") -> Measurement:
    """Read a column, and drop the rows in which it is missing."""
    values, stated = ledger.numbers(column), ledger.table.unit(column)
    ledger.drop(np.isnan(values), f"{quantity} is blank")
    if option:
        unit, reason = units.OPTIONS[quantity][option], why or f"--{quantity}-unit says so"
        if units.parse_unit(stated, quantity) not in (None, unit):
            ledger.warnings.append(f"--{quantity}-unit {option} overrides the file's unit {stated!r}.")
    else:
        try:
            unit, reason = units.choose_unit(quantity, column, stated, values[ledger.kept])
        except InputError as error:
            raise InputError(f"{ledger.table.source}: {error}") from None
    marker, log_value = unit.is_marker(values, quantity), unit.to_log(values)
    impossible = ~marker & ~within(log_value, units.LIMITS[quantity])
    if unit.logarithmic and len(set(values[ledger.kept & (values >= 99)])) > 2:
        impossible |= values >= 99
    ledger.refuse(
        impossible,
        column,
        f"in {unit.name(quantity)} is not a possible {quantity} of a cluster; "
        f"check --{quantity}-unit, or leave the row out with --where",
    )
    ledger.drop(marker, f"{quantity} is a marker such as 0 or -99")
    for suspect in (0,) if unit.logarithmic else (999, 9999, 99999):
        if (count := np.sum(ledger.kept & (values == suspect))) > max(2, 0.005 * ledger.kept.sum()):
            ledger.warnings.append(
                f"{count} rows have {column} = {suspect}. If that marks a missing value, use --where."
            )
    ledger.notes.append(f"{quantity.capitalize()}: {column!r} in {unit.name(quantity)}, because {reason}.")
    ledger.measured[quantity] = Measurement(quantity, column, unit, log_value)
    return ledger.measured[quantity]


def read_errors(ledger: Ledger, measured: Measurement, options: ReadOptions) -> np.ndarray:
    """Errors in dex. Where one is blank, the median of the others stands in."""
    quantity = measured.quantity
    given = getattr(options, f"{quantity}_error")
    if given is None:
        if options.samples is None:
            ledger.warnings.append(f"No --{quantity}-error: every {quantity} is taken to be exact.")
        return np.zeros(len(ledger.table))
    if (number := as_number(ledger, given)) is not None:
        if not 0 <= number <= _LARGEST_ERROR:
            raise InputError(f"--{quantity}-error {given} must be from 0 to {_LARGEST_ERROR:g} dex")
        ledger.notes.append(f"{quantity.capitalize()} error: {number:g} dex for every cluster.")
        return np.full(len(ledger.table), number)
    if isinstance(given, str):
        given = [given] if ledger.table.has(given) else [name.strip() for name in given.split(",")]
    if len(given) == 1:
        errors, how = _offset(ledger, measured, given[0]), "one symmetric offset"
    elif len(given) == 2:
        errors, how = _from_pair(ledger, measured, given, options.error_form)
    else:
        raise InputError(f"--{quantity}-error takes a column, two columns LOWER,UPPER, or a number in dex")
    ledger.error_columns |= set(map(ledger.table.index, given))
    problem = f"makes an error of over {_LARGEST_ERROR:g} dex; is it in the unit of {measured.column!r}?"
    ledger.refuse(errors > _LARGEST_ERROR, given[-1], problem)
    ledger.notes.append(f"{quantity.capitalize()} error: {' and '.join(map(repr, given))}, {how}, as 1 sigma.")
    blank = np.isnan(errors) & ledger.kept
    if blank.sum() == ledger.kept.sum():
        raise InputError(f"{ledger.table.source}: --{quantity}-error {','.join(given)} is blank in every row")
    if blank.any():
        errors[blank] = median = np.nanmedian(errors[ledger.kept])
        ledger.warnings.append(f"{blank.sum()} blank {quantity} errors take the median, {median:.3g} dex.")
    return errors


def as_number(ledger: Ledger, option: object) -> float | None:
    """An option that may be a number or a column, as a number."""
    if isinstance(option, str) and ledger.table.has(option):
        return None
    try:
        return float(option)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def _unit_of(ledger: Ledger, measured: Measurement, column: str) -> Unit:
    """An error column is in its value's unit, unless the file or its name gives it another."""
    stated = ledger.table.unit(column)
    if stated and stated == ledger.table.unit(measured.column):
        return measured.unit
    logarithmic = units.is_dex(stated) or units.named_logarithmic(column)
    if unit := units.parse_unit(stated, measured.quantity):
        return Unit(unit.logarithmic or logarithmic, unit.offset)
    if stated.strip() == "%":
        raise InputError(f"{ledger.table.source}: column {column!r} is in per cent; give errors in dex")
    if (offset := units.named_offset(column, measured.quantity)) is not None:
        return Unit(logarithmic, offset)
    return Unit(True, 0) if logarithmic and not measured.unit.logarithmic else measured.unit


def _offset(ledger: Ledger, measured: Measurement, column: str, signed: bool = False) -> np.ndarray:
    values, unit = ledger.numbers(column), _unit_of(ledger, measured, column)
    # Some catalogues write every lower offset with a minus sign.
    negated = signed and not np.any(values[ledger.kept] > 0)
    if unit.logarithmic or not negated:
        values[np.isin(values, _ERROR_MARKERS) | (unit.logarithmic & (values >= 9))] = np.nan
    values = -values if negated else values
    ledger.refuse(values < 0, column, "is a negative error")
    return values if unit.logarithmic else values * 10 ** (unit.offset - measured.log_value) / np.log(10)


def _from_pair(ledger: Ledger, measured: Measurement, columns: list[str], form: str | None) -> tuple[np.ndarray, str]:
    def as_bound(column: str) -> np.ndarray:
        values, unit = ledger.numbers(column), _unit_of(ledger, measured, column)
        return np.where(unit.is_marker(values, measured.quantity), np.nan, unit.to_log(values))

    lower, upper = map(as_bound, columns)
    value, option = measured.log_value, f"--{measured.quantity}-error {','.join(columns)}"
    both = ledger.kept & ~np.isnan(lower + upper)
    bracketed = np.mean(((lower <= value + 1e-6) & (value <= upper + 1e-6))[both]) if both.any() else 0.0
    if form is None:
        if both.any() and bracketed < 0.8 < np.mean(((upper <= value) & (value <= lower))[both]):
            raise InputError(f"{option}: these look like bounds with the upper one first; swap them")
        if 0.3 < bracketed <= 0.8:
            raise InputError(f"{option} could be bounds or offsets; pass --error-form bounds|offsets")
        form = "bounds" if bracketed > 0.8 else "offsets"
    if form == "offsets":
        below, above = _offset(ledger, measured, columns[0], True), _offset(ledger, measured, columns[1])
        how = "offsets, averaged"
    else:
        ledger.refuse(upper < lower, columns[1], f"is below its lower bound in {columns[0]!r}")
        below, above, how = value - lower, upper - value, "bounds, half their distance in dex"
    one_sided = np.abs(np.where(np.isnan(below), above, below))
    return np.where(np.isnan(below + above), one_sided, np.abs(below + above) / 2), how
