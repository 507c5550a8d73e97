"""What draws from earlier proposals show of the posterior, and a better proposal from them."""

from typing import NamedTuple

import numpy as np

from jaxcamf.sampling.mixture import Mixture, effective_size

FEW_PARAMETERS = 2
"""With no more than these, a few hundred draws show the whole posterior, and fixed costs are most of a fit."""
_MOST_PARTS = 20
_MOST_POINTS = 10_000
_GROWTH = 4.5e-3
"""For each parameter, the share of all draws that a fit takes as effective at the least."""
_LEAST_SIZE = 200
_LEAST_SIZE_OF_FEW = 40
_POINTS_A_PART = 18
"""For each parameter, the effective draws that a component needs."""
_LEAN = 0.3
_FLATTENING = 0.2
_WIDENING = 0.12
_FULL_CAUTION_UP_TO = 11
_DEEPEST = 25.0
_EMPTY = np.empty(0)


class Explored(NamedTuple):
    """Every useful draw. `drawn_from` averages the proposals of all that were `drawn`, and gives `log_proposal`."""

    points: np.ndarray = _EMPTY
    log_target: np.ndarray = _EMPTY
    log_proposal: np.ndarray = _EMPTY
    drawn_from: Mixture = Mixture(_EMPTY, _EMPTY, _EMPTY, _EMPTY, _EMPTY)
    drawn: np.ndarray = np.array(0)

    def extended(self, proposal: Mixture, points: np.ndarray, log_weights: np.ndarray) -> "Explored":
        """With draws from `proposal`, and ln of the posterior's density over its own."""
        count = len(points)
        total = self.drawn + len(points)
        # Draws of negligible weight would only slow the later fits.
        upper_quarter, upper_twentieth = np.sort(log_weights)[[-count // 4, -count // 20]]
        useful = np.isfinite(log_weights) & (log_weights >= min(upper_twentieth - 5, upper_quarter))
        points = points[useful].astype(float)
        own = proposal.log_prob(points)
        log_target = log_weights[useful] + own
        if not self.drawn:
            return Explored(points, log_target, own, proposal, total)
        share = float(count / total)
        earlier = np.append(self.log_proposal, self.drawn_from.log_prob(points, rough=True))
        latest = np.append(proposal.log_prob(self.points, rough=True), own)
        return Explored(
            np.vstack([self.points, points]),
            np.append(self.log_target, log_target),
            np.logaddexp(earlier + np.log1p(-share), latest + np.log(share)),
            self.drawn_from.blended(proposal, share),
            total,
        )

    def _weights(self, least_size: float = _LEAST_SIZE) -> tuple[np.ndarray, float]:
        """The largest are cut down to 1 until the effective number of draws is `least_size`. Also ln of that unit."""
        log_weights = self.log_target - self.log_proposal
        ranked = np.sort(log_weights)[::-1]
        rank = 0
        while effective_size(weights := np.exp(np.minimum(log_weights - ranked[rank], 0))) < least_size:
            if rank == len(ranked) - 1:
                break
            rank = min(int(1.3 * rank) + 1, len(ranked) - 1)
        return weights, ranked[rank]

    def log_mean_weight(self) -> float:
        weights, log_unit = self._weights()
        return float(log_unit + np.log(weights.sum() / self.drawn))

    def rough_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        weights = self._weights()[0]
        return self.points[rng.choice(len(weights), count, p=weights / weights.sum())]

    def improved(self, proposal: Mixture, rng: np.random.Generator) -> Mixture:
        """A proposal that is too thin anywhere costs far more than one that is a little too wide everywhere.

        So it leans to where the last was thin, is fitted to a flattened posterior, and is then widened.
        """
        dim = self.points.shape[1]
        least_size = _LEAST_SIZE_OF_FEW if dim <= FEW_PARAMETERS else _LEAST_SIZE
        weights = self._weights(max(_GROWTH * dim * float(self.drawn), least_size))[0]
        parts = int(np.clip(effective_size(weights) / (_POINTS_A_PART * dim), 2, _MOST_PARTS))
        if parts > 2:
            thinness = self.log_target - proposal.log_prob(self.points, rough=True)
            weights = weights * np.exp(_LEAN * np.clip(thinness - np.average(thinness, weights=weights), -3, 3))
        # Width costs more with each further parameter.
        caution = min(1, (_FULL_CAUTION_UP_TO / dim) ** 0.5)
        depth = np.minimum(self.log_target.max() - self.log_target, _DEEPEST)
        weights = weights * np.exp(caution * _FLATTENING * depth)
        # Light points are kept by lottery, with their weights raised to match.
        level = weights.sum() / _MOST_POINTS
        kept = rng.random(len(weights)) * level < weights
        fitted = proposal.unguarded().refitted(self.points[kept], np.maximum(weights[kept], level), parts, rng)
        return fitted.widened(1 + caution * _WIDENING).guarded()
