"""What passes between the process that draws and those that render. It imports nothing slow."""

import pickle
from typing import Any, NamedTuple, Protocol


class Picture(NamedTuple):
    """`png` is for the page, and `file` is the figure to save beside it, if one was asked for."""

    png: bytes
    wide: bool
    file: bytes | None


class Renderable(Protocol):
    @property
    def name(self) -> str: ...

    def render(self) -> Picture: ...


def send(value: Any, stream: Any) -> None:
    stream.write(pickle.dumps(value))
    stream.flush()
