"""The model's functions of one variable, with 68% and 95% bands, and the data's own version of each."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from jaxcamf.analysis.curves import credible_bands, mass_budget
from jaxcamf.analysis.point import Point, as_point
from jaxcamf.analysis.reconstruction import reconstructed_formation, reconstructed_initial_masses
from jaxcamf.report.figures.canvas import AGE, BLUE, GREEN, INITIAL_MASS, LEGEND, RED, panel, per
from jaxcamf.report.figures.settings import ink
from jaxcamf.result.result import Result

_MOST_DIVIDED = 3.5
"""Decades. Over more, minor ticks are a blur, and slow to draw."""


def _draw_band(ax: Axes, band: pd.DataFrame, label: str = "model") -> None:
    # An infinite lifetime is drawn off the top of the axes.
    band = band.clip(1e-100, 1e100)
    for low, high, alpha in (("p2.5", "p97.5", 0.15), ("p16", "p84", 0.3)):
        ax.fill_between(band.index, band[low], band[high], color=BLUE, alpha=alpha, linewidth=0)
    ax.plot(band["median"], color=BLUE, label=label)


def _draw_best_fit(ax: Axes, fit: Result | Point, curve: str, band: pd.DataFrame) -> None:
    """Reconstructed points assume the best fit, which can lie well off the median."""
    if isinstance(fit, Result):
        ax.plot(credible_bands(as_point(fit))[curve]["median"].loc[band.index], "--", color=RED, label="best fit")


def _draw_points(ax: Axes, values: pd.Series, errors: pd.Series, label: str) -> pd.Series:
    """Returns those that a logarithmic axis can show."""
    shown = values[values > 0]
    ax.errorbar(shown.index, shown, errors[shown.index], fmt="o", color=ink(), markersize=3, linewidth=0.8, label=label)
    return shown


def _draw_chance(ax: Axes, edges: np.ndarray, low: pd.Series, high: pd.Series) -> None:
    """The range that the points would fill if the model were right. Where it starts at 0 it runs off the axes."""
    known = high.to_numpy() > 0
    bottom, top = (np.repeat(np.where(known, x.clip(1e-100, 1e100), np.nan), 2) for x in (low, high))
    steps = np.repeat(edges, 2)[1:-1]
    ax.fill_between(steps, bottom, top, color="0.5", alpha=0.35, linewidth=0, label="95% by chance")


def _panel(ax: Axes | None, low: float, high: float, **settings: object) -> Axes:
    ax = panel(ax, yscale="log", ylim=(low, high), **settings)
    if high > low * 10**_MOST_DIVIDED:
        ax.yaxis.set_minor_locator(NullLocator())
    return ax


def plot_formation_rate(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The formation rate, that reconstructed from the clusters of each age, and its range if the best fit were true.

    Args:
        fit: a result of one sample, or a `Point`, which has no bands.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    band = credible_bands(fit)["formation_rate"]
    found = reconstructed_formation(fit)
    typical = found["rate"][found["rate"] > 0].median()
    low = min(band["p16"].median(), typical) / 10
    high = max(band["p84"].median(), typical) * 50
    ax = _panel(ax, low, high, xlabel=AGE, ylabel=rf"$\Psi$ [{per(fit.sample)} Myr$^{{-1}}$]")
    _draw_band(ax, band)
    _draw_best_fit(ax, fit, "formation_rate", band)
    _draw_chance(ax, fit.sample.survey.bin_edges()[0], found["rate_low"], found["rate_high"])
    _draw_points(ax, found["rate"], found["error"], "reconstructed")
    ax.legend(loc="upper left", ncols=2, **LEGEND)
    return ax


def plot_initial_mass_function(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The initial mass function, that reconstructed from the clusters, and its range if the best fit were true.

    Args:
        fit: a result of one sample, or a `Point`, which has no bands.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    found = reconstructed_initial_masses(fit)
    band = credible_bands(fit)["initial_mass_function"].loc[found.index[0] - 0.7 : found.index[-1] + 0.5]
    low = found["density"][found["density"] > 0].min() / 30
    high = max(band["p84"].max(), found["density"].max()) * 5
    ax = _panel(ax, low, high, xlabel=INITIAL_MASS, ylabel=r"$f(M)$ [M$_\odot^{-1}$]")
    _draw_band(ax, band)
    _draw_best_fit(ax, fit, "initial_mass_function", band)
    _draw_chance(ax, np.array(found.attrs["edges"]), found["density_low"], found["density_high"])
    _draw_points(ax, found["density"], np.hypot(found["error"], found["mass_error"]), "reconstructed")
    ax.legend(loc="upper right", **LEGEND)
    return ax


def plot_age_function(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """Surviving clusters per Myr of age: all of them, those that the sample could hold, and those that it does.

    Args:
        fit: a result of one sample, or a `Point`, which has no bands.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    band = credible_bands(fit)["age_function"]
    found = reconstructed_formation(fit)
    low = found["observed"][found["observed"] > 0].min() / 10
    high = max(band["p84"].max(), found["observed"].max()) * 3
    ax = _panel(ax, low, high, xlabel=AGE, ylabel=rf"$\eta$ [{per(fit.sample)} Myr$^{{-1}}$]")
    _draw_band(ax, band, "model, all masses")
    ax.plot(found["predicted"], "--", color=RED, label="best fit, in the window")
    _draw_chance(ax, fit.sample.survey.bin_edges()[0], found["observed_low"], found["observed_high"])
    _draw_points(ax, found["observed"], found["observed_error"], "observed")
    ax.legend(loc="best", **LEGEND)
    return ax


def plot_lifetimes(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """Lifetime against initial mass, beside two relations for the solar neighbourhood.

    Args:
        fit: a result of one sample, or a `Point`, which has no bands.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    band = credible_bands(fit)["lifetime"].loc[: max(6, fit.sample.survey.window.mass[1])]
    ax = _panel(ax, 1, 1e6, xlabel=INITIAL_MASS, ylabel=r"$t_\mathrm{Cl}$ [Myr]")
    _draw_band(ax, band, "model" if np.isfinite(band["median"]).any() else "model: no cluster dissolves by mass loss")
    scaled = 10 ** (band.index.to_numpy() - 4)
    ax.plot(band.index, 1700 * scaled**0.67, "--", color=RED, label="near the Sun: Lamers & Gieles (2006)")
    ax.plot(band.index, 1300 * scaled**0.62, ":", color=GREEN, label="near the Sun: Lamers et al. (2005)")
    ax.legend(loc="upper left", **LEGEND)
    return ax


def plot_mass_budget(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The share of all initial mass that is still in clusters.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    budget = mass_budget(fit)
    ax = panel(ax, xlabel=AGE, ylabel="share of the initial mass still bound", ylim=(0, 1.05))
    ax.plot(np.log10(budget.index) + 6, budget, color=BLUE)
    return ax
