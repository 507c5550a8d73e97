"""Figures of many fits."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jaxcamf.parameters.grouping import base_name
from jaxcamf.report.figures.canvas import BLUE, GREEN, LEGEND, ORANGE, PAGE, grid_of, sheet
from jaxcamf.report.figures.settings import ink
from jaxcamf.studies.calibration import Calibration

_MOST_PANELS = 24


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
    """The table from `benchmark`: time by phase, cost of an effective sample, and distance from NUTS.

    Args:
        table: from `jaxcamf.benchmark`.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    figure = sheet(figure, PAGE, 0.28 * len(table) + 1.2)
    time, cost, distance = figure.subplots(1, 3, sharey=True, width_ratios=(1.5, 1, 1))
    names = [name if status == "converged" else f"{name} ({status})" for name, status in table["status"].items()]
    start = np.zeros(len(table))
    for column, colour, label in (
        ("compile_s", ORANGE, "compilation"),
        ("warm_up_s", GREEN, "warm-up"),
        ("sampling_s", BLUE, "sampling"),
    ):
        time.barh(names, table[column], left=start, color=colour, label=label)
        start = start + table[column].to_numpy()
    time.set(
        xlabel=f"time to {table.attrs['ess']} effective samples [s]",
        ylim=(len(table) - 0.4, -0.6),
        xlim=(0, 1.03 * start.max()),
    )
    cost.plot(1 / table["bulk_per_evaluation"], names, "o", color=ink())
    cost.set(xscale="log", xlabel="evaluations per\neffective sample")
    distance.barh(names, table["distance"], color="0.45")
    distance.set(xlabel="distance from NUTS\n[68% intervals]")
    figure.legend(*time.get_legend_handles_labels(), loc="outside upper center", ncols=3, **LEGEND)
    return figure
