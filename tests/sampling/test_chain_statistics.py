"""The statistics must be ArviZ's, to rounding."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxcamf.sampling.chain_statistics import chain_statistics, tail_index
from jaxcamf.sampling.diagnostics import Diagnostics, alarming_pareto_k, arviz_statistic

KINDS = {
    "independent": lambda x: x,
    "correlated": lambda x: lfilter([1], [1, -0.95], x),
    "alternating": lambda x: lfilter([1], [1, 0.8], x),
    "a random walk": lambda x: np.cumsum(x, axis=1),
    "apart": lambda x: x + np.arange(len(x))[:, None],
    "of unequal widths": lambda x: x * (1 + np.arange(len(x))[:, None]),
    "with repeats": lambda x: np.repeat(x, 3, axis=1)[:, : x.shape[1]],
    "of few values": np.round,
    "constant": np.zeros_like,
    "with a NaN": lambda x: np.where(x == x.max(), np.nan, x),
}


@pytest.mark.parametrize("kind", KINDS)
def test_sizes_and_r_hat(kind):
    rng = np.random.default_rng(0)
    for shape in [(4, 3), (4, 4), (2, 9), (4, 10), (3, 25), (1, 100), (64, 25), (4, 1001)]:
        draws = KINDS[kind](rng.standard_normal(shape))
        expected = [
            arviz_statistic("ess", draws, method="bulk"),
            arviz_statistic("ess", draws, method="tail", prob=(0.05, 0.95)),
            arviz_statistic("rhat", draws),
        ]
        np.testing.assert_allclose(chain_statistics(draws), expected, rtol=1e-9, err_msg=str(shape))


def test_the_size_of_an_autoregression_is_its_closed_form():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 50_000)))
    assert chain_statistics(draws)[0] == pytest.approx(draws.size * 0.2 / 1.8, rel=0.05)


def test_chains_that_never_moved_have_not_converged():
    for stuck in (np.zeros((4, 100, 1)), np.arange(4.0)[:, None, None] * np.ones((4, 100, 1))):
        assert len(Diagnostics.of(stuck, np.zeros((4, 100), bool), "ab").faults(100, 1.01)) == 2


@pytest.mark.parametrize("count", [100, 225, 226, 30_000])
@pytest.mark.parametrize("width", [0.01, 1, 5])
def test_tail_index(count, width):
    log_weights = width * np.random.default_rng(count).standard_normal(count)
    assert tail_index(log_weights) == pytest.approx(float(arviz_statistic("psislw", -log_weights)[1]), abs=1e-8)


def test_a_heavy_tail_alarms_only_if_its_weights_matter():
    uniform = np.random.default_rng(0).random(100_000)
    assert alarming_pareto_k(-0.3 * np.log(uniform), 0) is None
    assert alarming_pareto_k(-0.9 * np.log(uniform), 0.001) == pytest.approx(0.9, abs=0.2)
    assert alarming_pareto_k(np.log1p(1e-4 * uniform**-0.9), 0.001) is None
