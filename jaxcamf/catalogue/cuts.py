"""Cuts on the fitted age or mass inside `--where`. The likelihood must know of them, so they join the window."""

import math
from dataclasses import replace

import numpy as np

from jaxcamf.catalogue.ledger import FittedColumn, Ledger
from jaxcamf.catalogue.units import LIMITS
from jaxcamf.errors import InputError
from jaxcamf.tables.where import Condition, conditions

Range = tuple[float, float]
_PROBES = 4001
_EXCLUDED = 1e-5
"""In dex: a strict bound moves by this, so that a grid age on it falls outside the window."""
_LEAST_TELLING = 10


def carried_cuts(ledger: Ledger, where: str | None) -> dict[str, Range]:
    """By quantity, the range of log10 values that `where` admits."""
    ranges = dict.fromkeys(ledger.measured, (-math.inf, math.inf))

    def narrow(measured: FittedColumn, admitted: Range) -> None:
        low, high = ranges[measured.quantity]
        ranges[measured.quantity] = max(low, admitted[0]), min(high, admitted[1])

    for condition in conditions(ledger.table, where) if where else ():
        named = [x for x in ledger.measured.values() if ledger.table.index(x.column) in condition.columns]
        if not named:
            for measured in ledger.measured.values():
                narrow(measured, _left_by_twin(ledger, condition, measured))
        elif len(condition.columns) == 1:
            narrow(named[0], _admitted(ledger, condition, named[0]))
        elif len(named) == 1 and len(condition.columns - ledger.error_columns) == 1:
            ledger.warnings.append(
                f"--where {condition} cuts on the errors. The fit assumes that it spares all ages and masses alike."
            )
        elif not condition.rows(ledger.table).all():
            raise _refusal(condition, named[0], "together with another column")
    return ranges


def _refusal(condition: Condition, measured: FittedColumn, how: str) -> InputError:
    return InputError(
        f"--where {condition} cuts on the fitted {measured.quantity} {how}, and the likelihood would not know of it. "
        "Use --age-range, --mass-range or [completeness]; or --missing, for a marker"
    )


def _admitted(ledger: Ledger, condition: Condition, measured: FittedColumn) -> Range:
    table, index = ledger.table, ledger.table.index(measured.column)
    if condition.compares_text:
        return -math.inf, math.inf

    def passes(log_values: np.ndarray) -> np.ndarray:
        columns = [measured.unit.from_log(log_values)]
        return condition.rows(replace(table, names=[table.names[index]], columns=columns, units=[""], markers=()))

    # An irrational offset keeps the probes off any single value that the cut names.
    probes = np.linspace(*LIMITS[measured.quantity], _PROBES) + 1e-4 * math.pi
    inside = np.flatnonzero(passes(probes))
    if not len(inside) or np.ptp(inside) >= len(inside):
        raise _refusal(condition, measured, "in more or less than one range")

    cut_away = measured.unit.to_log(table.numbers(measured.column, lenient=True))[~condition.rows(table)]
    in_data = (cut_away > measured.log_value[ledger.kept].min()) & (cut_away < measured.log_value[ledger.kept].max())
    if measured.quantity == "age" and in_data.sum() > max(_LEAST_TELLING, 0.01 * len(table)):
        raise _refusal(condition, measured, "and leaves a hole among the ages")

    def boundary(good: int, side: int) -> float:
        if not 0 <= good + side < _PROBES:
            return side * math.inf
        admitted, refused = probes[good], probes[good + side]
        for _ in range(40):
            middle = (admitted + refused) / 2
            admitted, refused = (middle, refused) if passes(np.array([middle]))[0] else (admitted, middle)
        strict = np.any(np.abs(cut_away - admitted) < 1e-7)
        return round(float(admitted), 9) - side * _EXCLUDED * bool(strict and measured.quantity == "age")

    return boundary(inside[0], -1), boundary(inside[-1], 1)


def _left_by_twin(ledger: Ledger, condition: Condition, measured: FittedColumn) -> Range:
    """Another column may hold the fitted quantity in another unit. A cut on that ends where the kept rows do."""
    passed = condition.rows(ledger.table)
    values = measured.unit.to_log(ledger.table.numbers(measured.column, lenient=True))
    low, high = LIMITS[measured.quantity]
    possible = (values > low) & (values < high)
    kept, cut = values[passed & possible], values[~passed & possible]
    if min(len(kept), len(cut)) < _LEAST_TELLING or np.any((cut > kept.min()) & (cut < kept.max())):
        return -math.inf, math.inf
    least, most = round(float(kept.min()), 9), round(float(kept.max()), 9)
    return least if np.any(cut < least) else -math.inf, most if np.any(cut > most) else math.inf
