"""The groups of a fit side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcamf.errors import InputError, require_choice
from jaxcamf.report.figures.canvas import BLUE, LEGEND, PAGE, literal, panel, sheet, symbol
from jaxcamf.result.result import Result

_MOST_NAMED = 60
_MOST_PANELS = 5


def plot_groups(result: Result, *, figure: Figure | None = None) -> Figure:
    """Each group's median, 68% and 95% intervals, for the parameters that vary and for the rate."""
    if not result.groups:
        raise InputError("this fit has no groups")
    settings, sizes = result.metadata["settings"]["groups"], [len(x) for x in result.sample.values()]
    wanted = [*settings["pooled"], *settings["separate"], "rate_above_limit"]
    names = [name for name in wanted if np.ndim(result.draws.get(name, 0)) == 3][:_MOST_PANELS]
    order, places = np.argsort(sizes, kind="stable"), np.arange(len(sizes))
    figure = sheet(figure, PAGE, 0.16 * min(len(sizes), _MOST_NAMED) + 1.3)
    axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for ax, name in zip(axes, names, strict=True):
        ends = np.percentile(result.draws[name], [2.5, 16, 50, 84, 97.5], axis=(0, 1))[:, order]
        ax.hlines(places, ends[0], ends[4], color=BLUE, linewidth=0.7)
        ax.hlines(places, ends[1], ends[3], color=BLUE, linewidth=2.5)
        ax.plot(ends[2], places, "o", color="k", markersize=2.5)
        ax.set(xlabel=symbol(result, name), xscale="log" if name == "rate_above_limit" else "linear")
    if len(sizes) <= _MOST_NAMED:
        axes[0].set_yticks(places, [f"{literal(result.groups[i][:24])} ({sizes[i]})" for i in order], fontsize=8)
    else:
        axes[0].set(yticks=[], ylabel="groups, by number of clusters")
    axes[0].set_ylim(-0.7, len(sizes) - 0.3)
    return figure


def plot_trend(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A pooled parameter against the column of its trend: each group, and the line with its 68% and 95% bands."""
    settings = result.metadata["settings"]
    trends = settings.get("groups", {}).get("trend", {})
    require_choice("parameter with a trend", name, trends)
    covariate = np.array([trends[name][group] for group in result.groups])
    mean, scatter, slope = (
        np.ravel(result.draws.get(f"{name}_{x}", settings["priors"][f"{name}_{x}"]))
        for x in ("mean", "scatter", "slope")
    )
    ax = panel(ax, xlabel=literal(settings["trend_columns"][name]), ylabel=symbol(result, name))
    along = np.linspace(covariate.min(), covariate.max(), 40)
    line = np.percentile(mean[:, None] + slope[:, None] * (along - covariate.mean()), [2.5, 16, 50, 84, 97.5], axis=0)
    ax.fill_between(along, line[0], line[4], color=BLUE, alpha=0.15, linewidth=0)
    ax.fill_between(along, line[1], line[3], color=BLUE, alpha=0.3, linewidth=0)
    ax.plot(along, line[2], color=BLUE, label="trend")
    ax.plot(along, line[2] + np.median(scatter), ":", color=BLUE, label="scatter about it")
    ax.plot(along, line[2] - np.median(scatter), ":", color=BLUE)
    low, median, high = np.percentile(result.draws[name], [16, 50, 84], axis=(0, 1))
    ax.errorbar(covariate, median, (median - low, high - median), fmt="o", color="k", markersize=2.5, linewidth=0.6)
    ax.legend(loc="upper left", **LEGEND)
    return ax
