"""The errors of a column of ages or masses, in dex."""

import re
import shlex
from dataclasses import dataclass, replace

import numpy as np

from jaxcamf.catalogue import units
from jaxcamf.catalogue.ledger import FittedColumn, Ledger
from jaxcamf.catalogue.measurements import as_number
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.suggestion import error_columns_of
from jaxcamf.catalogue.units import Unit
from jaxcamf.errors import InputError
from jaxcamf.tables.cells import FRACTION
from jaxcamf.tables.units import is_dex

_MARKERS = (-9.0, -9.9, -9.99, -9.999, -99.0, -99.9, -99.99, -99.999, -999.0, -9999.0, -99999.0)
_LARGEST = 5.0
_USUAL = (0.003, 1.0)
"""In dex. A median error outside this range is warned of."""
_NAMED_AS_OFFSET = re.compile(r"(?i)err|unc|sig|delta|minus|plus")


def read_errors(ledger: Ledger, measured: FittedColumn, options: ReadOptions) -> np.ndarray:
    """Read the errors of a fitted column. Where one is blank, the median of the others stands in.

    Args:
        ledger: The account of the table's rows, which this adds to.
        measured: The column of ages or masses.
        options: They name its errors, and may give their form and unit.

    Returns:
        One standard deviation in dex, for every row of the table.
    """
    quantity = measured.quantity
    option = f"--{quantity}-error"
    given = getattr(options, f"{quantity}_error")
    form = getattr(options, f"{quantity}_error_form")
    unit = getattr(options, f"{quantity}_error_unit")
    stated = None if unit is None else units.unit_of_option(f"{option}-unit", unit, quantity, of_errors=True)
    if given is None:
        options.refuse((f"{quantity}_error_form", f"{quantity}_error_unit"), f"it needs {option}")
        if options.samples is None:
            _note_no_errors(ledger, measured)
        return np.zeros(len(ledger.table))
    number = as_number(ledger, given)
    if number is not None and not (ledger.table.numbered and number >= 1 and number.is_integer() and not stated):
        return _one_for_all(ledger, quantity, number, stated)
    columns = _column_names(ledger, given if number is None else [int(number)])
    reader = _Columns(ledger, measured, stated)
    if len(columns) == 1:
        errors = reader.offset(columns[0])
        how = "one symmetric offset"
    elif len(columns) == 2:
        errors, how = reader.pair(columns, form or options.error_form)
    else:
        raise InputError(f"{option} takes a column, two columns LOWER,UPPER, or a number in dex")
    ledger.error_columns |= set(map(ledger.table.index, columns))
    ledger.refuse(errors > _LARGEST, columns[-1], f"makes an error of over {_LARGEST:g} dex; {reader.advice}")
    ledger.notes.append(f"{quantity.capitalize()} error: {' and '.join(map(repr, columns))}, {how}, as 1 sigma.")
    blank = np.isnan(errors) & ledger.kept
    if blank.sum() == ledger.kept.sum():
        raise InputError(f"{ledger.table.source}: {option} {','.join(columns)} is blank in every row")
    _warn_if_absurd(ledger, quantity, errors[ledger.kept & ~blank])
    if blank.any():
        errors[blank] = median = np.nanmedian(errors[ledger.kept])
        ledger.warnings.append(f"{blank.sum()} blank {quantity} errors take the median, {median:.3g} dex.")
    return errors


def _note_no_errors(ledger: Ledger, measured: FittedColumn) -> None:
    quantity = measured.quantity
    option = f"--{quantity}-error"
    if columns := error_columns_of(ledger.table, measured.column, quantity):
        ledger.questions.append(
            f"The table seems to hold errors of {measured.column!r}, and a fit without them is biased. "
            f"Pass {option} {shlex.quote(columns)}, or {option} 0 if every {quantity} is exact."
        )
    else:
        ledger.warnings.append(f"No {option}: every {quantity} is taken to be exact.")


def _column_names(ledger: Ledger, given: str | list[int]) -> list[str]:
    if isinstance(given, str):
        return [given] if ledger.table.has(given) else [ledger.table.resolved(x.strip()) for x in given.split(",")]
    return [ledger.table.resolved(column) for column in given]


def _one_for_all(ledger: Ledger, quantity: str, number: float, unit: Unit | None) -> np.ndarray:
    if unit is not None and not unit.logarithmic:
        raise InputError(f"--{quantity}-error-unit must be dex, fraction or percent for an error that is one number")
    error = number * (unit.dex if unit else 1)
    if not 0 <= error <= _LARGEST:
        raise InputError(
            f"--{quantity}-error {number:g} must be from 0 to {_LARGEST:g} dex; a column by number is colN"
        )
    if error > _USUAL[1]:
        _warn_if_absurd(ledger, quantity, np.array([error]))
    ledger.notes.append(f"{quantity.capitalize()} error: {error:g} dex for every cluster.")
    return np.full(len(ledger.table), error)


def _warn_if_absurd(ledger: Ledger, quantity: str, errors: np.ndarray) -> None:
    typical = float(np.median(errors[errors > 0])) if errors.any() else 0.0
    if not _USUAL[0] <= typical <= _USUAL[1]:
        ledger.warnings.append(
            f"The {quantity} errors are typically {typical:.2g} dex, which is implausibly "
            f"{'small' if typical < _USUAL[0] else 'large'}. If they are in dex, a fraction, percent or another unit "
            f"than the {quantity}, say so with --{quantity}-error-unit."
        )


@dataclass(frozen=True)
class _Columns:
    """`stated` is the unit that an option gives the errors."""

    ledger: Ledger
    measured: FittedColumn
    stated: Unit | None

    @property
    def advice(self) -> str:
        return f"pass its unit as --{self.measured.quantity}-error-unit, or name a marker in --missing"

    def unit(self, column: str) -> Unit:
        """An error column is in its value's unit, unless an option, the file or its name gives it another."""
        own = self.measured.unit
        quantity = self.measured.quantity
        written = self.ledger.table.unit(column)
        column = self.ledger.table.own_name(column)
        if written == FRACTION and self.stated in (None, units.ERROR_UNITS["percent"]):
            return units.ERROR_UNITS["fraction"]
        if self.stated is not None:
            return self.stated
        if written and written == self.ledger.table.unit(self.measured.column):
            return own
        dex = 1.0 if is_dex(written) else units.named_base(column)
        if unit := units.parse_unit(written, quantity):
            return replace(unit, logarithmic=True, dex=dex) if dex else unit
        if re.search(r"(?i)%|per ?cent|pct", f"{written} {column}") and not re.search(r"(?i)ile|\d\W?(%|p)", column):
            return units.ERROR_UNITS["percent"]
        if (offset := units.named_offset(column, quantity, self.advice)) is not None:
            return Unit(bool(dex), offset, dex or 1.0)
        return Unit(True, own.offset if own.logarithmic else 0, dex) if dex else own

    def offset(self, column: str, signed: bool = False) -> np.ndarray:
        ledger = self.ledger
        values = ledger.numbers(column)
        unit = self.unit(column)
        # Some catalogues write every lower offset with a minus sign.
        negated = signed and not np.any(values[ledger.kept] > 0)
        huge = unit.logarithmic & (values * unit.dex >= 9)
        if len(set(values[huge & ledger.kept])) > 2 and huge[ledger.kept].mean() > 0.5:
            raise InputError(
                f"{ledger.table.source}: the errors in {column!r} run up to {np.nanmax(values):g}, so they cannot be "
                f"in dex, as {self.measured.column!r} is; {self.advice}"
            )
        if unit.logarithmic or not negated:
            values[np.isin(values, _MARKERS) | huge] = np.nan
        values = -values if negated else values
        ledger.refuse(values < 0, column, "is a negative error; if it marks a missing one, name it in --missing")
        if unit.logarithmic:
            return values * unit.dex
        return values * 10 ** (unit.offset - self.measured.log_value) / np.log(10)

    def bound(self, column: str) -> np.ndarray:
        values = self.ledger.numbers(column)
        unit = self.unit(column)
        return np.where(unit.is_marker(values, self.measured.quantity), np.nan, unit.to_log(values))

    def _form(self, columns: list[str], given: str | None) -> str:
        lower, upper = map(self.bound, columns)
        value = self.measured.log_value
        option = f"--{self.measured.quantity}-error"
        both = self.ledger.kept & ~np.isnan(lower + upper)
        what = f"{option} {','.join(columns)}"
        if not both.any():
            return given or "offsets"
        bracketed = np.mean(((lower <= value + 1e-6) & (value <= upper + 1e-6))[both])
        if given != "offsets" and bracketed < 0.8 < np.mean(((upper <= value) & (value <= lower))[both]):
            raise InputError(f"{what}: these look like bounds with the upper one first; swap them")
        if given == "bounds" and bracketed < 0.1:
            raise InputError(f"{what} do not bracket their values, so they are no bounds; pass {option}-form offsets")
        if given or bracketed <= 0.3:
            return given or "offsets"
        if self.unit(columns[0]).logarithmic and np.median(lower[both]) > 2 * _USUAL[1]:
            return "bounds"
        if (columns[0][:2], columns[1][:2]) == ("e_", "E_"):
            self.ledger.warnings.append(
                f"{what} are taken as offsets, by their names. If they are bounds, pass {option}-form bounds."
            )
            return "offsets"
        if bracketed <= 0.8:
            raise InputError(f"{what} could be bounds or offsets; pass {option}-form bounds|offsets")
        if all(map(_NAMED_AS_OFFSET.search, columns)):
            self.ledger.warnings.append(
                f"{what} bracket their values and are taken as bounds, despite their names: check {option}-form."
            )
        return "bounds"

    def pair(self, columns: list[str], form: str | None) -> tuple[np.ndarray, str]:
        if self._form(columns, form) == "offsets":
            below = self.offset(columns[0], signed=True)
            above = self.offset(columns[1])
            how = "offsets, averaged"
        else:
            lower, upper = map(self.bound, columns)
            self.ledger.refuse(upper < lower, columns[1], f"is below its lower bound in {columns[0]!r}")
            below = self.measured.log_value - lower
            above = upper - self.measured.log_value
            how = "bounds, half their distance in dex"
        one_sided = np.abs(np.where(np.isnan(below), above, below))
        return np.where(np.isnan(below + above), one_sided, np.abs(below + above) / 2), how
