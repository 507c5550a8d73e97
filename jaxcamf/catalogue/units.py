"""Which unit an age or mass column is in: from an option, the file, or the only reading that makes sense."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jaxcamf.errors import InputError, unknown
from jaxcamf.survey.window import AGE_LIMITS, MASS_LIMITS
from jaxcamf.tables.units import BASES, FACTOR, LOGARITHMS, POWER, is_dex, plain_spelling, read_unit


@dataclass(frozen=True)
class Unit:
    """`offset` is log10 of the unit in years or solar masses. `dex` is what a step of 1 in a logarithm is."""

    logarithmic: bool
    offset: float
    dex: float = 1.0

    def to_log(self, values: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return self.dex * values + self.offset
        return np.log10(np.where(values > 0, values, np.nan)) + self.offset

    def from_log(self, log_values: np.ndarray) -> np.ndarray:
        return (log_values - self.offset) / self.dex if self.logarithmic else 10 ** (log_values - self.offset)

    def is_marker(self, values: np.ndarray, quantity: str) -> np.ndarray:
        """Which values stand for "not measured", such as −99, or 0 where 0 is impossible."""
        if not self.logarithmic:
            return values <= 0
        return (values <= -9) | (values >= 99) | ((values <= 0) & (quantity == "age") & (self.offset == 0))

    def name(self, quantity: str) -> str:
        base = {"age": "yr", "mass": "Msun"}[quantity]
        named = {3: "kyr", 6: "Myr", 9: "Gyr"} if quantity == "age" else {}
        scaled = named.get(self.offset, f"{10**self.offset:g} {base}") if self.offset else base  # type: ignore[call-overload]
        logarithm = next((name for name, dex in LOGARITHMS.items() if dex == self.dex), "log10")
        return f"{logarithm} {scaled}" if self.logarithmic else scaled


OPTIONS = {
    "age": {"log_yr": Unit(True, 0), "yr": Unit(False, 0), "Myr": Unit(False, 6), "Gyr": Unit(False, 9)},
    "mass": {"log_msun": Unit(True, 0), "msun": Unit(False, 0)},
}
_EXAMPLES = {"age": "'1e7 yr'", "mass": "'1e3 msun'"}
LIMITS = {"age": AGE_LIMITS, "mass": MASS_LIMITS}
ERROR_UNITS = {
    "dex": Unit(True, 0),
    "fraction": Unit(True, 0, LOGARITHMS["ln"]),
    "percent": Unit(True, 0, LOGARITHMS["ln"] / 100),
}
_PERCENTILES = ("16", "50", "84")
_NO_UNIT = {"", "-", "--", "---", "none", "dimensionless", "1"}
_LIKE_A_SCALE = re.compile(
    rf"{POWER}|\de[+-]?\d|(?<![a-z\d])e\d+$|(?<![a-z\d.])100(?!\d)|(?<!\d)10{{3,}}(?!\d)|[/*×]\W*\d|(?<![a-z])x\W?\d"
    r"|thousand|million|billion"
)


def parse_unit(text: str, quantity: str) -> Unit | None:
    written = read_unit(text, quantity)
    return None if written is None else Unit(*written)


def unit_of_option(option: str, text: str, quantity: str, of_errors: bool = False) -> Unit:
    choices = (ERROR_UNITS if of_errors else {}) | OPTIONS[quantity]
    if unit := choices.get(text) or parse_unit(text, quantity):
        return unit
    raise InputError(f"{unknown(option, text, choices)}, or a scaled unit such as {_EXAMPLES[quantity]}")


def named_base(column: str) -> float | None:
    """The dex in a step of 1, if a column's name says that it holds logarithms."""
    if re.search(r"(?<![a-zA-Z])(?:[lL][nN](?![a-z])|(?i:ln(?=mass|age|[mt](?![a-z]))|log_?e(?![a-z])))", column):
        return LOGARITHMS["ln"]
    if re.search(r"log_?2(?!\d)", plain_spelling(column)):
        return LOGARITHMS["log2"]
    return 1.0 if re.search(r"(?<!cata)log|^lg|dex", column, re.IGNORECASE) else None


def named_offset(column: str, quantity: str, ask: str) -> float | None:
    """The unit that a column's name states, as in `age_Myr` or `M (10^3 Msun)`. A scale in doubt is refused."""
    name = re.sub(r"log_?(?:10(?![\^*\d])|2(?!\d))", "log ", plain_spelling(column))
    bases = "|".join(sorted((x for x in BASES[quantity] if len(x) > 2 or x == "yr"), key=len, reverse=True))
    scaled = re.search(rf"(?:[x*×]\s*)?(?<![\d.]){FACTOR}[\s_x*×.]*({bases}|mo)(?![a-z])", name)
    doubtful = False
    if scaled and not _LIKE_A_SCALE.search(f" {scaled[0]}"):
        before = name[: scaled.start()]
        if before[-1:].isalpha() or scaled[2] in _PERCENTILES:
            scaled = None
        else:
            # 103 is what is left of 10³ when a table is copied.
            doubtful = not re.search(r"[(\[/]\s*$", before) or bool(re.fullmatch(r"10\d", scaled[2]))
    doubtful |= bool(re.search(r"(?<![\d.])10e\d|\d\s*[x*×]\s*10", name) or re.search(r"[a-z]E\d+$", column))
    plain = re.search(rf"(?<![a-z])({bases})(?![a-z])", name)
    divided = re.search(rf"/\s*{FACTOR}\W*$", name) if quantity == "mass" else None
    used = scaled or divided or plain
    offset = None
    if used is not None:
        written = used[0].strip("/ )]")
        unit = parse_unit(f"{written}msun" if used is divided else written, quantity)
        offset = unit.offset if unit else None
        name = f"{name[: used.start()]} {name[used.end() :]}"
    if doubtful or _LIKE_A_SCALE.search(name) or (offset is not None and offset < 0):
        raise InputError(f"the name of column {column!r} seems to hold a scale, but not which way it applies; {ask}")
    return offset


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


def doubt_about(unit: Unit, quantity: str, column: str, stated: str, values: np.ndarray) -> str | None:
    """What the file says against a unit that an option gives.

    Args:
        unit: That of the option.
        quantity: "age" or "mass".
        column: The column's name.
        stated: Its unit in the file, or "".
        values: Its cells, with no NaN.

    Returns:
        The end of a sentence that opens with the option, or None if nothing speaks against it.
    """
    if parse_unit(stated, quantity) not in (None, unit):
        return f"overrides the file's unit {stated!r}"
    if not unit.logarithmic and (named_base(column) is not None or is_dex(stated)):
        readings = (Unit(True, 0), Unit(True, unit.offset))
        if fitting := [reading for reading in readings if _sensible(reading, values, quantity)]:
            return (
                f"takes {column!r} as linear, though it is labelled as a logarithm and runs from {values.min():g} to "
                f"{values.max():g}. If it is one, pass --{quantity}-unit '{fitting[0].name(quantity)}'"
            )
    # A name whose scale is in doubt is just what the option is for.
    with suppress(InputError):
        offset = named_offset(column, quantity, "")
        if offset and abs(offset - unit.offset) > 1e-9:
            return f"overrides the unit in the name {column!r}"
    return None


def choose_unit(quantity: str, column: str, stated: str, values: np.ndarray) -> tuple[Unit, str]:
    """Work out the unit of a column for which no option was given.

    Args:
        quantity: "age" or "mass".
        column: The column's name.
        stated: Its unit in the file, or "".
        values: Its cells, with no NaN.

    Returns:
        The unit, and the reason for it.

    Raises:
        InputError: If no unit fits, or more than one.
    """
    ask = f"pass --{quantity}-unit {'|'.join(OPTIONS[quantity])}, or a scaled unit such as {_EXAMPLES[quantity]}"
    base = named_base(column)
    logarithmic = base is not None or is_dex(stated)
    dex = base or 1.0
    offset = named_offset(column, quantity, ask)
    if unit := parse_unit(stated, quantity):
        if offset and abs(offset - unit.offset) > 1e-9:
            raise InputError(f"the name of column {column!r} and its unit {stated!r} disagree; {ask}")
        # Outside CDS, brackets may be mere punctuation, and a logarithm may carry its argument's unit.
        if unit.logarithmic != logarithmic and (logarithmic or stated.startswith("[")):
            readings = [Unit(True, unit.offset, dex), Unit(False, unit.offset)]
            fitting = [reading for reading in readings if _sensible(reading, values, quantity)]
            plain = not logarithmic and unit.offset > 0
            if len(fitting) == 2 and plain:
                raise InputError(f"column {column!r}: the unit {stated!r} may or may not mean log10; {ask}")
            unit = fitting[0] if fitting else unit
        return replace(unit, dex=dex) if unit.logarithmic and dex != 1 else unit, f"the file's unit is {stated!r}"
    if stated.strip().lower() not in _NO_UNIT and not is_dex(stated):
        raise InputError(f"column {column!r} has the unit {stated!r}, not a known unit of {quantity}; {ask}")
    label = re.search(r"\d+", re.sub(r"(?i)log_?(10|2)|^col(umn)?\d+$", "", column))
    aside = f" (the {label[0]} in its name is taken as a label, not a scale)" if label and not offset else ""
    if offset is not None or dex != 1:
        return Unit(logarithmic, offset or 0, dex), f"its name says so{aside}"
    fitting = [
        unit
        for unit in OPTIONS[quantity].values()
        if (unit.logarithmic or not logarithmic) and _sensible(unit, values, quantity)
    ]
    if len(fitting) == 1:
        return fitting[0], f"no other unit fits its name and values{aside}"
    could = " or ".join(unit.name(quantity) for unit in fitting)
    stray = "" if fitting else ". If a marker or a row of totals is to blame, use --missing or --where"
    span = f"column {column!r} runs from {values.min():g} to {values.max():g}"
    raise InputError(f"{span}, which {'could be ' + could if fitting else 'fits no known unit'}; {ask}{stray}")
