"""Fit a mixture to the posterior by refitting it to its own importance-weighted draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.compute.progress import Report
from jaxcamf.sampling.mixture import Mixture, effective_size

ROUND = 4096
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 14
_MOST_PARTS = 20
_MOST_POINTS = 10_000
_LEAN = 0.4
_GOOD = 0.5
"""An efficiency that no further round is worth improving on."""


def round_size(dim: int) -> int:
    return ROUND // 4 if dim <= 6 else ROUND // 2 if dim <= 8 else ROUND


@dataclass(frozen=True)
class Proposal:
    """`points` are rough posterior draws; `efficiency` is the effective share of the last rounds' draws."""

    mixture: Mixture
    points: np.ndarray
    efficiency: float


class ProposalFitter:
    """Keeps every draw, weighted against the average of all the proposals that were drawn from."""

    def __init__(
        self, log_densities: Callable[[np.ndarray], np.ndarray], wanted: int, rng: np.random.Generator, report: Report
    ) -> None:
        self.log_densities, self.wanted, self.rng, self.report = log_densities, wanted, rng, report
        self.proposals: list[tuple[Mixture, float]] = []
        self.efficiencies: list[float] = []
        self.points: np.ndarray = np.empty(0)
        self.log_target, self.log_proposals, self.log_latest = (np.empty(0) for _ in range(3))

    def add(self, proposal: Mixture, points: np.ndarray, log_target: np.ndarray) -> None:
        """Take in draws from `proposal`."""
        own, log_count = proposal.log_prob(points), float(np.log(len(points)))
        log_weights = log_target - own
        if not np.isfinite(log_weights).any():
            self.efficiencies.append(0.0)
            return
        self.efficiencies.append(effective_size(np.exp(log_weights - log_weights.max())) / len(points))
        # Draws of negligible weight would only slow the later rounds.
        upper_quarter, upper_twentieth = np.sort(log_weights)[[-len(points) // 4, -len(points) // 20]]
        useful = np.isfinite(log_weights) & (log_weights >= min(upper_twentieth - 5, upper_quarter))
        points, own, earlier = points[useful], own[useful], self.points.reshape(-1, points.shape[1])
        summed = np.logaddexp.reduce([own + log_count, *(q.log_prob(points) + n for q, n in self.proposals)])
        latest = proposal.log_prob(earlier)
        self.log_proposals = np.append(np.logaddexp(self.log_proposals, latest + log_count), summed)
        self.points, self.log_target = (np.vstack([earlier, points]), np.append(self.log_target, log_target[useful]))
        self.log_latest = np.append(latest, own)
        self.proposals.append((proposal, log_count))

    def _weights(self, least_size: float) -> np.ndarray:
        """The largest weights are cut down until the effective number of draws is `least_size`."""
        log_weights = self.log_target - self.log_proposals
        ranked, rank = np.sort(log_weights)[::-1], 0
        while effective_size(weights := np.exp(np.minimum(log_weights - ranked[rank], 0))) < least_size:
            if rank == len(ranked) - 1:
                break
            rank = min(int(1.3 * rank) + 1, len(ranked) - 1)
        return weights

    def _refit(self, proposal: Mixture) -> Mixture:
        dim, rounds = self.points.shape[1], len(self.proposals)
        weights = self._weights(least_size=max(15 * dim * rounds, 200))
        parts = int(np.clip(effective_size(weights) / (18 * dim), 2, _MOST_PARTS))
        if rounds > 2 or len(self.points) > 2 * ROUND:
            # Chains stick where the proposal is too thin, so those places count for more than their share.
            thinness = self.log_target - self.log_latest
            weights = weights * np.exp(_LEAN * np.clip(thinness - np.average(thinness, weights=weights), -3, 3))
        # Light points are kept by lottery, with their weights raised to match.
        level = weights.sum() / _MOST_POINTS
        kept = self.rng.random(len(weights)) * level < weights
        fitted = proposal.unguarded().refitted(self.points[kept], np.maximum(weights[kept], level), parts, self.rng)
        return fitted.guarded()

    def fit(self, proposal: Mixture) -> Proposal:
        """Refit until another round would cost more than it could save on the `wanted` effective draws."""
        if self.proposals:
            proposal = self._refit(proposal)
        size = round_size(proposal.means.shape[1])
        for rounds in range(1, _MOST_ROUNDS * ROUND // size + 1):
            self.report("fitting a proposal", 1 - 0.8**rounds)
            points = proposal.draw(size, self.rng)
            self.add(proposal, points, self.log_densities(points))
            if len(self.points) <= points.shape[1]:
                return Proposal(proposal, proposal.means, 0.0)
            proposal = self._refit(proposal)
            efficiency = float(np.median(self.efficiencies[-3:]))
            # A round saves about a tenth of the sampling, which takes two draws for each effective one.
            # While the efficiency is very low it still grows much faster than that.
            enough = max(0.13 * self.wanted / ROUND, min(0.08, self.wanted / (2 * ROUND)))
            if rounds > 1 and self.efficiencies[-1] > _GOOD:
                efficiency = self.efficiencies[-1]
                break
            if rounds >= _FEWEST_ROUNDS and efficiency > enough:
                break
        weights = self._weights(least_size=200)
        return Proposal(
            proposal, self.points[self.rng.choice(len(weights), 1024, p=weights / weights.sum())], efficiency
        )
