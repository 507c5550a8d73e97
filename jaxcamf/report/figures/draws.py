"""The draws themselves: the model's parameters and β."""

import logging
import warnings
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcamf.analysis.information import principal_components
from jaxcamf.report.figures.canvas import BLUE, CYCLE, LEGEND, PAGE, RED, grid_of, panel, sheet, symbol
from jaxcamf.result.result import Result

_TRACED = 400


def _shown(result: Result) -> dict[str, tuple[str, np.ndarray, float | None]]:
    """Label, draws and truth. β spans decades, so it is shown as its logarithm."""
    truth = result.sample.provenance.truth or {}
    names = [name for name in result.names if not name.startswith("area_") or name in result.model_names]
    shown = {name: (symbol(result, name), result.draws[name], truth.get(name)) for name in names}
    log_truth = np.log10(truth["beta"]) if "beta" in truth else None
    return shown | {"beta": (f"log {symbol(result, 'beta')}", np.log10(result.draws["beta"]), log_truth)}


def plot_corner(result: Result, *, figure: Figure | None = None) -> Figure:
    """Marginals and pairs, with contours around 68% and 95% of the draws; a synthetic sample's truth in red."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import corner

    labels, draws, truths = zip(*_shown(result).values(), strict=True)
    side = min(1.2 * PAGE, 1.3 * len(labels) + 1.2)
    figure = sheet(figure, side, side, layout=None)
    values = np.stack([x.ravel() for x in draws], axis=1)
    limits = [
        (np.nanmin([low, truth or low]), np.nanmax([high + 1e-9, truth or high]))
        for low, high, truth in zip(*np.percentile(values, [0.1, 99.9], axis=0), truths, strict=True)
    ]
    # corner logs a complaint for every pair whose contours coincide.
    logging.disable(logging.WARNING)
    try:
        corner.corner(
            values,
            24,
            fig=figure,
            range=limits,
            labels=[x.replace(" [", "\n[") for x in labels],
            truths=truths,
            color=BLUE,
            truth_color=RED,
            levels=(0.68, 0.95),
            smooth=1.0,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            max_n_ticks=3,
            contour_kwargs={"linewidths": 0.5},
        )
    finally:
        logging.disable(logging.NOTSET)
    margin = 1.05 / figure.get_figwidth()
    figure.subplots_adjust(margin, margin, 0.99, 0.99, 0.06, 0.06)
    offset = -0.5 * len(labels) / (figure.get_figwidth() * (1 - margin))
    for ax in figure.axes:
        ax.tick_params(labelsize=8.5, length=2, pad=1)
        ax.xaxis.set_label_coords(0.5, offset)
        ax.yaxis.set_label_coords(offset, 0.5)
        for line in ax.lines:
            line.set(linewidth=0.7, markersize=2)
    return figure


def plot_trace(result: Result, *, figure: Figure | None = None) -> Figure:
    """Up to four chains of each parameter, thinned."""
    shown = _shown(result)
    figure, axes = grid_of(figure, len(shown), columns=3, height=1.3)
    for ax, (label, draws, _) in zip(axes, shown.values(), strict=True):
        steps = np.arange(0, draws.shape[1], draws.shape[1] // _TRACED + 1)
        for chain, colour in zip(draws, CYCLE[:4], strict=False):
            ax.plot(steps, chain[steps], color=colour, linewidth=0.4, alpha=0.8)
        ax.set_title(label, fontsize=10, pad=3)
    figure.supxlabel("draw", fontsize=10)
    return figure


def plot_prior_posterior(result: Result, *, figure: Figure | None = None) -> Figure:
    """Each marginal of the posterior, filled, over that of the prior with its joint constraints."""
    shown, before = (_shown(result), dict(zip(result.names, result.posterior.draw_prior(20_000).T, strict=True)))
    del shown["beta"]
    figure, axes = grid_of(figure, len(shown), height=1.45)
    for ax, (name, (label, draws, truth)) in zip(axes, shown.items(), strict=True):
        ax.stairs(*np.histogram(before[name], 30, density=True), color="k", label="prior")
        ax.stairs(*np.histogram(draws, 25, density=True), fill=True, color=BLUE, alpha=0.7, label="posterior")
        if truth is not None:
            ax.axvline(truth, color=RED, linewidth=1, label="truth")
        ax.set(xlabel=label, yticks=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, **LEGEND)
    return figure


def plot_eigenvalues(results: Result | Mapping[str, Result], *, ax: Axes | None = None) -> Axes:
    """The spectrum of the posterior's correlation matrix, for one fit or several by name."""
    ax = panel(ax, xlabel="principal component", ylabel=r"$\sqrt{\lambda}$")
    named = results if isinstance(results, Mapping) else {"": results}
    for i, (name, result) in enumerate(named.items()):
        lengths = principal_components(result)["sqrt_eigenvalue"]
        ax.plot(lengths, marker="osD^v*"[i % 6], markersize=4, color=CYCLE[i % 6], label=name.replace("$", r"\$"))
    ax.axhline(1, color="0.5", linestyle=":")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(named) > 1:
        ax.legend(**LEGEND)
    return ax
