"""The catalogue alone."""

from matplotlib.axes import Axes

from jaxcamf.analysis.clusters import mass_error_residuals
from jaxcamf.analysis.maps import observed_maps
from jaxcamf.model.special import LN10
from jaxcamf.report.figures.canvas import AGE, BLUE, LEGEND, MASS, RED, draw_density, panel, per
from jaxcamf.survey.sample import Sample

_MOST_POINTS = 5000


def plot_camf(sample: Sample, *, smoothed: bool = True, linear_age: bool = False, ax: Axes | None = None) -> Axes:
    """The observed CAMF: binned, or smoothed by each cluster's errors; per dex of age, or per Myr."""
    ax, values = (panel(ax, xlabel=AGE, ylabel=MASS), observed_maps(sample)["smoothed" if smoothed else "binned"])
    if linear_age:
        values = values / (LN10 * 10 ** (values["log_age"] - 6))
    unit = r"Myr$^{-1}$ dex$^{-1}$" if linear_age else r"dex$^{-2}$"
    draw_density(ax, values, f"clusters [{per(sample)} {unit}]", decades=5.5 if linear_age else 3.5)
    return ax


def plot_mass_errors(sample: Sample, against: str = "log_age", *, ax: Axes | None = None) -> Axes:
    """Each cluster's mass error less the error model's, against `log_age` or `log_mass`."""
    table = mass_error_residuals(sample, against)
    # Equal errors leave only rounding, which would fill the panel.
    table = table.iloc[:: len(table) // _MOST_POINTS + 1].round(9)
    ax = panel(ax, xlabel=AGE if against == "log_age" else MASS, ylabel=r"$\delta\log m$ $-$ error model [dex]")
    ax.plot(table["residual"], ".", color="0.65", markersize=2.5, rasterized=True)
    ax.axhline(0, color="k", linewidth=0.6)
    ax.plot(table["running_mean"], color=BLUE, label="running mean")
    ax.plot(table["running_median"], "--", color=RED, label="running median")
    ax.legend(loc="upper right", **LEGEND | {"frameon": True})
    return ax
