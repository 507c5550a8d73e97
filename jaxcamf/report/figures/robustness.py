"""Each quantity's interval under each variation, side by side."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.notation import latex_symbol, latex_units
from jaxcamf.report.figures.canvas import BLUE, LEGEND, PAGE, RED, literal, sheet
from jaxcamf.studies.robustness.answer import Robustness
from jaxcamf.studies.robustness.outcome import Estimate, Outcome, Relation

_MOST_COLUMNS = 4
_LONGEST_LABEL = 32
_ROW_HEIGHT = 0.2
"""In inches."""
_STATISTICAL = "0.78"
_TOTAL = "0.92"
_OTHER = "0.15"
_REJECTED = "0.6"
_ARROW = 0.15
"""Of a panel's width."""


def _colour(answer: Robustness, outcome: Outcome) -> str:
    if outcome.name in answer.contradicted:
        return RED
    if outcome.name in answer.rejected:
        return _REJECTED
    return BLUE if outcome.relation is Relation.FEWER_CLUSTERS else _OTHER


def _label(outcome: Outcome) -> str:
    words = outcome.description
    text = literal(words if len(words) <= _LONGEST_LABEL else f"{words[:_LONGEST_LABEL]}...")
    if outcome.converged:
        return f"{text} ({outcome.n_used})"
    return f"{text} ({'not converged' if outcome.quantities else 'failed'})"


def _draw_bands(ax: Axes, original: Estimate, systematic: float) -> None:
    if not original.bounded:
        return
    systematic = systematic if math.isfinite(systematic) else 0.0
    below = math.hypot(original.median - original.p16, systematic)
    above = math.hypot(original.p84 - original.median, systematic)
    # The band must not widen the panel, which would squeeze the intervals.
    limits = ax.get_xlim()
    ax.axvspan(original.median - below, original.median + above, color=_TOTAL, linewidth=0, zorder=0)
    ax.axvspan(original.p16, original.p84, color=_STATISTICAL, linewidth=0, zorder=0)
    ax.set_xlim(limits)


def _draw_panel(ax: Axes, answer: Robustness, name: str) -> None:
    outcomes = (answer.original, *answer.variations)
    drawn = [
        (row, outcome.quantities[name], _colour(answer, outcome))
        for row, outcome in enumerate(outcomes)
        if outcome.converged and name in outcome.quantities
    ]
    for row, estimate, colour in drawn:
        if estimate.bounded:
            ax.plot([estimate.p16, estimate.p84], [row, row], color=colour, linewidth=1.4)
            ax.plot(estimate.median, row, "o", color=colour, markersize=3.5)
        elif estimate.limit is not None:
            ax.plot(estimate.limit["value"], row, "|", color=colour, markersize=7)
    ax.margins(x=0.08 if all(estimate.bounded for _, estimate, _ in drawn) else 0.25)

    low, high = ax.get_xlim()
    for row, estimate, colour in drawn:
        if estimate.limit is not None:
            start = estimate.limit["value"]
            length = _ARROW * (high - low) * (1 if estimate.limit["side"] == ">" else -1)
            arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", (start + length, row), (start, row), arrowprops=arrow)
        elif not estimate.bounded:
            ax.axhline(row, color=colour, linewidth=0.8, linestyle=":")
    if answer.original.converged:
        _draw_bands(ax, answer.original.quantities[name], answer.systematic[name])

    unit = latex_units(literal(answer.units[base_name(name)]).removeprefix("log "))
    symbol = latex_symbol(name, answer.labels, literal)
    ax.set_xlabel(f"{symbol} [{unit}]" if unit else symbol, fontsize=9)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.tick_params(labelsize=8.5)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(outcomes) - 0.4, -0.6)


def _legend(answer: Robustness) -> list[Patch | Line2D]:
    def line(colour: str, label: str) -> Line2D:
        return Line2D([], [], color=colour, marker="o", markersize=3.5, label=label)

    entries: list[Patch | Line2D] = [
        Patch(color=_STATISTICAL, label="68%, statistical"),
        Patch(color=_TOTAL, label="with the systematic error"),
        line(BLUE, "fewer clusters: a test"),
        line(_OTHER, "another assumption"),
    ]
    if answer.contradicted:
        entries.append(line(RED, "contradicts the fit"))
    if answer.rejected:
        entries.append(line(_REJECTED, "rejected by the data"))
    estimates = [x.quantities[name] for x in (answer.original, *answer.variations) for name in x.quantities]
    if any(not estimate.bounded and estimate.limit is None for estimate in estimates):
        entries.append(Line2D([], [], color=_OTHER, linewidth=0.8, linestyle=":", label="not bounded"))
    return entries


def plot_robustness(robustness: Robustness, *, figure: Figure | None = None) -> Figure:
    """Medians and 68% intervals under each variation, with its number of clusters. An arrow is a 95% limit.

    Args:
        robustness: from `jaxcamf.robustness`.
        figure: to draw in. By default a new one is made, as wide as a page.

    Returns:
        The figure, with a panel for each quantity.
    """
    names = robustness.shown
    labels = [_label(outcome) for outcome in (robustness.original, *robustness.variations)]
    rows = max(math.ceil(len(names) / _MOST_COLUMNS), 1)
    columns = math.ceil(len(names) / rows)
    figure = sheet(figure, min(PAGE, 3.4 + 2 * columns), rows * (_ROW_HEIGHT * len(labels) + 0.6) + 0.5)
    for index, name in enumerate(names):
        ax = figure.add_subplot(rows, columns, index + 1)
        _draw_panel(ax, robustness, name)
        ax.set_yticks(range(len(labels)), labels if index % columns == 0 else [""] * len(labels))
    figure.legend(handles=_legend(robustness), loc="outside upper center", ncols=3, **LEGEND)
    return figure
