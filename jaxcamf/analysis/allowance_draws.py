"""Weighted points that stand for the posterior of what a fit allows for: its bursts, its outliers or its roll-off."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxcamf.parameters.parameter import Parameter
from jaxcamf.posterior.prior import Marginal

_POINTS = 512
_ENOUGH = 60
"""Effective points."""
_SCALES = (1.0, 0.1, 0.01, 0.001)
"""As fractions of the prior: how closely the points gather about the truth, in one try after another."""
Values = dict[str, float]


class AllowanceDraws(NamedTuple):
    """By point: the `values` of the parameters, the `weights`, which add up to 1, and the `effects` on a fit."""

    values: np.ndarray
    weights: np.ndarray
    effects: np.ndarray

    @classmethod
    def of(
        cls,
        parameters: Sequence[Parameter],
        truth: Values,
        judge: Callable[[list[Values]], tuple[np.ndarray, np.ndarray]],
    ) -> "AllowanceDraws":
        """Integrate over the priors of some `parameters`.

        Args:
            parameters: one or more.
            truth: the posterior lies about these values, or about the lower bound of a parameter that has none.
            judge: gives the effect of each of some points, and its ln L.
        """
        from scipy.stats.qmc import Sobol

        priors = [Marginal(x) for x in parameters]
        true = [np.clip(truth.get(x.name, x.low), x.low, x.high) for x in parameters]
        centre = np.array([prior.cdf(value) for prior, value in zip(priors, true, strict=True)])
        even = Sobol(len(parameters), scramble=False).random(_POINTS) + 0.5 / _POINTS
        tries = []
        for scale in _SCALES:
            # The points are even within `scale` of the truth, and even in the logarithm of the distance beyond.
            first, last = np.arcsinh(-centre / scale), np.arcsinh((1 - centre) / scale)
            stretched = first + (last - first) * even
            shares = centre + scale * np.sinh(stretched)
            values = np.stack([prior.ppf(own) for prior, own in zip(priors, shares.T, strict=True)], axis=1)
            effects, log_likelihood = judge([dict(zip((x.name for x in parameters), x, strict=True)) for x in values])
            weights = softmax(log_likelihood + np.log(np.cosh(stretched)).sum(axis=1))
            tries.append(cls(values, weights, effects))
            if tries[-1].effective_count > _ENOUGH:
                break
        return max(tries, key=lambda draws: draws.effective_count)

    @property
    def effective_count(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def mean(self, by_point: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, by_point, 1)

    def covariance(self, by_point: np.ndarray) -> np.ndarray:
        """Between the columns."""
        offsets = by_point - self.mean(by_point)
        return offsets.T @ (self.weights[:, None] * offsets)
