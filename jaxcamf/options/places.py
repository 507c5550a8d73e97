"""For an option that was given in the wrong place, words that say where it belongs."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from jaxcamf.errors import InputError, unknown
from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import ALL, OF_FIT

_Taker = TypeVar("_Taker", bound=Callable[..., Any])
_OF_POSTERIOR = ("model", "priors", "settings", "groups")
"""Keywords that hold options, and are none themselves."""


class UnknownKeyword(InputError, TypeError):
    """It is also the `TypeError` that Python would have raised."""


def options_called(word: str) -> list[Option]:
    """The options that a `word` could mean: as a keyword, as a key of the config, or as a flag."""
    flag = "--" + word.lstrip("-").replace("_", "-")
    name = word.lstrip("-").replace("-", "_")
    return [option for option in ALL if name in (option.name, option.key) or flag in option.spellings]


def place_in_config(key: str) -> str | None:
    """Where a `key` goes in a config, such as "under [completeness], as on"; or None if it goes nowhere."""
    if key == "source":
        return "at the top of the file, before any section"
    places = []
    for option in options_called(key):
        if not option.in_config:
            continue
        place = f"under [{option.section}]"
        if option.spellings.get("--" + key.lstrip("-").replace("_", "-")) is False:
            place += f", as {option.key} = false"
        elif key != option.key:
            place += f", as {option.key}"
        places.append(place)
    return " or ".join(places) or None


def refuse_keywords(taker: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse the first keyword `given` to the function or class called `taker` that is not `known` to it."""
    for keyword in given:
        if keyword in known:
            continue
        calls = [_call(option, keyword, taker, known) for option in options_called(keyword)]
        if keyword in _OF_POSTERIOR:
            calls = [f"Posterior({keyword}=...)"]
        if calls:
            raise UnknownKeyword(f"{taker} takes no {keyword!r}; it belongs in {' or '.join(calls)}")
        raise UnknownKeyword(*unknown(f"keyword of {taker}", keyword, known).args)


def _call(option: Option, keyword: str, taker: str, known: Collection[str]) -> str:
    """How to pass an `option`: to the `taker` itself, if that has the keyword which holds it."""
    holder = option.within.partition("=")[0]
    value = "False" if option.flag and (option.flag.negated or keyword.startswith("no_")) else "..."
    return option.call(value, taker if holder in known else option.home)


def explains_keywords(taker: _Taker) -> _Taker:
    """Make a function or a class answer a keyword that it lacks by saying where that belongs.

    A function with `**options` is taken to pass them on to `fit`. The wrapper is one more frame for a `stacklevel`.
    """
    function = taker.__init__ if isinstance(taker, type) else taker  # type: ignore[misc]
    parameters = inspect.signature(function).parameters.values()
    known = [x.name for x in parameters if x.kind is not x.VAR_KEYWORD and x.name != "self"]
    if any(x.kind is x.VAR_KEYWORD for x in parameters):
        known += [*(option.name for option in OF_FIT), "checkpoint", "progress"]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_keywords(taker.__name__, keywords, known)
        return function(*arguments, **keywords)

    if isinstance(taker, type):
        taker.__init__ = checked  # type: ignore[misc]
        return taker
    return checked  # type: ignore[return-value]
