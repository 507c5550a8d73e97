"""What the declarations give to Python's help and to the manual."""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import PANELS, in_section

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PLACEHOLDER = "    **keywords: one for each option.\n"


def with_keywords(options: Sequence[Option]) -> Callable[[_Function], _Function]:
    """Spell out a function's `**keywords`, in its signature and in its docstring."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        for option in options:
            kind = Any if option.accepts is Any else option.accepts | None
            keyword = inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            parameters.append(keyword)
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]

        # Python 3.13 strips a docstring's indentation and earlier ones keep it. Under -OO there is no docstring.
        docstring = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = docstring.replace(_PLACEHOLDER, "".join(map(_argument_lines, options)))
        return function

    return decorate


def _argument_lines(option: Option) -> str:
    line = f"{option.name}: {option.description}"
    return textwrap.fill(line, 110, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False) + "\n"


def reference_tables() -> str:
    """A Markdown table for each section of the config."""
    lines = []
    for section in PANELS:
        lines += [f"### [{section}]", "", "| Key | Flag | In Python | Meaning |", "|---|---|---|---|"]
        lines += map(_row, in_section(section))
        lines.append("")
    return "\n".join(lines)


def _row(option: Option) -> str:
    flag = ", ".join(f"`{spelling}`" for spelling in option.spellings)
    return f"| `{option.key}` | {flag} | `{option.call()}` | {option.text} |"
