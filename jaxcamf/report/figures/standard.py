"""The mass function and the age function of a catalogue as it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxcamf.checks.expected import Counts
from jaxcamf.report.figures.canvas import AGE, BLUE, COLUMN, GREEN, LEGEND, MASS, ORANGE, PURPLE, RED, panel, sheet
from jaxcamf.result.result import Result
from jaxcamf.studies.standard import AgeFunction, MassFunction
from jaxcamf.studies.standard.counts import binned_counts, number_above, window_masses
from jaxcamf.studies.standard.forms import AGE_FORMS, MASS_FORMS
from jaxcamf.survey.window import centres

_BIN = 0.25
"""In dex."""
_STYLES = ((BLUE, "-"), (RED, "--"), (GREEN, "-."), (ORANGE, ":"), (PURPLE, (0, (5, 1, 1, 1, 1, 1))))
_LOWER_PANEL = 1.9
"""In inches."""
Models = dict[str, list[Counts]]
"""Each model's counts, by its label."""


def _styled(models: Models) -> Iterator[tuple[list[Counts], dict[str, Any]]]:
    for (label, counts), (colour, dashes) in zip(models.items(), _STYLES, strict=False):
        yield counts, {"label": label, "color": colour, "linestyle": dashes}


def _band(ax: Axes, x: np.ndarray, by_draw: np.ndarray, style: dict[str, Any]) -> None:
    low, median, high = np.percentile(by_draw, [16, 50, 84], axis=0)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
    ax.plot(x, median, **style)


def _histogram(ax: Axes, edges: np.ndarray, seen: np.ndarray, widths: np.ndarray) -> None:
    """Counts over `widths`, with Poisson errors. An empty bin has no place on a logarithmic axis."""
    filled = seen > 0
    ax.errorbar(
        centres(edges)[filled],
        (seen / widths)[filled],
        (np.sqrt(seen) / widths)[filled],
        (np.diff(edges) / 2)[filled],
        fmt="o",
        color="k",
        markersize=3,
        linewidth=0.8,
        label="catalogue",
    )


def _cumulative(masses: np.ndarray, models: Models, ax: Axes | None) -> Axes:
    grid = np.linspace(masses[0], masses[-1] + 0.4, 200)
    ax = panel(ax, xlabel=MASS, ylabel="$N(>m)$", yscale="log", xlim=grid[[0, -1]], ylim=(0.3, 2 * len(masses)))
    for counts, style in _styled(models):
        _band(ax, grid, number_above(counts, grid), style)
    above = np.append(np.arange(len(masses), 0, -1), 0.01)
    ax.step(np.append(masses, masses[-1]), above, color="k", linewidth=1, label="catalogue")
    ax.legend(loc="lower left", **LEGEND)
    return ax


def _per_dex(masses: np.ndarray, models: Models, ax: Axes) -> None:
    counts = next(iter(models.values()))
    # Bins that end where the model's own do split no rounded mass between two.
    fine = min((group.mass_edges for group in counts), key=lambda edges: edges[0])
    first = max(int(np.searchsorted(fine, masses[0], side="right")) - 1, 0)
    edges = np.unique(np.append(fine[first::2], fine[-1]))
    widths = np.diff(edges)
    seen = np.histogram(np.clip(masses + 1e-6, edges[0], edges[-1]), edges)[0]
    limits = 0.3 / widths[0], 3 * np.max(seen / widths)
    panel(ax, xlabel=MASS, ylabel=r"$\mathrm{d}N/\mathrm{d}\log m$", yscale="log", ylim=limits)
    for counts, style in _styled(models):
        _band(ax, centres(edges), -np.diff(number_above(counts, edges)) / widths, style)
    _histogram(ax, edges, seen, widths)


def _local_slope(slope: dict[str, list[float]], ax: Axes) -> None:
    panel(ax, xlabel=MASS, ylabel=r"$\mathrm{d}\ln(\mathrm{d}N/\mathrm{d}m)\,/\,\mathrm{d}\ln m$")
    # The spline is the most flexible form, and so has the first style.
    colour = _STYLES[0][0]
    for low, high, alpha, label in (("p2.5", "p97.5", 0.15, "95%"), ("p16", "p84", 0.35, "68%")):
        ax.fill_between(slope["log_mass"], slope[low], slope[high], color=colour, alpha=alpha, lw=0, label=label)
    ax.plot(slope["log_mass"], slope["median"], color=colour, label="the spline's slope")
    ax.legend(loc="lower left", reverse=True, **LEGEND)


def plot_mass_function_fit(found: MassFunction, *, ax: Axes | None = None) -> Axes:
    """The number of clusters above each mass, and what each form predicts after errors and selection.

    Args:
        found: from `mass_function`.
        ax: where to draw. Left out, a new figure is made. With forms beyond the usual two it has a second panel, of
            clusters per dex, and with a spline a third, of its local slope.

    Returns:
        The axes of the numbers above each mass.
    """
    masses = window_masses(found.preferred.sample)
    models = {MASS_FORMS[key].noun: found.counts[key] for key in reversed(found.fits)}
    if ax is not None or not found.others:
        return _cumulative(masses, models, ax)
    lower_panels = 1 if found.local_slope is None else 2
    heights = [COLUMN[1] - 0.5] + [_LOWER_PANEL] * lower_panels
    figure = sheet(None, COLUMN[0], sum(heights) + 0.5)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _cumulative(masses, models, axes[0])
    _per_dex(masses, models, axes[1])
    if found.local_slope is not None:
        _local_slope(found.local_slope, axes[2])
    for each in axes:
        each.label_outer()
    return axes[0]


def plot_masses(result: Result, *, ax: Axes | None = None) -> Axes:
    """The number of clusters above each mass, all groups together, and what the fit predicts.

    Args:
        result: any fit.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    return _cumulative(window_masses(result.sample), {"model": binned_counts(result)}, ax)


def _in_age_bins(edges: np.ndarray, counts: Counts, by_age: np.ndarray) -> np.ndarray:
    younger = np.interp(edges, counts.age_edges, np.append(0, np.cumsum(by_age)))
    return np.diff(younger)


def _age_edges(counts: list[Counts]) -> np.ndarray:
    """Some of the model's own edges, so that no cell of an age grid is split."""
    fine = max((group.age_edges for group in counts), key=np.ptp)
    even = np.linspace(fine[0], fine[-1], max(round(np.ptp(fine) / _BIN), 4) + 1)
    return fine[np.unique(np.abs(even[:, None] - fine).argmin(axis=1))]


def plot_age_function_fit(found: AgeFunction, *, ax: Axes | None = None) -> Axes:
    """Catalogued clusters per Myr of age, and what each form predicts after errors and selection.

    Args:
        found: from `age_function`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    models = {AGE_FORMS[key].noun: binned_counts(result, smooth=True) for key, result in found.forms.items()}
    catalogue = next(iter(models.values()))
    edges = _age_edges(catalogue)
    span = np.diff(10 ** (edges - 6))
    ax = panel(ax, xlabel=AGE, ylabel=r"$\mathrm{d}N/\mathrm{d}t$ [Myr$^{-1}$]", yscale="log", xlim=edges[[0, -1]])
    for counts, style in _styled(models):
        expected = [[_in_age_bins(edges, group, draw) for draw in group.expected.sum(axis=2)] for group in counts]
        _band(ax, centres(edges), np.sum(expected, axis=0) / span, style)
    seen = np.sum([_in_age_bins(edges, group, group.observed.sum(axis=1)) for group in catalogue], axis=0)
    _histogram(ax, edges, seen, span)
    # A taper falls without end where there are no clusters, which would squeeze the rest.
    least = np.min((seen / span)[seen > 0])
    ax.set_ylim(bottom=np.clip(ax.get_ylim()[0], least / 30, least / 2))
    ax.legend(loc="best", **LEGEND)
    return ax
