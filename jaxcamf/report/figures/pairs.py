"""The corner plot, from plain arrays, so that another process can draw it."""

import logging
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxcamf.report.figures.canvas import BLUE, PAGE, RED, sheet


class Shown(NamedTuple):
    label: str
    draws: np.ndarray
    truth: float | None


def draw_pairs(shown: Sequence[Shown], figure: Figure | None = None) -> Figure:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import corner

    labels, draws, truths = zip(*shown, strict=True)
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
