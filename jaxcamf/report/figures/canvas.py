"""What all figures share: sizes, colours, axis labels, the plane of age and mass, and saving."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import AbstractPathEffect, withStroke

from jaxcamf.files.atomic import write_together
from jaxcamf.files.destination import user_path
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.notation import latex_symbol, latex_units
from jaxcamf.parameters.parameter import Params
from jaxcamf.report.figures.settings import Sheet
from jaxcamf.result.result import Result
from jaxcamf.survey.sample import Sample

COLUMN = (4.2, 3.3)
PAGE = 8.0
"""In inches. Reduced to a journal's 88 or 180 mm, 10-point text is still 8-point."""
# From the colour-blind-safe palette of Okabe and Ito.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
CYCLE = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE)
DIVERGING = "RdBu_r"
AGE = r"$\log(t/\mathrm{yr})$"
MASS = r"$\log(m/\mathrm{M}_\odot)$"
INITIAL_MASS = r"$\log(M/\mathrm{M}_\odot)$"
LEGEND: dict[str, Any] = {"fontsize": 8.5, "frameon": False}
OUTLINED: list[AbstractPathEffect] = [withStroke(linewidth=2.2, foreground="w")]


def panel(ax: Axes | None, **settings: Any) -> Axes:
    ax = ax or sheet(None, *COLUMN).add_subplot()
    ax.set(**settings)
    return ax


def sheet(figure: Figure | None, width: float, height: float, layout: str | None = "constrained") -> Figure:
    """A figure that the caller supplies keeps its size."""
    if figure is not None:
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout, FigureClass=Sheet)


class Margins(NamedTuple):
    """In inches: around all panels, and between them."""

    left: float
    bottom: float
    right: float
    top: float
    across: float
    down: float


def grid_of(
    figure: Figure | None, count: int, columns: int = 4, height: float = 1.6, margins: Margins | None = None
) -> tuple[Figure, list[Axes]]:
    """Fitting the margins of many panels to their labels takes longer than drawing them, so they can be given."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = min(PAGE, 3 * columns)
    tall = height * rows + 0.5
    if figure is None and margins is not None:
        figure = sheet(None, width, tall, layout="none")
        left, bottom, right, top, across, down = margins
        panel_width = (width - left - right - across * (columns - 1)) / columns
        panel_height = (tall - bottom - top - down * (rows - 1)) / rows
        edges = left / width, bottom / tall, 1 - right / width, 1 - top / tall
        figure.subplots_adjust(*edges, across / panel_width, down / panel_height)
    figure = sheet(figure, width, tall)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def per(sample: Sample) -> str:
    return r"kpc$^{-2}$" if sample.survey.per_area else r"galaxy$^{-1}$"


def literal(text: str) -> str:
    """A user's text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def symbol(result: Result, name: str) -> str:
    """With its unit, where it has one, and its group."""
    text = latex_symbol(name, result.metadata["labels"], literal)
    unit = latex_units(literal(result.metadata["units"][base_name(name)]).removeprefix("log "))
    return f"{text} [{unit}]" if unit else text


def draw_density(ax: Axes, values: Any, label: str, peak: float | None = None, decades: float = 3.5) -> None:
    """A map by log age, on a logarithmic colour scale. What lies below the scale is left white."""
    peak = peak or float(values.max())
    least = peak / 10**decades
    shown = np.ma.masked_less(values.to_numpy().T, least)
    mesh = ax.pcolormesh(
        *(values[x] for x in values.dims), shown, norm=LogNorm(least, peak), cmap="viridis", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02).minorticks_off()


def draw_limit(ax: Axes, sample: Sample, params: Params | None = None) -> None:
    """The mass at which half the clusters are found, unless that is the window's edge. `params` has any fitted one."""
    window = sample.survey.window
    log_age = np.linspace(*window.age, 200)
    selection = sample.selection
    least = selection.at({**selection.nominal, **(params or {})}).least_mass(log_age)
    if least is None or np.all(least <= window.mass[0] + 1e-6):
        return
    label = "limit" if sample.mass_limit is None else "median limit"
    inside = np.ma.masked_outside(least, *window.mass)
    (line,) = ax.plot(log_age, inside, "--", color=PURPLE, label=label, path_effects=OUTLINED)
    ax.legend(handles=[line], loc="lower right", **LEGEND | {"frameon": True})


def save_figure(drawn: Axes | Figure, path: str | Path) -> None:
    """Save a figure, atomically, at 200 dots per inch.

    Args:
        drawn: what a `plot_` function returned.
        path: the file. Its suffix, such as .pdf or .png, sets the format.
    """
    path = user_path(path)
    write_together({path: figure_bytes(drawn, path.suffix.removeprefix(".") or None)})


def figure_bytes(drawn: Axes | Figure, kind: str | None) -> bytes:
    """A figure as a file of that `kind`, such as `pdf`."""
    figure = drawn.get_figure(root=True)
    assert figure is not None
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=200)
    return content.getvalue()


@contextmanager
def closing_figures() -> Iterator[None]:
    """Figures made inside are never shown, in a window or a notebook."""
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            yield
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


class Picture(NamedTuple):
    """`png` is for the page, and `file` is the figure to save beside it, if one was asked for."""

    png: bytes
    wide: bool
    file: bytes | None


def picture_of(draw: Callable[[], Any], kind: str | None = None, canvas: FigureCanvasAgg | None = None) -> Picture:
    """A figure as images.

    Args:
        draw: returns the axes or the figure.
        kind: that of the file, such as `pdf`.
        canvas: one that figures share remembers the formulae that it has set, each of which is slow to parse.
    """
    canvas = canvas or FigureCanvasAgg()
    with closing_figures():
        figure = draw().get_figure(root=True)
        figure.set_dpi(120)
        figure.set_canvas(canvas)
        canvas.figure = figure
        image = io.BytesIO()
        # savefig would draw all of it twice.
        canvas.print_png(image, pil_kwargs={"compress_level": 3})
        file = figure_bytes(figure, kind) if kind else None
    return Picture(image.getvalue(), figure.get_figwidth() > COLUMN[0], file)
