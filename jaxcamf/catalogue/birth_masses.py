"""Whether a column says that its masses are those at birth. Its values cannot tell."""

import re

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.tables.table import RawTable

_WORD_BREAK = re.compile(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])")
_LOGARITHM = r"(?:log|lg|ln)?"
_MASS = r"(?:m|mcl|mass)"
_EARLY = r"(?:ini|init|initial|birth)"
_NAME = re.compile(
    rf"\b{_LOGARITHM}(?:{_MASS} ?(?:\w+ )?{_EARLY}|{_EARLY} ?(?:\w+ )?{_LOGARITHM}{_MASS})\b(?! guess| est| func)"
)
_AT_BIRTH = re.compile(r"\b(?:initial|birth) (?:\w+ ){0,2}mass(?:es)?\b(?! func)|\bmass(?:es)? (?:\w+ ){0,3}at birth")
_TODAY = re.compile(r"\b(?:present|current|actual|today)\b")
_ANY_MASS = re.compile(r"\bmass(?:es)?\b")


def _words(text: str) -> str:
    return _WORD_BREAK.sub(" ", text).lower()


def is_named_for_birth(name: str) -> bool:
    """As `Minit`, `logM_ini` and `birth mass` are."""
    return bool(_NAME.search(_words(name)))


def sign_of_birth(table: RawTable, column: str) -> str:
    """What says that a column of masses holds those at birth: "name", "description", or "" if nothing does."""
    name = table.own_name(column)
    description = _words(table.descriptions.get(name, ""))
    birth = _AT_BIRTH.search(description)
    # What comes first is the column's own. The rest may tell how it was derived.
    before = description[: birth.start()] if birth else description
    if _TODAY.search(before):
        return ""
    if birth and not _ANY_MASS.search(before):
        return "description"
    return "name" if is_named_for_birth(name) else ""


def read_birth_masses(ledger: Ledger) -> bool:
    """Whether the fitted column of masses holds those at birth. Either answer is noted."""
    column = ledger.measured["mass"].column
    name = ledger.table.own_name(column)
    if sign := sign_of_birth(ledger.table, column):
        ledger.notes.append(
            f"By its {sign}, {name!r} holds masses at birth, so fit leaves out stellar evolution unless you pass "
            "--stellar-evolution."
        )
    else:
        ledger.notes.append(f"fit takes {name!r} for present masses unless you pass --no-stellar-evolution.")
    return bool(sign)
