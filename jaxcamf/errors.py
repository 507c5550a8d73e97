"""The package's one error and one warning, and the wording they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from jaxcamf.options.spelling import in_python

# Not a context variable, which the command's other threads would not inherit.
_in_command = False


@contextmanager
def naming_flags() -> Iterator[None]:
    """While the command runs, messages name its flags."""
    global _in_command
    before = _in_command
    _in_command = True
    try:
        yield
    finally:
        _in_command = before


def worded(message: str, verbatim: Iterable[str] = ()) -> str:
    """A `message` that names flags: as it is in the command, and with keywords in Python, but for the `verbatim`."""
    return message if _in_command else in_python(message, verbatim)


class _Worded(Exception):
    """`args` holds the message as it was written, with flags. `_verbatim` holds the user's own texts in it."""

    _verbatim: tuple[str, ...] = ()

    def __str__(self) -> str:
        return worded(super().__str__(), self._verbatim)


class InputError(_Worded, ValueError):
    """Bad input. The message names the file, row or option at fault: by its keyword, or in the command by its flag."""


class JaxcamfWarning(_Worded, UserWarning):
    """Something about a sample or a fit that should be read before its numbers are used."""


def keep_verbatim(message: _Worded, texts: Iterable[str]) -> None:
    """Mark the user's own `texts` in an error or a warning, so that none of them is taken for a flag."""
    message._verbatim = (*message._verbatim, *texts)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, which offers the nearest ones."""
    known = list(known)
    if len(known) <= 12:
        return InputError(f"unknown {kind} {name!r}; choose from {_listed(known)}")
    by_lower = {candidate.lower(): candidate for candidate in known}
    near = [by_lower[match] for match in difflib.get_close_matches(name.lower(), by_lower, n=4, cutoff=0.3)]
    return InputError(f"unknown {kind} {name!r}; nearest: {_listed(near or known[:8])}")


def _listed(names: list[str]) -> str:
    """A name that could be taken for a flag is quoted, which keeps it as it is."""
    return ", ".join(name if in_python(name) == name else repr(name) for name in names)


def require_choice(kind: str, name: str, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        raise unknown(kind, name, known)


def require_count(option: str, value: Any, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{option} must be a whole number from {least} to {most:,}, not {value}")


def require_seed(seed: Any) -> None:
    require_count("--seed", seed, 0, 2**63 - 1)
