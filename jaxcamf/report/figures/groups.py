"""The groups of a fit side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcamf.errors import InputError, require_choice
from jaxcamf.report.figures.canvas import BLUE, LEGEND, PAGE, literal, panel, sheet, symbol
from jaxcamf.report.figures.settings import ink
from jaxcamf.result.result import Result

_MOST_NAMED = 60
_MOST_PANELS = 5


def varying(result: Result) -> list[str]:
    """The quantities that are shown for each group."""
    settings = result.metadata["settings"]["groups"]
    wanted = [*settings["pooled"], *settings["separate"], "rate_above_limit"]
    return [name for name in wanted if np.ndim(result.draws.get(name, 0)) == 3][:_MOST_PANELS]


def plot_groups(result: Result, *, figure: Figure | None = None) -> Figure:
    """Each group's median, 68% and 95% intervals, for the parameters that vary and for the rate.

    Args:
        result: a fit to groups.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    if not result.groups:
        raise InputError("this fit has no groups")
    names = varying(result)
    if not names:
        raise InputError("nothing in this fit has a value of its own in each group")
    sizes = [len(x) for x in result.sample.values()]
    order = np.argsort(sizes, kind="stable")
    places = np.arange(len(sizes))
    figure = sheet(figure, PAGE, 0.16 * min(len(sizes), _MOST_NAMED) + 1.3)
    axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for ax, name in zip(axes, names, strict=True):
        ends = np.percentile(result.draws[name], [2.5, 16, 50, 84, 97.5], axis=(0, 1))[:, order]
        ax.hlines(places, ends[0], ends[4], color=BLUE, linewidth=0.7)
        ax.hlines(places, ends[1], ends[3], color=BLUE, linewidth=2.5)
        ax.plot(ends[2], places, "o", color=ink(), markersize=2.5)
        ax.set(xlabel=symbol(result, name), xscale="log" if name == "rate_above_limit" else "linear")
    if len(sizes) <= _MOST_NAMED:
        axes[0].set_yticks(places, [f"{literal(result.groups[i][:24])} ({sizes[i]})" for i in order], fontsize=8)
    else:
        axes[0].set(yticks=[], ylabel="groups, by number of clusters")
    axes[0].set_ylim(-0.7, len(sizes) - 0.3)
    return figure


def plot_trend(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A parameter against the column of its trend: each group, and the line with its 68% and 95% bands.

    Args:
        result: a fit to groups.
        name: a parameter that has a trend in that fit.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    settings = result.metadata["settings"]
    trends = settings.get("groups", {}).get("trend", {})
    require_choice("parameter with a trend", name, trends)
    covariate = np.array([trends[name][group] for group in result.groups])

    def hyperparameter(kind: str) -> np.ndarray:
        """Its draws, or the value that it was fixed at."""
        key = f"{name}_{kind}"
        return np.ravel(result.draws[key] if key in result.draws else settings["priors"][key])

    mean = hyperparameter("mean")
    slope = hyperparameter("slope")
    ax = panel(ax, xlabel=literal(settings["trend_columns"][name]), ylabel=symbol(result, name))
    along = np.linspace(covariate.min(), covariate.max(), 40)
    line = np.percentile(mean[:, None] + slope[:, None] * (along - covariate.mean()), [2.5, 16, 50, 84, 97.5], axis=0)
    ax.fill_between(along, line[0], line[4], color=BLUE, alpha=0.15, linewidth=0)
    ax.fill_between(along, line[1], line[3], color=BLUE, alpha=0.3, linewidth=0)
    ax.plot(along, line[2], color=BLUE, label="trend")
    if name in settings["groups"]["pooled"]:
        scatter = np.median(hyperparameter("scatter"))
        ax.plot(along, line[2] + scatter, ":", color=BLUE, label="scatter about it")
        ax.plot(along, line[2] - scatter, ":", color=BLUE)
        low, median, high = np.percentile(result.draws[name], [16, 50, 84], axis=(0, 1))
        ax.errorbar(
            covariate, median, (median - low, high - median), fmt="o", color=ink(), markersize=2.5, linewidth=0.6
        )
    else:
        # With no scatter each group lies on the line by construction, and points would pass for evidence of it.
        ax.plot(covariate, np.full(len(covariate), 0.02), "|", color=ink(), transform=ax.get_xaxis_transform())
    ax.legend(loc="upper left", **LEGEND)
    return ax
