"""What the figures in the plane of age and mass share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import AbstractPathEffect, withStroke

from jaxcamf.parameters import Params
from jaxcamf.report.figures.canvas import LEGEND, PURPLE
from jaxcamf.survey.sample import Sample

OUTLINED: list[AbstractPathEffect] = [withStroke(linewidth=2.2, foreground="w")]


def draw_limit(ax: Axes, sample: Sample, params: Params | None = None) -> None:
    """The mass at which half the clusters are found, unless that is the window's edge. `params` has any fitted one."""
    window = sample.survey.window
    log_age = np.linspace(*window.age, 200)
    selection = sample.selection
    least = selection.at({**selection.nominal, **(params or {})}).least_mass(log_age)
    if least is None or np.all(least <= window.mass[0] + 1e-6):
        return
    label = "limit" if sample.mass_limit is None else "median limit"
    inside = np.ma.masked_outside(least, *window.mass)
    (line,) = ax.plot(log_age, inside, "--", color=PURPLE, label=label, path_effects=OUTLINED)
    ax.legend(handles=[line], loc="lower right", **LEGEND | {"frameon": True})
