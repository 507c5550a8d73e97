"""A user's own matplotlib settings: what figures take from them, and what they must not."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

_KEPT_IN_A_REPORT = (
    *("font.family", "font.serif", "font.sans-serif", "mathtext.fontset"),
    *("pdf.fonttype", "pdf.compression", "pdf.use14corefonts"),
)
_UPSETS_TEX = re.compile(r"(?<!\\)[%&#]")


def ink() -> Any:
    """The colour of the data: black, unless the user's style has a dark background."""
    return matplotlib.rcParams["text.color"]


def without_tex() -> Any:
    """A context for text that is measured as it is placed, and so before `Sheet` could look at it."""
    return matplotlib.rc_context({"text.usetex": False})


class Sheet(Figure):
    """A figure that can be drawn under `text.usetex`. Text goes to LaTeX only if that is there, and could set it."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._made_for_tex = matplotlib.rcParams["text.usetex"]

    def _spare_tex(self) -> None:
        if not (self._made_for_tex or matplotlib.rcParams["text.usetex"]):
            return
        installed = shutil.which("latex") is not None
        for text in self.findobj(Text):
            if not installed or _UPSETS_TEX.search(text.get_text()):
                text.set_usetex(False)

    def draw(self, renderer: Any) -> None:
        self._spare_tex()
        super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **keywords: Any) -> Any:
        self._spare_tex()
        return super().get_tightbbox(*arguments, **keywords)


@contextmanager
def report_style() -> Iterator[None]:
    """matplotlib's defaults, for which the page is laid out, with the user's fonts. Theirs return afterwards."""
    from matplotlib import style

    settings: Any = matplotlib.rcParams
    fonts = {key: settings[key] for key in _KEPT_IN_A_REPORT}
    with style.context(["default", fonts]):
        yield
