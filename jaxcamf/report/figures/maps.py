"""The model in the plane of age and mass."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from jaxcamf.analysis.curves import credible_bands, mass_tracks
from jaxcamf.analysis.information import component_effects
from jaxcamf.analysis.maps import camf_maps
from jaxcamf.analysis.point import Point, as_point
from jaxcamf.report.figures import canvas
from jaxcamf.report.figures.canvas import AGE, MASS, OUTLINED, draw_density, draw_limit, panel, per
from jaxcamf.report.figures.settings import without_tex
from jaxcamf.result.result import Result

_VEIL = 0.8
"""How much of the colour is hidden where a difference is within counting noise."""


def plot_model_camf(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The model's CAMF before errors, with the tracks of clusters born half a dex apart in mass.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    window = fit.sample.survey.window
    ax = panel(ax, xlabel=AGE, ylabel=MASS, xlim=window.age, ylim=window.mass)
    draw_density(ax, camf_maps(fit)["model"], rf"model [{per(fit.sample)} dex$^{{-2}}$]")
    tracks = mass_tracks(fit, np.arange(np.ceil(2 * window.mass[0]) / 2, window.mass[1] + 2, 0.5))
    ax.plot(tracks.clip(lower=window.mass[0] - 1), color="k", linewidth=0.7, path_effects=OUTLINED)
    draw_limit(ax, fit.sample, as_point(fit).params)
    return ax


def plot_model_and_data(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The smoothed model in colour, under contours of the smoothed data half a dex apart.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    ax = panel(ax, xlabel=AGE, ylabel=MASS)
    maps = camf_maps(fit)
    data = maps["smoothed"]
    label = rf"smoothed model [{per(fit.sample)} dex$^{{-2}}$]"
    draw_density(ax, maps["smoothed_model"], label, peak=float(max(data.max(), maps["smoothed_model"].max())))
    levels = 10 ** (np.floor(2 * np.log10(float(data.max()))) / 2 - np.arange(6)[::-1] / 2)
    contours = ax.contour(data["log_age"], data["log_mass"], data.T, levels, colors="k", linewidths=0.7)
    contours.set_path_effects(OUTLINED)
    with without_tex():
        for text in ax.clabel(contours, levels[1::2], fmt="{:.3g}".format, fontsize=8):
            text.set_path_effects(OUTLINED)
    draw_limit(ax, fit.sample, as_point(fit).params)
    return ax


def _outline(ax: Axes, marked: np.ndarray, ages: np.ndarray, masses: np.ndarray) -> None:
    """A line along each edge between a marked bin and one that is not."""
    padded = np.pad(marked, 1)
    upright = [
        [(ages[i], masses[j]), (ages[i], masses[j + 1])] for i, j in np.argwhere(np.diff(padded[:, 1:-1], axis=0))
    ]
    level = [[(ages[i], masses[j]), (ages[i + 1], masses[j])] for i, j in np.argwhere(np.diff(padded[1:-1], axis=1))]
    ax.add_collection(LineCollection(upright + level, colors="k", linewidths=0.7), autolim=False)


def plot_log_ratio(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """log10 of the smoothed data over the smoothed model. Grey is where both have under 0.1% of the peak.

    Bins are pale where the data lie within the range that holds 99% of the model's own catalogues, and outlined if not.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    ax = panel(ax, xlabel=AGE, ylabel=MASS, facecolor="0.8")
    maps = camf_maps(fit)
    larger = np.maximum(maps["smoothed"], maps["smoothed_model"])
    ratio = maps["log_ratio"].clip(-9, 9).where(larger > 1e-3 * larger.max())
    mesh = ax.pcolormesh(
        maps["log_age"], maps["log_mass"], ratio.T, vmin=-1, vmax=1, cmap=canvas.DIVERGING, rasterized=True
    )
    shown = ratio.notnull()
    beyond_chance = shown & ((maps["smoothed"] < maps["chance_low"]) | (maps["smoothed"] > maps["chance_high"]))
    veiled = shown.where(shown & ~beyond_chance).astype(float)
    white = ListedColormap(["w"])
    ax.pcolormesh(maps["log_age"], maps["log_mass"], veiled.T, cmap=white, alpha=_VEIL, rasterized=True)
    _outline(ax, beyond_chance.to_numpy(), *fit.sample.survey.window.edges())
    draw_limit(ax, fit.sample, as_point(fit).params)
    ax.figure.colorbar(mesh, ax=ax, label="log(data / model)", extend="both", pad=0.02)
    return ax


def plot_initial_mass_camf(fit: Result | Point, *, ax: Axes | None = None) -> Axes:
    """The clusters at their inferred initial masses, with the line at which clusters dissolve.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    values = camf_maps(fit)["by_initial_mass"]
    masses = values["log_initial_mass"]
    ax = panel(ax, xlabel=AGE, ylabel=canvas.INITIAL_MASS, xlim=fit.sample.survey.window.age, ylim=masses[[0, -1]])
    draw_density(ax, values, rf"clusters [{per(fit.sample)} dex$^{{-2}}$]")
    lifetime = credible_bands(as_point(fit))["lifetime"]["median"]
    if np.isfinite(lifetime).any():
        ax.plot(np.log10(lifetime) + 6, lifetime.index, color=canvas.RED, label="lifetime", path_effects=OUTLINED)
        ax.legend(loc="lower right", **canvas.LEGEND)
    return ax


def plot_component_effects(result: Result, *, figure: Figure | None = None) -> Figure:
    """What one deviation along each principal component does to the CAMF.

    Args:
        result: a fit to one sample, or one group of a fit.
        figure: an empty figure to draw in. Left out, a new one is made.

    Returns:
        The figure.
    """
    effects = component_effects(result)
    figure, axes = canvas.grid_of(figure, len(effects), margins=canvas.Margins(0.6, 0.55, 0.05, 0.25, 0.35, 0.5))
    most = float(np.nanpercentile(np.abs(effects), 97))
    for ax, effect in zip(axes, effects, strict=True):
        mesh = ax.pcolormesh(
            effect["log_age"],
            effect["log_mass"],
            effect.T,
            vmin=-most,
            vmax=most,
            cmap=canvas.DIVERGING,
            rasterized=True,
        )
        ax.set_facecolor("0.8")
        ax.set_title(f"component {int(effect['component'])}", fontsize=9, pad=3, y=1)
        ax.locator_params(nbins=3, integer=True)
    figure.supxlabel(AGE, fontsize=10)
    figure.supylabel(MASS, fontsize=10)
    figure.colorbar(mesh, ax=axes, label=r"$\Delta\log$ CAMF", extend="both", pad=0.02)
    return figure
