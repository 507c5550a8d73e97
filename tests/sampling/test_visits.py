"""The bookkeeping of the mixture's chains."""

import numpy as np
import pytest

from jaxcamf.sampling.samplers.independence import visits


@pytest.mark.parametrize("seed", range(10))
def test_visits_are_those_of_a_step_by_step_walk(seed):
    rng = np.random.default_rng(seed)
    chains, length = rng.integers(1, 6), rng.integers(1, 30)
    stays = rng.exponential(size=2000) ** 3 * (rng.random(2000) < 0.5)
    visited, left = visits(stays, chains, length)
    unused = iter(range(chains, len(stays)))
    for chain in range(chains):
        here, remaining = chain, stays[chain]
        for time in range(length):
            remaining -= 1
            while remaining <= 0:
                here = next(unused)
                remaining += stays[here]
            assert visited[chain, time] == here
        assert left[chain] == pytest.approx(remaining)


def test_too_few_proposals_are_not_stretched():
    assert visits(np.full(20, 0.5), 2, 10) is None


@pytest.mark.parametrize("mean_stay", [0.1, 1, 5])
def test_a_poor_proposal_and_any_unit_give_the_right_distribution(mean_stay):
    proposals = np.random.default_rng(0).normal(1, 2, 600_000)
    weights = 2 * np.exp(-0.5 * proposals**2 + 0.5 * ((proposals - 1) / 2) ** 2)
    draws = proposals[visits(mean_stay * weights, 4, int(125_000 * mean_stay))[0]]
    np.testing.assert_allclose([draws.mean(), draws.std()], [0, 1], atol=0.015)
