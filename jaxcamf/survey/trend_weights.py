"""Weights that keep the selection from imprinting a false trend on the errors.

Wide errors are over-represented wherever few clusters truly lie: below a limit on true values, beyond a cutoff, and
on any steep mass function, the more so where all errors are wide.
Among catalogued clusters the errors c then follow p(c) f(x | c), where f is the density of the measured mass x. A
weight of f(x | typical c) / f(x | c) undoes that. f comes from a rough fit to the masses alone.
"""

import numpy as np
from scipy.special import ndtr

from jaxcamf.survey.sample import Sample
from jaxcamf.survey.trend import Trend

_STEP = 0.04
_BELOW = 3.0
"""In dex: how far below the lightest cluster true masses are followed."""
_MOST_FITTED = 1000
_CHUNK = 8192
_HEAVIEST_WEIGHT = 5.0
_SLOPES = np.arange(-2.4, 0.61, 0.15)
"""Of dN/dμ."""
_BENDS = np.array([0.0, 0.15, 0.4])
_CUTOFFS = np.array([-1.5, -1.2, -0.9, -0.7, -0.5, -0.3, 0.0, 0.4, 3.0])
"""In dex, from the mass that 1% of the clusters exceed."""


class _Masses:
    """Each cluster's measured mass, and the least at which it counts, against a lattice of true masses."""

    def __init__(self, sample: Sample, trend: Trend | None) -> None:
        self.sample = sample
        self.trend = trend
        self.selection = sample.selection.at({})
        self.true = np.arange(sample.log_mass.min() - _BELOW, sample.log_mass.max() + 1, _STEP)
        self.least = np.full(len(sample), sample.survey.window.mass[0])
        if (limit := self.selection.least_mass(sample.log_age, sample.mass_limit)) is not None:
            self.least = np.maximum(self.least, limit)
        typical = 1.0 if trend is None else trend(sample.log_age, sample.log_mass)
        self.ratios = sample.log_mass_error / typical

    def _widths(self, rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        widths = ratios[:, None]
        if self.trend is not None:
            widths = self.trend.width(widths, self.sample.log_age[rows, None], self.true)
        return np.maximum(widths, 0.7 * _STEP)

    def _found(self, rows: np.ndarray) -> np.ndarray:
        own = None if self.sample.mass_limit is None else self.sample.mass_limit[rows, None]
        return self.selection.true_share(self.sample.log_age[rows, None], self.true, _STEP, own)

    def density(self, rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """By cluster and true mass: the density of its measured mass, had its errors those `ratios` to the trend."""
        widths = self._widths(rows, ratios)
        score = (self.sample.log_mass[rows, None] - self.true) / widths
        return np.exp(-0.5 * np.minimum(score**2, 400)) / widths * self._found(rows)

    def counted(self, rows: np.ndarray) -> np.ndarray:
        """Likewise, the chance of a measured mass that counts."""
        widths = self._widths(rows, self.ratios[rows])
        above_least = ndtr((self.true - self.least[rows, None]) / widths)
        above_greatest = ndtr((self.true - self.sample.survey.window.mass[1]) / widths)
        return (above_least - above_greatest) * self._found(rows)

    def rough_function(self, rows: np.ndarray) -> np.ndarray:
        """At the true masses, the best of some Schechter functions, which may also turn over."""
        rows = rows[:: -(-len(rows) // _MOST_FITTED)]
        above = self.true - np.quantile(self.sample.log_mass[rows], 0.99)
        slopes = 10 ** np.outer(_SLOPES, above)
        cutoffs = np.exp(-(10 ** (above - _CUTOFFS[:, None])))
        bends = 10 ** -np.outer(_BENDS, above**2)
        forms = (slopes[:, None, None] * cutoffs[:, None] * bends).reshape(-1, len(above))
        forms[forms < 1e-100] = 0
        density = self.density(rows, self.ratios[rows])
        counted = self.counted(rows)
        scores = np.log(density @ forms.T + 1e-250) - np.log(counted @ forms.T + 1e-200)
        # An area that grows with the measured mass is no part of the true function.
        area = self.selection.coverage.of_clusters(self.sample.columns_at(rows))
        return forms[np.argmax(1 / np.maximum(area, np.quantile(area, 0.1)) @ scores)]


def regression_weights(sample: Sample, mass_trend: Trend | None) -> np.ndarray:
    """By cluster, given the trend in the mass errors as far as it is known. Those below the limit get none."""
    masses = _Masses(sample, mass_trend)
    counts = sample.log_mass >= masses.least - 1e-6
    if counts.mean() < 0.2 or np.ptp(sample.log_mass_error) == 0:
        return np.ones(len(sample))
    rows = np.flatnonzero(counts)
    function = masses.rough_function(rows)
    typical = np.median(masses.ratios[rows])
    weights = np.zeros(len(sample))
    for some in np.array_split(rows, -(-len(rows) // _CHUNK)):
        with_typical = masses.density(some, np.full(len(some), typical)) @ function
        with_own = masses.density(some, masses.ratios[some]) @ function
        weights[some] = np.clip((with_typical + 1e-250) / (with_own + 1e-250), 1e-6, _HEAVIEST_WEIGHT)
    return weights
