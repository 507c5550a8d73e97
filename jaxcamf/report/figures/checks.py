"""The data against what the model would have produced."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcamf.analysis.counts import burst_factors, predictive_counts
from jaxcamf.analysis.synthetic import q_values
from jaxcamf.report.figures.canvas import AGE, BLUE, DIVERGING, LEGEND, MASS, RED, draw_limit, grid_of, panel
from jaxcamf.report.figures.settings import ink
from jaxcamf.result.result import Result

_STATISTICS = {
    "n": "clusters",
    "surface_density": r"$\Sigma$, the sum of $1/S$",
    "chi2_red": r"$\chi^2/\mathrm{dof}$",
    "kld": "$D$",
    "ell": "$E$",
}


def _edges(table: pd.DataFrame, level: str) -> np.ndarray:
    cells: Any = table.index.unique(level)
    return np.append(cells.left, cells.right[-1])


def plot_predictive(result: Result, *, figure: Figure | None = None) -> Figure:
    """Counts by age and by mass against the ranges of replicated catalogues, and the excess in each cell.

    Args:
        result: a fit to one sample, or one group of a fit.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    found = predictive_counts(result)
    figure, axes = grid_of(figure, 3, height=2.4)
    for ax, view, label in zip(axes, ("age", "mass"), (AGE, MASS), strict=False):
        table = found[view]
        edges = _edges(table, f"log_{view}")
        for low, high, alpha, name in (("p2.5", "p97.5", 0.25, "95%"), ("p16", "p84", 0.55, "68%")):
            ax.stairs(
                table[high], edges, baseline=table[low], fill=True, color=BLUE, alpha=alpha, label=f"model {name}"
            )
        ax.plot(
            edges[:-1] + np.diff(edges) / 2,
            table["observed"],
            "o",
            color=ink(),
            markersize=3,
            label="data",
            clip_on=False,
        )
        ax.set(xlabel=label, ylabel="clusters")
        ax.set_ylim(bottom=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=3, **LEGEND)
    cells = found["cell"]
    ages = _edges(cells, "log_age")
    masses = _edges(cells, "log_mass")
    excess = cells["excess"].to_numpy()
    mesh = axes[2].pcolormesh(ages, masses, excess.reshape(len(ages) - 1, -1).T, vmin=-4, vmax=4, cmap=DIVERGING)
    axes[2].set(xlabel=AGE, ylabel=MASS)
    draw_limit(axes[2], result.sample, result.best_fit)
    figure.colorbar(mesh, ax=axes[2], label=r"excess of the data [$\sigma$]", extend="both", pad=0.03)
    return figure


def plot_bursts(result: Result, *, ax: Axes | None = None) -> Axes:
    """The factor on the rate in each bin of age, with its 68% interval, over the fitted scatter.

    Args:
        result: a fit with bursts to one sample, or one group of such a fit.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    factors, scatter = burst_factors(result), float(np.median(result.draws.get("burst_scatter", 0)))
    ax = panel(ax, xlabel=AGE, ylabel="factor on the formation rate")
    ax.axhspan(max(1 - scatter, 0), 1 + scatter, color=BLUE, alpha=0.2, linewidth=0, label="fitted scatter")
    ax.axhline(1, color=BLUE, linewidth=0.8)
    errors = factors["median"] - factors["p16"], factors["p84"] - factors["median"]
    ax.errorbar(factors.index.mid, factors["median"], errors, fmt="o", color=ink(), markersize=3, linewidth=0.8)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(loc="upper left", **LEGEND)
    return ax


def plot_synthetic(statistics: pd.DataFrame, *, figure: Figure | None = None) -> Figure:
    """The distributions from `synthetic_statistics`, with the real sample's values and the Q-values.

    Args:
        statistics: the table from `synthetic_statistics`.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    figure, axes = grid_of(figure, len(_STATISTICS), columns=3, height=1.8)
    q = q_values(statistics)
    for ax, (key, label) in zip(axes, _STATISTICS.items(), strict=True):
        values = statistics[key]
        observed = statistics.attrs["observed"][key]
        ax.stairs(
            *np.histogram(values, 40, values.quantile([0.001, 0.99]).to_numpy()),
            fill=True,
            color=BLUE,
            label="synthetic",
        )
        ax.axvline(observed, color=RED, label="data")
        ax.set(xlabel=label, yticks=[])
        if key in q:
            ax.set_title(f"$Q$ = {q[key]:.3f}", fontsize=10, pad=3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.84, 0.3), **LEGEND)
    return figure


def plot_age_shift(distances: pd.Series, *, ax: Axes | None = None) -> Axes:
    """The divergence D against the shift of the model's ages, in dex.

    Args:
        distances: from `age_shift`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    ax = panel(ax, xlabel=r"shift of the model in $\log t$ [dex]", ylabel="$D$")
    ax.plot(distances, "o-", color=BLUE, markersize=3)
    ax.set_ylim(bottom=0)
    return ax
