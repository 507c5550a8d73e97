"""The pilot: a mixture fitted to the posterior by refitting it to its own importance-weighted draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.compute.progress import Report
from jaxcamf.sampling.explored import FEW_PARAMETERS, Explored
from jaxcamf.sampling.mixture import Mixture, effective_size

ROUND = 4096
_FEWEST_ROUNDS = 5
_MOST_DRAWS = 14 * ROUND
_GOOD = 0.3
"""An efficiency that no further round is worth improving on: the sampler goes on learning from its own draws."""


def round_size(dim: int) -> int:
    """The draws in a round of the pilot, for `dim` parameters."""
    if dim <= FEW_PARAMETERS:
        return ROUND // 16
    return ROUND // 4 if dim <= 6 else ROUND // 2


@dataclass(frozen=True)
class Proposal:
    """`efficiency` is the effective share of the last draws. It is 0 if they found next to nothing."""

    mixture: Mixture
    explored: Explored
    efficiency: float


def efficiency_of(log_weights: np.ndarray) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    return effective_size(np.exp(log_weights - log_weights.max())) / len(log_weights)


def fit_proposal(
    mixture: Mixture,
    log_densities: Callable[[np.ndarray], np.ndarray],
    wanted: int,
    rng: np.random.Generator,
    report: Report,
) -> Proposal:
    """Refit `mixture` until another round would cost more than it could save on the `wanted` effective draws."""
    dim = mixture.means.shape[1]
    explored = Explored()
    efficiencies = []
    size = round_size(dim)
    fewest = max(_FEWEST_ROUNDS, 0.7 * dim)
    # Where the prior is the first guess, the first round is also the only search for modes.
    first_size = size * dim**2 if dim <= FEW_PARAMETERS else size
    # While the efficiency is very low it grows fast. After that a sampler can go on learning from its own draws.
    enough = min(0.12, wanted / (2 * ROUND))
    for rounds in range(1, _MOST_DRAWS // size + 1):
        report("fitting a proposal", 1 - 0.8**rounds)
        points = mixture.draw(first_size if rounds == 1 else size, rng)
        log_weights = log_densities(points) - mixture.log_prob(points)
        efficiencies.append(efficiency_of(log_weights))
        explored = explored.extended(mixture, points, log_weights)
        if len(explored.points) <= dim:
            return Proposal(mixture, explored, 0.0)
        mixture = explored.improved(mixture, rng)
        if rounds > 1 and efficiencies[-1] > _GOOD:
            return Proposal(mixture, explored, efficiencies[-1])
        if rounds >= fewest and np.median(efficiencies[-3:]) > enough:
            break
    return Proposal(mixture, explored, float(np.median(efficiencies[-3:])))
