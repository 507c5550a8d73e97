"""The corner plot, from plain arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.ndimage import gaussian_filter

from jaxcamf.report.figures.canvas import BLUE, PAGE, RED, sheet
from jaxcamf.survey.window import centres

_BINS = 24
_SMOOTHING = 1.0
"""In bins."""
_HELD = np.array([0.95, 0.68])
"""The fractions of the draws within the contours."""


class Shown(NamedTuple):
    label: str
    draws: np.ndarray
    truth: float | None


def _panels(figure: Figure, count: int, square: bool) -> dict[tuple[int, int], Axes]:
    """Those on and below the diagonal, by row and column. A figure that has all its panels is drawn over."""
    cells = list(np.ndindex(count, count))
    if len(figure.axes) == len(cells):
        return {(i, j): ax for (i, j), ax in zip(cells, figure.axes, strict=True) if j <= i}
    grid = figure.add_gridspec(count, count)
    panels = {}
    for i, j in cells:
        if j <= i:
            panels[i, j] = figure.add_subplot(grid[i, j])
        elif square:
            figure.add_subplot(grid[i, j]).set_axis_off()
    return panels


def _limits(shown: Shown) -> tuple[float, float]:
    low, high = np.percentile(shown.draws, [0.1, 99.9])
    truth = [] if shown.truth is None else [shown.truth]
    return min([low, *truth]), max([high + 1e-9, *truth])


def _draw_contours(ax: Axes, across: np.ndarray, up: np.ndarray, limits: list[tuple[float, float]]) -> None:
    """Around the densest bins that hold each of `_HELD`. The `corner` package would import all of ArviZ for this."""
    counts, *edges = np.histogram2d(across.ravel(), up.ravel(), _BINS, limits)
    density = gaussian_filter(counts, _SMOOTHING)
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked), _HELD * ranked.sum())]
    # Draws that all lie in one bin would give equal levels.
    levels = np.append(levels, 2 * ranked[0]) * [1 - 1e-6, 1, 1]
    # One more bin on each side takes the contours out of the frame.
    places = [np.pad(centres(x), 1, "reflect", reflect_type="odd") for x in edges]
    colours = [to_rgba(BLUE, 1 / 3), BLUE]
    filled = ax.contourf(*places, np.pad(density, 1, "edge").T, levels, colors=colours, antialiased=True)
    filled.set(edgecolor=BLUE, linewidth=0.5)
    ax.set(xlim=limits[0], ylim=limits[1])


def _label(axis: Axis, shown: Shown | None, place: tuple[float, float]) -> None:
    """Only the outer panels have a scale."""
    if shown is None:
        axis.set_major_locator(NullLocator())
        axis.set_visible(False)
        return
    axis.set_major_locator(MaxNLocator(3, prune="lower"))
    axis.set_tick_params(labelsize=8.5, length=2, pad=1, labelrotation=45)
    axis.set_label_text(shown.label.replace(" [", "\n["))
    axis.set_label_coords(*place)


def draw_pairs(shown: Sequence[Shown], figure: Figure | None = None, square: bool = False) -> Figure:
    """`square` adds the empty panels too, which the `corner` package needs to draw over the plot."""
    count = len(shown)
    limits = [_limits(x) for x in shown]
    side = min(1.2 * PAGE, 1.3 * count + 1.2)
    figure = sheet(figure, side, side, layout="none")
    margin = 1.05 / figure.get_figwidth()
    figure.subplots_adjust(margin, margin, 0.99, 0.99, 0.06, 0.06)
    offset = -0.5 * count / (figure.get_figwidth() * (1 - margin))
    for (i, j), ax in _panels(figure, count, square).items():
        across, up = shown[j], shown[i]
        if i == j:
            ax.stairs(*np.histogram(across.draws, _BINS, limits[j]), color=BLUE)
            ax.set_xlim(limits[j])
        else:
            _draw_contours(ax, across.draws, up.draws, [limits[j], limits[i]])
        if across.truth is not None:
            ax.axvline(across.truth, color=RED, linewidth=0.7)
        if i > j and up.truth is not None:
            ax.axhline(up.truth, color=RED, linewidth=0.7)
        _label(ax.xaxis, across if i == count - 1 else None, (0.5, offset))
        _label(ax.yaxis, up if i > j == 0 else None, (offset, 0.5))
        # A title that is left to find its own height measures the whole panel.
        ax.set_title("", y=1)
    return figure
