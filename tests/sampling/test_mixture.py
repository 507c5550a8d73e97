import jax
import numpy as np
import pytest
from scipy import stats

from jaxcamf.sampling.mixture import CompiledMixture, Mixture
from jaxcamf.sampling.skew import Skew


def skewed_points(count, rng):
    """Independent, and with a known density."""
    return np.stack([stats.gumbel_r.rvs(size=count, random_state=rng), -rng.gamma(4, size=count)], axis=1)


def fitted_to(points, rng, parts=2):
    first = Mixture.of(np.ones(1), points.mean(axis=0)[None], np.cov(points.T)[None])
    return first.refitted(points, np.ones(len(points)), parts, rng).guarded()


@pytest.mark.parametrize("lean", [-0.7, 0.0, 0.3])
def test_a_skew_is_undone_and_has_the_slope_that_it_states(lean):
    skew = Skew(np.array([1.0]), np.array([0.2]), np.array([lean]))
    even = np.linspace(-3, 5, 41)[:, None]
    back, log_slope = skew.removed(skew.applied(even))
    np.testing.assert_allclose(back, even, atol=1e-12)
    slope = (skew.applied(even + 1e-6) - skew.applied(even - 1e-6))[:, 0] / 2e-6
    np.testing.assert_allclose(log_slope, -np.log(slope), atol=1e-7)


def test_importance_weights_of_a_skewed_mixture_average_to_one():
    rng = np.random.default_rng(0)
    first, second = (fitted_to(skewed_points(count, rng), rng) for count in (300, 5000))
    assert second.skews[0, 2, 0] > 0.2 and second.skews[0, 2, 1] < -0.2
    mixture = first.blended(second, 0.5)
    points = mixture.draw(100_000, rng)
    log_exact = stats.gumbel_r.logpdf(np.maximum(points[:, 0], -30)) + stats.gamma.logpdf(-points[:, 1], 4)
    weights = np.exp(log_exact - mixture.log_prob(points))
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / len(weights) ** 0.5)
    np.testing.assert_allclose(mixture.log_prob(points, rough=True), mixture.log_prob(points), atol=1e-3)


def test_the_compiled_mixture_is_the_same_distribution(x64):
    rng = np.random.default_rng(1)
    mixture = fitted_to(skewed_points(5000, rng), rng)
    compiled = CompiledMixture.of(mixture)
    points = np.asarray(jax.jit(jax.vmap(compiled.draw))(jax.random.split(jax.random.key(0), 5000)))
    np.testing.assert_allclose(jax.jit(jax.vmap(compiled.log_prob))(points), mixture.log_prob(points), atol=1e-9)
    assert stats.ks_2samp(points, mixture.draw(5000, rng)).pvalue.min() > 1e-3


def test_a_thin_straight_ridge_is_not_bent():
    rng = np.random.default_rng(2)
    along = rng.gamma(2, size=(4000, 2))
    points = np.column_stack([along, along[:, 0] - along[:, 1] + 1e-3 * rng.standard_normal(4000)])
    assert not Skew.of(points, np.ones(4000), 4000).lean.any()
