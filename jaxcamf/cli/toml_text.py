"""A config file as TOML's tables, however an editor saved it."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.options.registry import ALL, COMPONENTS
from jaxcamf.tables.encoding import encoding_of

_PATH_KEYS = ("source", *COMPONENTS, *(option.key for option in ALL if option.is_path))
_PATH_LINE = re.compile(rf'(?m)^([ \t]*(?:\w+\.)?(?:{"|".join(_PATH_KEYS)})[ \t]*=[ \t]*)"([^"\n]*)"(?=[ \t]*(?:#|$))')


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"--config {path}: {error.strerror}") from None
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(f"--config {path} is not text in a known encoding; save it as UTF-8") from None

    text = re.sub(r"\r\n?", "\n", text)
    text = _PATH_LINE.sub(_with_literal_backslashes, text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_likely_cause(path, text, error)}") from None
    # A wrong guess does no harm to comments, but could change the name of a column or a galaxy.
    if encoding == "cp1252" and not str(tables).isascii():
        message = f"{path} is not UTF-8, and was read as cp1252. If its names are misread, save it as UTF-8."
        warnings.warn(message, JaxcamfWarning, stacklevel=2)
    return tables


def _with_literal_backslashes(line: re.Match[str]) -> str:
    r"""TOML refuses the `\d` of a Windows path, and takes its `\n` or `\t` for a character that no path holds."""
    start, written = line.groups()
    try:
        meant_as_toml = not re.search(r"[\x00-\x1f]", tomllib.loads(f'path = "{written}"')["path"])
    except tomllib.TOMLDecodeError:
        meant_as_toml = False
    if meant_as_toml:
        return line[0]
    doubled = written.replace("\\", "\\\\")
    return f'{start}"{doubled}"'


def _likely_cause(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if path.suffix.lower() != ".toml" and "=" not in line:
        return ". If it is a catalogue, give it as SOURCE, without --config"
    if "\\" in line:
        return ". Put text that holds a backslash in single quotes"
    if re.search("[“”‘’]", line):
        return ". Its quotation marks are curly; use straight ones"
    if re.search(r"=\s*(True|False)\b", line):
        return ". Write true and false in lower case"
    if re.search(r"=\s*\(", line):
        return ". Write a list in square brackets"
    if re.search(r"=\s*[A-Za-z]", line):
        return ". Put text in quotation marks"
    return ""
