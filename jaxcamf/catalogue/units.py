"""Which unit an age or mass column is in: from an option, the file, or the only reading that makes sense."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxcamf.catalogue.survey import AGE_LIMITS, MASS_LIMITS
from jaxcamf.errors import InputError


@dataclass(frozen=True)
class Unit:
    """`offset` is log10 of the unit in years or solar masses."""

    logarithmic: bool
    offset: float

    def to_log(self, values: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return values + self.offset
        return np.log10(np.where(values > 0, values, np.nan)) + self.offset

    def from_log(self, log_values: np.ndarray) -> np.ndarray:
        return log_values - self.offset if self.logarithmic else 10 ** (log_values - self.offset)

    def is_marker(self, values: np.ndarray, quantity: str) -> np.ndarray:
        """Which values stand for "not measured", such as −99, or 0 where 0 is impossible."""
        if not self.logarithmic:
            return values <= 0
        return (values <= -9) | (values >= 99) | ((values <= 0) & (quantity == "age") & (self.offset == 0))

    def name(self, quantity: str) -> str:
        base = {"age": "yr", "mass": "Msun"}[quantity]
        named = {3: "kyr", 6: "Myr", 9: "Gyr"} if quantity == "age" else {}
        scaled = named.get(round(self.offset), f"1e{self.offset:g} {base}") if self.offset else base
        return f"log10 {scaled}" if self.logarithmic else scaled


OPTIONS = {
    "age": {"log_yr": Unit(True, 0), "yr": Unit(False, 0), "Myr": Unit(False, 6), "Gyr": Unit(False, 9)},
    "mass": {"log_msun": Unit(True, 0), "msun": Unit(False, 0)},
}
LIMITS = {"age": AGE_LIMITS, "mass": MASS_LIMITS}
_BASES = {
    "age": {"yr": 0, "yrs": 0, "year": 0, "years": 0, "a": 0, "kyr": 3, "myr": 6, "myrs": 6, "ma": 6}
    | {"gyr": 9, "gyrs": 9, "ga": 9},
    "mass": dict.fromkeys(("msun", "solmass", "msol", "mo", "m☉", "m⊙", "solarmass", "solarmasses"), 0),
}
_NO_UNIT = {"", "-", "--", "---", "none", "dimensionless", "1"}
_LOG_ONLY = {"dex", "log", "log10", "[dex]", "(dex)", "[-]", "[---]", "dex(1)", "dex()"}
_SCALED = re.compile(r"(?:10(?:\*\*|\^|(?=[+-]))\(?([+-]?\d+)\)?|(\d[\d.]*(?:e[+-]?\d+)?))?[x*×.]?(\D+)")


def parse_unit(text: str, quantity: str) -> Unit | None:
    """Read a unit as CDS, astropy and people write it. In CDS notation, `[yr]` is log10 years."""
    text = re.sub(r"[\s_]", "", text.lower())
    logarithmic = text.startswith(("[", "log", "dex"))
    match = _SCALED.fullmatch(re.sub(r"^(log10|log|dex)", "", text).strip("[]()"))
    if not match or match[3] not in _BASES[quantity]:
        return None
    scale = int(match[1]) if match[1] else math.log10(float(match[2] or 1) or 1)
    return Unit(logarithmic, _BASES[quantity][match[3]] + scale)


def is_dex(text: str) -> bool:
    return text.strip().lower() in _LOG_ONLY


def is_unit(text: str) -> bool:
    return is_dex(text) or (len(text) > 1 and any(parse_unit(text, quantity) for quantity in OPTIONS))


def named_logarithmic(column: str) -> bool:
    return bool(re.search(r"log|^lg|dex", column, re.IGNORECASE))


def named_offset(column: str, quantity: str) -> float | None:
    """The unit that a column's name states, as in `age_Myr` or `M (10^3 Msun)`."""
    for part in re.findall(r"[(\[/]([^)\]]+)", column) + re.split(r"[\W_]+", column):
        if (len(part) > 2 or part == "yr") and (unit := parse_unit(part, quantity)):
            return unit.offset
    return None


def _sensible(unit: Unit, values: np.ndarray, quantity: str) -> bool:
    logs = unit.to_log(values[~unit.is_marker(values, quantity)])
    low, high = LIMITS[quantity]
    return (
        len(logs) > 0
        and float(np.mean((logs >= low) & (logs <= high))) > 0.9
        and (
            # Reading linear values as logarithms would turn all the large ones into markers.
            not unit.logarithmic or len(set(values[values >= 99])) <= 2
        )
    )


def choose_unit(quantity: str, column: str, stated: str, values: np.ndarray) -> tuple[Unit, str]:
    """The unit of a column for which no option was given, and the reason. `values` holds no NaN."""
    ask = f"pass --{quantity}-unit {'|'.join(OPTIONS[quantity])}"
    logarithmic = named_logarithmic(column) or is_dex(stated)
    if unit := parse_unit(stated, quantity):
        # Outside CDS, brackets may be mere punctuation, and a logarithm may carry its argument's unit.
        if unit.logarithmic != logarithmic and (logarithmic or stated.startswith("[")):
            readings = [Unit(True, unit.offset), Unit(False, unit.offset)]
            fitting = [reading for reading in readings if _sensible(reading, values, quantity)]
            plain = not logarithmic and unit.offset > 0
            if len(fitting) == 2 and plain:
                raise InputError(f"column {column!r}: the unit {stated!r} may or may not mean log10; {ask}")
            unit = fitting[0] if fitting else unit
        return unit, f"the file's unit is {stated!r}"
    if stated.strip().lower() not in _NO_UNIT and not is_dex(stated):
        raise InputError(f"column {column!r} has the unit {stated!r}, not a known unit of {quantity}; {ask}")
    if (offset := named_offset(column, quantity)) is not None:
        return Unit(logarithmic, offset), "its name says so"
    fitting = [
        unit
        for unit in OPTIONS[quantity].values()
        if (unit.logarithmic or not logarithmic) and _sensible(unit, values, quantity)
    ]
    if len(fitting) == 1:
        return fitting[0], "no other unit fits its name and values"
    could = " or ".join(unit.name(quantity) for unit in fitting)
    span = f"column {column!r} runs from {values.min():g} to {values.max():g}"
    raise InputError(f"{span}, which {'could be ' + could if fitting else 'fits no known unit'}; {ask}")
