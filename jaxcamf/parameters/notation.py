"""Symbols and units as tables, figures and pages set them."""

from collections.abc import Callable, Mapping

from jaxcamf.parameters.grouping import base_name

_LATEX = {"Msun": r"M$_\odot$", "kpc2": "kpc$^2$"}
_UNICODE = {"1e4 Msun": "10⁴ M☉", "Msun": "M☉", "kpc2": "kpc²", "+/-": "±"}


def _replaced(text: str, spellings: Mapping[str, str]) -> str:
    for plain, typeset in spellings.items():
        text = text.replace(plain, typeset)
    return text


def latex_units(text: str) -> str:
    """Text, already escaped, with its units set for LaTeX or matplotlib."""
    return _replaced(text, _LATEX)


def unicode_units(text: str) -> str:
    """Text with its units set for a page."""
    return _replaced(text, _UNICODE)


def latex_symbol(name: str, labels: Mapping[str, str], escape: Callable[[str], str]) -> str:
    """A quantity's symbol, or else its name, with its group if it has one. `escape` keeps a user's text as text."""
    base = base_name(name)
    symbol = f"${labels[base]}$" if labels[base] else escape(base)
    if name == base:
        return symbol
    group = name[len(base) + 1 : -1]
    return f"{symbol} ({escape(group)})"
