"""The draws themselves: the model's parameters and β."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcamf.analysis.information import principal_components, prior_draws
from jaxcamf.errors import InputError
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Role
from jaxcamf.report.figures.canvas import BLUE, CYCLE, LEGEND, RED, Margins, grid_of, literal, panel, symbol
from jaxcamf.report.figures.pairs import Shown, draw_pairs
from jaxcamf.report.figures.settings import ink
from jaxcamf.result.result import Result

_TRACED = 400
_MOST_PAIRED = 16


def _with_role(result: Result, role: Role) -> set[str]:
    try:
        declared = result.posterior.engine.prior.declared
    except InputError:
        # The draws can be shown without a user's own component, though nothing is then known of the roles.
        return set()
    return {parameter.name for parameter in declared if parameter.role is role}


def _shown(result: Result) -> dict[str, Shown]:
    """Of several groups, what they share. β spans decades, so it is shown as its logarithm."""
    truth = result.sample.provenance.truth or {}
    names = [name for name in result.flat_draws if name in result.names]
    nuisances = _with_role(result, Role.NUISANCE)
    names = [name for name in names if base_name(name) not in nuisances] or names
    names = [name for name in names if base_name(name) == name] or names[:_MOST_PAIRED]
    shown = {name: Shown(symbol(result, name), result.flat_draws[name], truth.get(name)) for name in names}
    if "beta" not in result.flat_draws:
        return shown
    log_truth = np.log10(truth["beta"]) if "beta" in truth else None
    return shown | {"beta": Shown(f"log {symbol(result, 'beta')}", np.log10(result.draws["beta"]), log_truth)}


def paired(result: Result) -> list[Shown]:
    """What the corner plot shows: no parameter of outliers or a roll-off, and if there are too many no free curve."""
    shown = _shown(result)
    left_out = _with_role(result, Role.ALLOWANCE)
    if len(shown.keys() - left_out) > _MOST_PAIRED:
        left_out |= _with_role(result, Role.KNOT)
    kept = [x for name, x in shown.items() if base_name(name) not in left_out]
    return (kept or list(shown.values()))[:_MOST_PAIRED]


def plot_corner(result: Result, *, figure: Figure | None = None) -> Figure:
    """Marginals and pairs, with contours around 68% and 95% of the draws; a synthetic sample's truth in red.

    Args:
        result: any fit.
        figure: an empty figure, or an earlier corner plot to draw over. Left out, a new one is made.

    Returns:
        The figure.
    """
    return draw_pairs(paired(result), figure, square=True)


def plot_trace(result: Result, *, figure: Figure | None = None) -> Figure:
    """Up to four chains of each parameter, thinned.

    Args:
        result: any fit.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    shown = _shown(result)
    figure, axes = grid_of(figure, len(shown), columns=3, height=1.3, margins=Margins(0.6, 0.55, 0.2, 0.3, 0.6, 0.52))
    for ax, (label, draws, _) in zip(axes, shown.values(), strict=True):
        steps = np.arange(0, draws.shape[1], draws.shape[1] // _TRACED + 1)
        for chain, colour in zip(draws, CYCLE[:4], strict=False):
            ax.plot(steps, chain[steps], color=colour, linewidth=0.4, alpha=0.8)
        ax.set_title(label, fontsize=10, pad=3, y=1)
        ax.locator_params(nbins=3)
    figure.supxlabel("draw", fontsize=10)
    return figure


def plot_prior_posterior(result: Result, *, figure: Figure | None = None) -> Figure:
    """Each marginal of the posterior, filled, over that of the prior with its joint constraints.

    Args:
        result: any fit.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    shown = _shown(result)
    before = dict(zip(result.names, prior_draws(result).T, strict=True))
    shown.pop("beta", None)
    figure, axes = grid_of(figure, len(shown), height=1.45, margins=Margins(0.2, 0.55, 0.2, 0.35, 0.3, 0.62))
    for ax, (name, (label, draws, truth)) in zip(axes, shown.items(), strict=True):
        ax.stairs(*np.histogram(before[name], 30, density=True), color=ink(), label="prior")
        ax.stairs(*np.histogram(draws, 25, density=True), fill=True, color=BLUE, alpha=0.7, label="posterior")
        if truth is not None:
            ax.axvline(truth, color=RED, linewidth=1, label="truth")
        ax.set(xlabel=label, yticks=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, **LEGEND)
    return figure


def plot_eigenvalues(results: Result | Mapping[str, Result], *, ax: Axes | None = None) -> Axes:
    """The spectrum of the posterior's correlation matrix, for one fit or several by name.

    Args:
        results: a fit, or fits by the label that each is to have.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    ax = panel(ax, xlabel="principal component", ylabel=r"$\sqrt{\lambda}$")
    named = results if isinstance(results, Mapping) else {"": results}
    for i, (name, result) in enumerate(named.items()):
        lengths = principal_components(result)["sqrt_eigenvalue"]
        ax.plot(lengths, marker="osD^v*"[i % 6], markersize=4, color=CYCLE[i % 6], label=literal(name))
    ax.axhline(1, color="0.5", linestyle=":")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(named) > 1:
        ax.legend(**LEGEND)
    return ax
