"""How units of time and of mass are written. A reader needs that to tell a row of units from a row of names."""

import math
import re
from typing import NamedTuple

BASES = {
    "age": {"yr": 0, "yrs": 0, "year": 0, "years": 0, "a": 0, "kyr": 3, "myr": 6, "myrs": 6, "ma": 6}
    | {"gyr": 9, "gyrs": 9, "ga": 9},
    "mass": dict.fromkeys(("msun", "solmass", "msol", "msolar", "mo", "solarmass", "solarmasses"), 0)
    | {"kmsun": 3, "ksolmass": 3},
}
LOGARITHMS = {"log10": 1.0, "ln": math.log10(math.e), "log2": math.log10(2)}
_LOG_ONLY = {"dex", "log", "log10", "[dex]", "(dex)", "[-]", "[---]", "dex(1)", "dex()"}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻₀₁₂−", "0123456789+-012-")
POWER = r"10(?:\*\*|\^|(?=[+-]))\(?([+-]?\d+(?:\.\d+)?)\)?"
FACTOR = rf"(?:{POWER}|(\d[\d.]*(?:e[+-]?\d+)?))"
_SCALED = re.compile(rf"[x*×]?{FACTOR}?[x*×.]?(\D+)")


class WrittenUnit(NamedTuple):
    """`offset` is log10 of the unit in years or solar masses. `dex` is what a step of 1 in a logarithm is."""

    logarithmic: bool
    offset: float
    dex: float


def plain_spelling(text: str) -> str:
    """In lower case, and with one spelling for powers and for the solar mass."""
    text = re.sub(r"[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", lambda raised: "^" + raised[0], text).translate(_RAISED).lower()
    text = re.sub(r"\\(?:mathrm|rm|text)|[\\${}]", "", text.replace("\\times", "x").replace("\\,", " "))
    return re.sub(r"m[\s_]*(?:odot|sun|☉|⊙)|solar[\s_]mass(?:es)?", "msun", text)


def read_unit(text: str, quantity: str) -> WrittenUnit | None:
    """Read a unit as CDS, astropy and people write it. In CDS notation, `[yr]` is log10 years."""
    text = re.sub(r"^log[\s_]+(?=1[0e])(?!10\W*[a-z])", "log10", plain_spelling(text).strip())
    text = re.sub(r"[\s_]", "", text)
    logarithm = re.match(r"\(?(log10(?![\^*])|log2|log|ln|dex)", text)
    match = _SCALED.fullmatch(text[logarithm.end() if logarithm else 0 :].strip("[]()"))
    if not match or match[3] not in BASES[quantity]:
        return None
    scale = float(match[1]) if match[1] else math.log10(float(match[2] or 1) or 1)
    dex = LOGARITHMS.get(logarithm[1], 1.0) if logarithm else 1.0
    return WrittenUnit(bool(logarithm) or text.startswith("["), BASES[quantity][match[3]] + scale, dex)


def is_dex(text: str) -> bool:
    return text.strip().lower() in _LOG_ONLY


def is_unit(text: str) -> bool:
    return is_dex(text) or (len(text) > 1 and any(read_unit(text, quantity) for quantity in BASES))
