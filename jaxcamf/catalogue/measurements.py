"""A column of ages or masses as log10 values."""

import numpy as np

from jaxcamf.catalogue import units
from jaxcamf.catalogue.ledger import FittedColumn, Ledger
from jaxcamf.catalogue.suspects import suspected_markers
from jaxcamf.errors import InputError
from jaxcamf.survey.window import within


def read_values(ledger: Ledger, quantity: str, column: str, option: str | None, why: str = "") -> FittedColumn:
    """Read a column, and drop the rows in which it is missing.

    Args:
        ledger: The account of the table's rows, which this adds to.
        quantity: "age" or "mass".
        column: Its name.
        option: Its unit, as `--age-unit` or `--mass-unit` gives it. With None, the unit is worked out.
        why: Where that unit comes from, if not from the user.

    Returns:
        The column, with log10 of years or of solar masses for every row of the table.
    """
    values = ledger.numbers(column)
    stated = ledger.table.unit(column)
    name = ledger.table.own_name(column)
    ledger.drop(np.isnan(values), f"{quantity} is blank")
    if option:
        unit = units.unit_of_option(f"--{quantity}-unit", option, quantity)
        reason = why or f"--{quantity}-unit says so"
        if doubt := units.doubt_about(unit, quantity, name, stated, values[ledger.kept]):
            ledger.warnings.append(f"--{quantity}-unit {option} {doubt}.")
    else:
        try:
            unit, reason = units.choose_unit(quantity, name, stated, values[ledger.kept])
        except InputError as error:
            raise InputError(f"{ledger.table.source}: {error}") from None
    marker = unit.is_marker(values, quantity)
    log_value = unit.to_log(values)
    impossible = ~marker & ~within(log_value, units.LIMITS[quantity])
    if unit.logarithmic and len(set(values[ledger.kept & (values >= 99)])) > 2:
        impossible |= values >= 99
    ledger.refuse(
        impossible,
        column,
        f"in {unit.name(quantity)} is not a possible {quantity} of a cluster; "
        f"check --{quantity}-unit, name the value in --missing, or leave the row out with --where",
    )
    ledger.drop(marker, f"{quantity} is a marker such as 0 or -99")
    if not why:
        ledger.warnings += suspected_markers(column, values[ledger.kept], unit)
    ledger.notes.append(f"{quantity.capitalize()}: {name!r} in {unit.name(quantity)}, because {reason}.")
    ledger.measured[quantity] = FittedColumn(quantity, column, unit, values, log_value)
    return ledger.measured[quantity]


def as_number(ledger: Ledger, option: object) -> float | None:
    """An option that may be a number or a column, as a number."""
    if isinstance(option, str) and ledger.table.has(option):
        return None
    try:
        return float(option)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
