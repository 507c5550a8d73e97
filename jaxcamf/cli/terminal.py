"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import math
import re
import shutil
import sys
import textwrap
from typing import Any

from jaxcamf.compute.progress import write_line


def _plain(text: str) -> str:
    """Names from a user's file must not act as terminal commands."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str) -> None:
    write_line(_plain(text), sys.stderr)


def show(*paragraphs: str) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10**6
    for paragraph in paragraphs:
        write_line(textwrap.fill(_plain(paragraph), width), sys.stdout)


def show_table(table: Any, index: bool = True) -> None:
    """A column of words, `what`, is set flush left after the numbers."""
    words = table.get("what")
    lines = table.drop(columns="what", errors="ignore").to_string(float_format="{:.4g}".format, na_rep="", index=index)
    rows = lines.split("\n")
    if words is not None:
        rows[-len(words) :] = [f"{row}  {text}" for row, text in zip(rows[-len(words) :], words, strict=True)]
    write_line("\n".join(["", *map(_plain, rows), ""]), sys.stdout)


def show_pairs(pairs: dict[str, Any]) -> None:
    width = max(map(len, pairs))
    for key, value in pairs.items():
        shown = f"{value:.7g}" if isinstance(value, float) else value
        write_line(_plain(f"{key:<{width}}  {shown}"), sys.stdout)


def show_json(value: Any) -> None:
    write_line(to_json(value), sys.stdout)


def json_file(value: Any) -> bytes:
    return (to_json(value) + "\n").encode()


def to_json(value: Any) -> str:
    """Strict JSON, in which what is not a finite number is null."""

    def strict(x: Any) -> Any:
        if isinstance(x, dict):
            return {key: strict(item) for key, item in x.items()}
        if isinstance(x, list | tuple):
            return list(map(strict, x))
        return None if isinstance(x, float) and not math.isfinite(x) else x

    return json.dumps(strict(value), indent=2)
