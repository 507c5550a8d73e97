"""The mass function and the age function of a catalogue as it is."""

import numpy as np
from matplotlib.axes import Axes

from jaxcamf.checks.expected import Counts
from jaxcamf.report.figures.canvas import AGE, BLUE, LEGEND, MASS, RED, panel
from jaxcamf.result.result import Result
from jaxcamf.studies.standard import AgeFunction, MassFunction, binned_counts, number_above, window_masses
from jaxcamf.survey.survey import centres

_AGE_BIN = 0.25


def _cumulative(masses: np.ndarray, models: dict[str, list[Counts]], ax: Axes | None) -> Axes:
    grid = np.linspace(masses[0], masses[-1] + 0.4, 200)
    ax = panel(ax, xlabel=MASS, ylabel="$N(>m)$", yscale="log", xlim=grid[[0, -1]], ylim=(0.3, 2 * len(masses)))
    for (label, counts), colour, style in zip(models.items(), (BLUE, RED), ("-", "--"), strict=False):
        low, median, high = np.percentile(number_above(counts, grid), [16, 50, 84], axis=0)
        ax.fill_between(grid, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.plot(grid, median, style, color=colour, label=label)
    above = np.append(np.arange(len(masses), 0, -1), 0.01)
    ax.step(np.append(masses, masses[-1]), above, color="k", linewidth=1, label="catalogue")
    ax.legend(loc="upper right", **LEGEND)
    return ax


def plot_mass_function_fit(found: MassFunction, *, ax: Axes | None = None) -> Axes:
    """The number of clusters above each mass, and what each form predicts after errors and selection."""
    models = {"Schechter function": found.counts["schechter"], "power law": found.counts["power_law"]}
    return _cumulative(window_masses(found.power_law.sample), models, ax)


def plot_masses(result: Result, *, ax: Axes | None = None) -> Axes:
    """The number of clusters above each mass, all groups together, and what the fit predicts."""
    return _cumulative(window_masses(result.sample), {"model": binned_counts(result)}, ax)


def _younger_than(edges: np.ndarray, counts: Counts, by_age: np.ndarray) -> np.ndarray:
    return np.interp(edges, counts.age_edges, np.append(0, np.cumsum(by_age)))


def plot_age_function_fit(found: AgeFunction, *, ax: Axes | None = None) -> Axes:
    """Catalogued clusters per Myr of age, and what the power law predicts after errors and selection."""
    counts = binned_counts(found.result, smooth=True)
    fine = max((own.age_edges for own in counts), key=np.ptp)
    even = np.linspace(fine[0], fine[-1], max(round(np.ptp(fine) / _AGE_BIN), 4) + 1)
    edges = fine[np.unique(np.abs(even[:, None] - fine).argmin(axis=1))]
    seen = np.diff(sum(_younger_than(edges, own, own.observed.sum(axis=1)) for own in counts))
    expected = np.diff(
        sum(np.array([_younger_than(edges, own, x) for x in own.expected.sum(axis=2)]) for own in counts)
    )
    span, ages = np.diff(10 ** (edges - 6)), centres(edges)
    ax = panel(ax, xlabel=AGE, ylabel=r"$\mathrm{d}N/\mathrm{d}t$ [Myr$^{-1}$]", yscale="log", xlim=edges[[0, -1]])
    low, median, high = np.percentile(expected / span, [16, 50, 84], axis=0)
    ax.fill_between(ages, low, high, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(ages, median, color=BLUE, label="power law")
    age, rate, error, half = (x[seen > 0] for x in (ages, seen / span, np.sqrt(seen) / span, np.diff(edges) / 2))
    ax.errorbar(age, rate, error, half, fmt="o", color="k", markersize=3, linewidth=0.8, label="catalogue")
    ax.legend(loc="upper right", **LEGEND)
    return ax
