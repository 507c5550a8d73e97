"""Messages are written with the command's flags. In Python they are shown with keywords instead."""

import re
import shlex
from collections.abc import Iterable

from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import ALL, OF_COMPLETENESS, OF_READING, SETTINGS

_DECLARED = {spelling: option for option in ALL for spelling in option.spellings}
_OF_ONE_COMMAND = (
    "catalogues",
    "error_scatter",
    "forms",
    "n",
    "only",
    "params",
    "repeats",
    "reference_ess",
    "samplers",
    "synthetic",
)
"""Flags that a command declares itself, and whose function has a keyword of the same name."""
_KEYWORDS = {"--" + name.replace("_", "-"): name for name in _OF_ONE_COMMAND}
_PHRASES = {
    "--overwrite": "`overwrite=True`",
    "--out": "path",
    "[completeness]": "`completeness`",
    "[groups]": "`Groups`",
    "[priors]": "`priors`",
}

# A quotation opens at the start of a word, which an apostrophe does not.
_QUOTED = r"""(?<!\w)'[^\n]*?'(?!\w)|(?<!\w)"[^\n]*?"(?!\w)|`[^`\n]*`"""
_COMMAND = r"\bjaxcamf [a-z-]+ [^\n]*--[^\n]*"
# A flag stands alone, and so is no part of a path such as runs/--age or --age.csv.
_FLAG = r"(?<![^\s(])(?:--[a-z][a-z-]*|\[[a-z]+\])(?![\w/\\-]|\.\w)"
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w/]|\.\w)"
_VALUE = re.compile(rf"""[ =]({_NUMBER}|"[^"\n]*")""")


def in_python(message: str, verbatim: Iterable[str] = ()) -> str:
    """The `message` with keywords in place of flags.

    Args:
        message: as the command would print it. Whatever it quotes is left alone.
        verbatim: the user's own texts, such as paths and names of columns, which are left alone too.
    """
    own = sorted((text for text in verbatim if re.search(_FLAG, text)), key=len, reverse=True)
    kept = "|".join([*map(re.escape, own), _QUOTED])
    pattern = re.compile(rf"(?P<command>{_COMMAND})|(?:{kept})|(?P<flag>{_FLAG})")

    pieces = []
    position = 0
    while match := pattern.search(message, position):
        pieces.append(message[position : match.start()])
        position = match.end()
        if match["command"]:
            pieces.append(_as_call(match["command"]))
        elif match["flag"]:
            text, used = _as_keyword(match["flag"], message[position:])
            pieces.append(text)
            position += used
        else:
            pieces.append(match[0])
    return "".join(pieces) + message[position:]


def _as_keyword(flag: str, rest: str) -> tuple[str, int]:
    """A flag's form in Python, and how many characters of the `rest` of the message were its value."""
    if flag in _PHRASES:
        return _PHRASES[flag], 0
    if flag in _KEYWORDS:
        return f"`{_KEYWORDS[flag]}`", 0
    if flag not in _DECLARED:
        return flag, 0

    option = _DECLARED[flag]
    value, used = _value_of(option, flag, rest)
    # These two kinds are no keywords of the function that the user called, so their wrapping is shown.
    if option in SETTINGS:
        return f"`settings=dict({option.name}={value or '...'})`", used
    if option in OF_COMPLETENESS:
        return f"`Completeness({option.name}={value or '...'})`", used
    if value:
        return f"`{option.name}={value}`", used
    return f"`{option.name}`", used


def _value_of(option: Option, flag: str, rest: str) -> tuple[str, int]:
    """The value that follows a flag, as Python writes it, and its length. It is empty if there is clearly none."""
    assert option.flag is not None
    if option.flag_kind is bool:
        return str(option.spellings[flag]), 0
    for choice in option.choices:
        if match := re.match(rf" {re.escape(choice)}(?![\w-])", rest):
            return repr(choice), match.end()
    if option.flag_kind == tuple[float, float]:
        match = re.match(rf" ({_NUMBER}) ({_NUMBER})", rest)
        return (f"({match[1]}, {match[2]})", match.end()) if match else ("", 0)
    if match := _VALUE.match(rest):
        return match[1], match.end()
    return "", 0


def _as_call(command: str) -> str:
    """A suggested `jaxcamf inspect` as a call of `read_sample`. Any other command is left as one."""
    try:
        _, name, source, *words = shlex.split(command)
        # That choice is the model's, which in Python follows the column unasked.
        words = [word for word in words if word != "--no-stellar-evolution"]
        given = [(_DECLARED[flag], value) for flag, value in zip(words[::2], words[1::2], strict=True)]
    except (KeyError, ValueError):
        return command
    if name != "inspect" or any(option not in OF_READING for option, _ in given):
        return command
    # A table in memory has no path, and goes by its type in angle brackets.
    arguments = ["table" if re.fullmatch(r"<\w+>", source) else repr(source)]
    arguments += [f"{option.name}={value!r}" for option, value in given]
    return f"read_sample({', '.join(arguments)})"
