"""Fit a mixture to the posterior by refitting it to its own importance-weighted draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.inference.mixture import Mixture, effective_size
from jaxcamf.inference.optimum import Mode
from jaxcamf.inference.progress import Report

_ROUND = 4096
_MOST_ROUNDS = 24
_MOST_PARTS = 24
_MOST_POINTS = 12_000
LogDensities = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Proposal:
    """`points` are rough posterior draws; `efficiency` is the last round's effective share of its draws."""

    mixture: Mixture
    points: np.ndarray
    efficiency: float


class _Pool:
    """Every draw so far, weighted against the average of all the proposals that were drawn from."""

    def __init__(self, dim: int) -> None:
        self.proposals: list[Mixture] = []
        self.points, self.log_target, self.log_proposal = np.empty((0, dim)), np.empty(0), np.empty(0)

    def extend(self, proposal: Mixture, log_densities: LogDensities, rng: np.random.Generator) -> float:
        """Draw a round, and return the effective share of its draws."""
        points = proposal.draw(_ROUND, rng)
        log_target, own = log_densities(points), proposal.log_prob(points)
        finite = np.isfinite(log_target)
        if not finite.any():
            return 0.0
        log_weights = log_target - own
        # Draws of negligible weight would only slow the later rounds.
        useful = finite & (log_weights >= min(log_weights.max() - 12, np.sort(log_weights)[-_ROUND // 4]))
        points, log_target = points[useful], log_target[useful]
        summed = np.logaddexp.reduce([own[useful], *(earlier.log_prob(points) for earlier in self.proposals)])
        self.log_proposal = np.append(np.logaddexp(self.log_proposal, proposal.log_prob(self.points)), summed)
        self.points, self.log_target = np.vstack([self.points, points]), np.append(self.log_target, log_target)
        self.proposals.append(proposal)
        return effective_size(np.exp(log_weights - log_weights.max())) / _ROUND

    def weights(self, least_size: float) -> np.ndarray:
        """The largest weights are cut down until the effective number of draws is `least_size`."""
        log_weights = self.log_target - self.log_proposal
        ranked = np.sort(log_weights)[::-1]
        rank = 0
        while effective_size(weights := np.exp(np.minimum(log_weights - ranked[rank], 0))) < least_size:
            if rank == len(ranked) - 1:
                break
            rank = min(int(1.3 * rank) + 1, len(ranked) - 1)
        return weights


def _thinned(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Keep light points by lottery, with their weights raised to match."""
    level = weights.sum() / _MOST_POINTS
    kept = rng.random(len(weights)) * level < weights
    return points[kept], np.maximum(weights[kept], level)


def fit_proposal(
    log_densities: LogDensities,
    dim: int,
    find_modes: Callable[[], list[Mode]],
    *,
    try_prior: bool,
    wanted: int,
    rng: np.random.Generator,
    report: Report,
) -> Proposal:
    """Start from the prior if that is close enough, and otherwise from Gaussians at the modes.

    Refitting stops when another round would cost more than it could save on `wanted` effective draws.
    """
    pool, fitted = _Pool(dim), Mixture.of(np.ones(1), np.zeros((1, dim)), np.eye(dim)[None])
    efficiency = pool.extend(fitted, log_densities, rng) if try_prior else 0.0
    if efficiency * _ROUND < 10:
        modes = find_modes()[: _MOST_PARTS // 2]
        positions, covariances = (np.array([getattr(m, name) for m in modes]) for name in ("position", "covariance"))
        fitted = Mixture.of(np.ones(len(modes)), positions, covariances)
        efficiency = pool.extend(fitted.guarded(), log_densities, rng)
    if not pool.proposals:
        return Proposal(fitted.guarded(), fitted.means, 0.0)
    history = [efficiency]
    for round_number in range(1, _MOST_ROUNDS + 1):
        report("fitting a proposal", 1 - 0.8**round_number)
        weights = pool.weights(least_size=max(15 * dim * round_number, 200))
        parts = int(np.clip(effective_size(weights) / (12 * dim), 2, _MOST_PARTS))
        fitted = fitted.refitted(*_thinned(pool.points, weights, rng), parts, rng)
        efficiency = float(np.median(history[-3:]))
        # A round tends to raise the efficiency by about a tenth, and Metropolis keeps about half of it.
        if round_number >= 3 and efficiency > 0.05 and 0.1 * 2 * wanted / efficiency < 1.5 * _ROUND:
            break
        history.append(pool.extend(fitted.guarded(), log_densities, rng))
    weights = pool.weights(least_size=200)
    points = pool.points[rng.choice(len(weights), 1024, p=weights / weights.sum())]
    return Proposal(fitted.guarded(), points, efficiency)
