"""The catalogue alone."""

from matplotlib.axes import Axes

from jaxcamf.analysis.clusters import mass_error_residuals
from jaxcamf.analysis.maps import observed_maps
from jaxcamf.model.special import LN10
from jaxcamf.report.figures.canvas import AGE, BLUE, LEGEND, MASS, RED, draw_density, draw_limit, panel, per
from jaxcamf.report.figures.settings import ink
from jaxcamf.survey.sample import Sample

_MOST_POINTS = 5000
_LEAST_RANGE = 0.01
"""In dex. Equal errors leave only rounding, which must not fill the panel."""


def plot_camf(sample: Sample, *, smoothed: bool = True, linear_age: bool = False, ax: Axes | None = None) -> Axes:
    """The observed age-mass function, per kpc² or galaxy, with the limit of the selection.

    Args:
        sample: from `read_sample` or `simulate`.
        smoothed: whether each cluster is spread by its errors, or only binned.
        linear_age: whether the density is per Myr of age, or per dex.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    ax = panel(ax, xlabel=AGE, ylabel=MASS)
    values = observed_maps(sample)["smoothed" if smoothed else "binned"]
    if linear_age:
        values = values / (LN10 * 10 ** (values["log_age"] - 6))
    unit = r"Myr$^{-1}$ dex$^{-1}$" if linear_age else r"dex$^{-2}$"
    draw_density(ax, values, f"clusters [{per(sample)} {unit}]", decades=5.5 if linear_age else 3.5)
    draw_limit(ax, sample)
    return ax


def plot_mass_errors(sample: Sample, against: str = "log_age", *, ax: Axes | None = None) -> Axes:
    """Each cluster's mass error less the error model's, in dex.

    Args:
        sample: from `read_sample` or `simulate`.
        against: `"log_age"` or `"log_mass"`.
        ax: where to draw. Left out, a new figure is made.

    Returns:
        The axes.
    """
    table = mass_error_residuals(sample, against)
    table = table.iloc[:: len(table) // _MOST_POINTS + 1]
    ax = panel(ax, xlabel=AGE if against == "log_age" else MASS, ylabel=r"$\delta\log m$ $-$ error model [dex]")
    ax.plot(table["residual"], ".", color="0.65", markersize=2.5, rasterized=True)
    ax.axhline(0, color=ink(), linewidth=0.6)
    ax.plot(table["running_mean"], color=BLUE, label="running mean")
    ax.plot(table["running_median"], "--", color=RED, label="running median")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -_LEAST_RANGE), max(high, _LEAST_RANGE))
    ax.legend(loc="upper right", **LEGEND | {"frameon": True})
    return ax
