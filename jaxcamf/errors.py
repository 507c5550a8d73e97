"""The package's one error and one warning, and the wording they share."""

import difflib
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, row or option at fault."""


class JaxcamfWarning(UserWarning):
    """Something about a sample or a fit that should be read before its numbers are used."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, which offers the nearest ones."""
    known = list(known)
    if len(known) <= 12:
        return InputError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
    by_lower = {candidate.lower(): candidate for candidate in known}
    near = [by_lower[match] for match in difflib.get_close_matches(name.lower(), by_lower, n=4, cutoff=0.3)]
    return InputError(f"unknown {kind} {name!r}; nearest: {', '.join(near or known[:8])}")


def require_choice(kind: str, name: str, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        raise unknown(kind, name, known)


def require_count(option: str, value: Any, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{option} must be a whole number from {least} to {most:,}, not {value}")


def require_seed(seed: Any) -> None:
    require_count("--seed", seed, 0, 2**63 - 1)
