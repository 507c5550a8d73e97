"""The scatter of the light, fitted to the clusters that were seen.

Each cluster counts as the density of its threshold over its chance of being seen, given its measured age and mass. So
no cut in age or mass biases the fit. The priors draw it towards the built-in fading curve, and towards a scatter that
is the same at all ages and masses. Groups share its shape.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcamf.survey.light import KNOTS, MassToLight
from jaxcamf.survey.light_scatter import LightScatter


class _Prior(NamedTuple):
    """Of one field: its mean, and the deviations of its level, of its change with age and of each group's level."""

    mean: float
    level: float
    with_age: float = 0.0
    of_group: float = 0.0


_PRIORS = {
    "centre": _Prior(0.0, 0.0, 0.15, 1.0),
    "log_dust": _Prior(math.log(0.12), 0.9, 0.6, 0.4),
    "log_width": _Prior(math.log(0.05), 1.0, 0.3, 0.2),
    "log_luck": _Prior(math.log(0.07), 1.0, 0.3),
    "log_most_luck": _Prior(math.log(0.3), 0.5),
    "dimming": _Prior(0.0, 1.5),
}
_AGE_SCALE = 0.7
"""In dex: that over which a field changes."""
_FADING_SLOPE = 0.3
_SLOPE_OF_GROUP = 0.03
"""In dex per dex. Another band fades at another rate, and so does another metallicity."""
_WIGGLE_SCALE = 0.12
_WIGGLES = ((7.2, 7.6), (0.08, 0.025))
"""By log age, in dex. Stellar models differ most while there are supergiants."""
_LOG_STRAY_DENSITY = math.log(1e-3)
"""Per dex, of thresholds that follow no rule, as when a magnitude is another object's."""
_LEAST_SEEN = 0.35
_NO_DUST = 1e-3
"""Where a smaller share would be seen with no dust, the clusters show only the bright tail, which is not Gaussian."""
_MOST_ROWS = 50_000
_ROUNDS = (6, 10, 300)
"""The most steps in each. The curvature far from the peak is a poor guide near it."""
_SETTLED = 1e-4
"""In ln of the posterior."""


class Seen(NamedTuple):
    """By cluster. `greatest` is the threshold past which it would have been missed, and `group` counts from 0."""

    log_age: np.ndarray
    log_mass: np.ndarray
    threshold: np.ndarray
    greatest: np.ndarray
    group: np.ndarray

    def at(self, rows: np.ndarray | slice) -> "Seen":
        return Seen(*(values[rows] for values in self))


def _smooth_curves(ages: np.ndarray, scale: float) -> np.ndarray:
    """By age and curve. With standard normal weights their sum is a Gaussian process of unit variance."""
    variances, curves = np.linalg.eigh(np.exp(-0.5 * ((ages[:, None] - ages) / scale) ** 2))
    matters = variances > 0.01 * variances.max()
    return curves[:, matters] * np.sqrt(variances[matters])


class _Design:
    """The fields at the knots, as linear functions of standard normal weights: the shared ones, then each group's."""

    def __init__(self, seen: Seen) -> None:
        # Beyond the clusters, all is level but the built-in curve.
        ages = np.clip(KNOTS, seen.log_age.min(), seen.log_age.max())
        from_middle = ages - np.median(seen.log_age)
        slow_curves = _smooth_curves(ages, _AGE_SCALE)
        wiggles = np.interp(ages, *_WIGGLES)[:, None] * _smooth_curves(ages, _WIGGLE_SCALE)
        shared = [(0, curve) for curve in (_FADING_SLOPE * from_middle, *wiggles.T)]
        own = [(0, _SLOPE_OF_GROUP * from_middle)]
        for field, name in enumerate(LightScatter._fields):
            prior = _PRIORS[name]
            curves = np.full(len(ages), prior.level), *(prior.with_age * slow_curves.T)
            shared += [(field, curve) for curve in curves if curve.any()]
            if prior.of_group:
                own.append((field, np.full(len(ages), prior.of_group)))
        self.field, self.curves = map(np.array, zip(*shared, *own, strict=True))
        self.shared = len(shared)
        self.own = len(own)
        self.groups = int(seen.group.max()) + 1
        self.size = self.shared + self.groups * self.own

        fading = MassToLight.built_in()
        offsets = seen.threshold - fading(seen.log_age)
        self.zero_points = np.array([np.quantile(offsets[seen.group == x], 0.3) for x in range(self.groups)])
        self.means = np.array([np.full(len(KNOTS), _PRIORS[name].mean) for name in LightScatter._fields])
        self.means[0] += fading(KNOTS)

    def places(self, group: np.ndarray) -> np.ndarray:
        """For each `group`, where the weights of its curves are among all."""
        of_group = np.arange(len(self.field)) >= self.shared
        return np.arange(len(self.field)) + self.own * group[..., None] * of_group

    def change(self, weights: np.ndarray, group: int) -> np.ndarray:
        """By field and knot, what those `weights` add to the means."""
        return self.by_field(weights[self.places(np.array(group)), None] * self.curves)

    def by_field(self, by_curve: np.ndarray) -> np.ndarray:
        """The sums over each field's curves, along the first axis."""
        return np.array([by_curve[self.field == field].sum(axis=0) for field in range(len(_PRIORS))])


class _Rows:
    """The design at some clusters."""

    def __init__(self, design: _Design, seen: Seen) -> None:
        self.design = design
        self.seen = seen
        self.places = design.places(seen.group)
        self.curves = np.transpose([np.interp(seen.log_age, KNOTS, curve) for curve in design.curves])
        self.means = np.array([np.interp(seen.log_age, KNOTS, mean) for mean in design.means])
        self.means[0] += design.zero_points[seen.group]

    def scatter(self, weights: np.ndarray) -> LightScatter:
        return LightScatter(*(self.means + self.design.by_field((self.curves * weights[self.places]).T)))

    def by_curve(self, by_field: np.ndarray) -> np.ndarray:
        """A gradient by field and cluster, as one by cluster and curve."""
        return by_field[self.design.field].T * self.curves

    def summed(self, by_curve: np.ndarray) -> np.ndarray:
        """Over the clusters, by weight."""
        return np.bincount(self.places.ravel(), by_curve.ravel(), self.design.size)

    def log_posterior(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """With the gradient of each cluster's term, by curve."""
        seen = self.seen
        scatter = self.scatter(weights)
        log_density, of_density = scatter.log_density(seen.threshold, seen.log_mass)
        log_share, of_share = scatter.log_share(seen.greatest, seen.log_mass)
        terms = np.logaddexp(log_density - log_share, _LOG_STRAY_DENSITY)
        follows_rule = np.exp(log_density - log_share - terms)
        return float(terms.sum() - weights @ weights / 2), self.by_curve(follows_rule * (of_density - of_share))

    def precision(self, scores: np.ndarray) -> np.ndarray:
        """Of the weights: the prior's, plus the information that the clusters' `scores` show."""
        precision = np.eye(self.design.size)
        for group in np.unique(self.seen.group):
            own = scores[self.seen.group == group]
            places = self.design.places(group)
            precision[np.ix_(places, places)] += own.T @ own
        return precision

    def climbed(self, weights: np.ndarray, most_steps: int) -> np.ndarray:
        """The weights nearer the peak, by BFGS from the curvature that the scores show at those given."""
        height, scores = self.log_posterior(weights)
        slope = self.summed(scores) - weights
        covariance = np.linalg.inv(self.precision(scores))
        for _ in range(most_steps):
            step = covariance @ slope
            if step @ slope < _SETTLED:
                break
            step /= max(1.0, np.abs(step).max())
            while not (tried := self.log_posterior(weights + step))[0] > height + 0.1 * step @ slope - 1e-9:
                step /= 2
            weights = weights + step
            height, scores = tried
            fall = slope - (self.summed(scores) - weights)
            slope = slope - fall
            if (bend := step @ fall) > 0:
                moved = covariance @ fall
                half = np.outer(step, (1 + fall @ moved / bend) * step / 2 - moved) / bend
                covariance += half + half.T
        return weights


@dataclass(frozen=True, eq=False)
class LightFit:
    """The peak of the posterior, and its curvature there."""

    design: _Design
    weights: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, seen: Seen) -> "LightFit":
        """Every group up to the last must have a cluster."""
        design = _Design(seen)
        rows = _Rows(design, seen.at(slice(None, None, math.ceil(len(seen.group) / _MOST_ROWS))))
        weights = np.zeros(design.size)
        for most_steps in _ROUNDS:
            weights = rows.climbed(weights, most_steps)
        clear = rows.scatter(weights).with_dust_up_to(_NO_DUST)
        rows = _Rows(design, rows.seen.at(clear.share(rows.seen.greatest, rows.seen.log_mass) > _LEAST_SEEN))
        weights = rows.climbed(weights, _ROUNDS[-1])
        return cls(design, weights, rows.precision(rows.log_posterior(weights)[1]))

    @cached_property
    def _covariance(self) -> np.ndarray:
        return np.linalg.inv(self.precision)

    def at_knots(self, group: int) -> LightScatter:
        """That of one group."""
        fields = self.design.means + self.design.change(self.weights, group)
        fields[0] += self.design.zero_points[group]
        return LightScatter(*fields)

    def errors(self, fitted: Seen, group: int) -> np.ndarray:
        """Three independent errors of one deviation each, by field and knot.

        They hold all the uncertainty in the number of the `fitted` clusters, in their mean log mass and in their mean
        log age. Any other error of the completeness moves neither a rate nor a slope, to first order.
        """
        rows = _Rows(self.design, fitted)
        changes = rows.by_curve(rows.scatter(self.weights).log_share(fitted.greatest, fitted.log_mass)[1])
        moments = [np.ones(len(changes))]
        moments += [values - values.sum() / max(len(values), 1) for values in (fitted.log_mass, fitted.log_age)]
        slopes = np.array([rows.summed(moment[:, None] * changes) for moment in moments])
        shared_with = slopes @ self._covariance
        root = np.linalg.cholesky(shared_with @ slopes.T + 1e-6 * np.eye(len(moments)))
        return np.array([self.design.change(weights, group) for weights in np.linalg.solve(root, shared_with)])
