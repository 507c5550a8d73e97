"""A figure turned into an image. Run as a program, it does that for another process."""

import gc
import io
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxcamf.report.figures.canvas import AGE, COLUMN, MASS, closing_figures, figure_bytes, sheet
from jaxcamf.report.messages import Picture, send


class Job(NamedTuple):
    """A figure, or a function that draws one; and the kind of file, such as `pdf`, to make of it as well."""

    name: str
    figure: Figure | Callable[[], Figure]
    kind: str | None

    def render(self) -> Picture:
        with closing_figures():
            figure = self.figure() if callable(self.figure) else self.figure
            image = io.BytesIO()
            figure.set_dpi(120)
            # savefig would draw all of it twice.
            FigureCanvasAgg(figure).print_png(image, pil_kwargs={"compress_level": 3})
            file = figure_bytes(figure, self.kind) if self.kind else None
        return Picture(image.getvalue(), figure.get_figwidth() > COLUMN[0], file)


def style() -> dict[str, Any]:
    return {key: value for key, value in matplotlib.rcParams.items() if not key.startswith("backend")}


def _specimen() -> Figure:
    """Rendering it loads the fonts and the parser of formulae."""
    figure = sheet(None, *COLUMN)
    figure.add_subplot(xlabel=AGE, ylabel=MASS, yscale="log", ylim=(1e-3, 1e4))
    return figure


def serve() -> None:
    warnings.simplefilter("ignore")
    gc.set_threshold(200_000)
    replies = sys.stdout.buffer
    sys.stdout = sys.stderr
    # corner would import all of ArviZ, for kinds of input that it never gets here.
    sys.modules["arviz"] = None  # type: ignore[assignment]
    import_module("corner")
    Job("", _specimen, None).render()
    with suppress(EOFError):
        matplotlib.rcParams.update(pickle.load(sys.stdin.buffer))
        while True:
            send(pickle.load(sys.stdin.buffer).render(), replies)
    # The caller waits for the exit, and freeing every figure first takes long.
    os._exit(0)


if __name__ == "__main__":
    serve()
