"""Figures of many fits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from scipy import stats

from jaxcamf.parameters.grouping import base_name
from jaxcamf.report.figures.canvas import BLUE, GREEN, LEGEND, ORANGE, PAGE, PURPLE, grid_of, literal, sheet
from jaxcamf.report.figures.settings import ink
from jaxcamf.studies.calibration import Calibration

_MOST_PANELS = 24
_TIMES = {
    "time_to_target_with_compile_s": ("with compilation", ORANGE, "s"),
    "time_to_target_s": ("without", BLUE, "o"),
}
_COSTS = {"values_per_ess": ("values", GREEN, "s"), "gradients_per_ess": ("gradients", PURPLE, "o")}
"""By column of a benchmark: its label, colour and marker."""


class _PlainPowers(LogFormatter):
    """The ticks that matplotlib would label, as 0.2 and not as 2e−01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def plot_calibration(calibration: Calibration, *, figure: Figure | None = None) -> Figure:
    """The distribution of the truth's rank less a uniform one, in the band that holds 95% of uniform ones.

    Args:
        calibration: from `jaxcamf.calibrate`.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    summary = calibration.summary()
    fits = calibration.fits
    shared = [name for name in summary.index if base_name(name) == name]
    summary = summary.loc[shared or summary.index[:_MOST_PANELS]]
    figure, axes = grid_of(figure, len(summary))
    count = fits["catalogue"].nunique()
    levels = np.linspace(0, 1, 201)
    allowed = stats.kstwo.ppf(0.95, count)
    for ax, (name, row) in zip(axes, summary.iterrows(), strict=True):
        ranks = np.sort(fits["rank"][fits["parameter"] == name])
        excess = np.searchsorted(ranks, levels, side="right") / count - levels
        ax.axhspan(-allowed, allowed, color="0.88", linewidth=0)
        ax.plot(levels, excess, color=BLUE)
        reach = max(2 * allowed, 1.1 * np.abs(excess).max())
        ax.set(xlim=(0, 1), ylim=(-reach, reach))
        ax.set_title(f"{name}: {row['coverage_68']:.0%}", fontsize=10, pad=3, parse_math=False)
    figure.supxlabel("rank of the truth (in each title: how often the 68% interval held it)", fontsize=10)
    figure.supylabel("cumulative share $-$ uniform", fontsize=10)
    return figure


def plot_benchmark(table: pd.DataFrame, *, figure: Figure | None = None) -> Figure:
    """The table from `benchmark`: time to the target, evaluations for each effective draw, and distance.

    A point is the median of the repeats, and its bar runs from the least to the greatest. A run that did not converge
    has no time, and nor has a sampler that is approximate or failed in half of its runs.

    Args:
        table: from `jaxcamf.benchmark`, or some of its rows.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    figure = sheet(figure, PAGE, 0.36 * len(table) + 1.4)
    time, cost, distance = figure.subplots(1, 3, sharey=True, width_ratios=(1.3, 1.2, 1))
    runs = pd.DataFrame(table.attrs["runs"]).replace(np.inf, np.nan).groupby("sampler")

    def show(ax: Axes, column: str, offset: float, **style: Any) -> None:
        medians = table[column].astype(float)
        if ax.get_xscale() == "log":
            medians = medians.where(medians > 0)
        ends = (runs[column].agg(end).reindex(table.index).astype(float) for end in ("min", "max"))
        bars = [(end - medians).abs() for end in ends]
        ax.errorbar(medians, np.arange(len(table)) + offset, xerr=bars, linestyle="", markersize=4, capsize=2, **style)

    for ax, columns in ((time, _TIMES), (cost, _COSTS)):
        # A logarithmic axis cannot be drawn empty.
        if (table[list(columns)] > 0).any(axis=None):
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(_PlainPowers())
            ax.xaxis.set_minor_formatter(_PlainPowers(minor_thresholds=(2, 0.4)))
        for offset, (column, (label, colour, marker)) in zip((-0.15, 0.15), columns.items(), strict=True):
            show(ax, column, offset, label=label, color=colour, marker=marker)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **LEGEND)
    show(distance, "distance", 0, color=ink(), marker="o")

    names = [name if status == "converged" else f"{name} ({status})" for name, status in table["status"].items()]
    time.set_yticks(range(len(table)), [literal(str(name)) for name in names])
    time.set(xlabel=f"time to {table.attrs['ess']} effective draws [s]", ylim=(len(table) - 0.5, -0.5))
    cost.set(xlabel="evaluations per\neffective draw")
    distance.set(xlabel="distance from reference\n[68% intervals]", xlim=(0, None))
    for ax in (time, cost, distance):
        ax.tick_params(axis="y", which="both", left=False, right=False)
        ax.set_yticks(np.arange(len(table) - 1) + 0.5, minor=True)
        ax.grid(axis="y", which="minor", color="0.88", linewidth=0.6)
    return figure
