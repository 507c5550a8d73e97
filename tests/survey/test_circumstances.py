import numpy as np
import pytest

from jaxcamf.survey.circumstances import Interpolation

RNG = np.random.default_rng(0)
VALUES = {
    "log-normal": 0.15 * 10 ** RNG.normal(0, 0.3, 500),
    "a few wide": np.append(RNG.normal(0.1, 0.01, 488), RNG.uniform(0.8, 1.2, 12)),
    "repeated": RNG.choice([0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5], 500),
}


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_gauss_is_exact_for_each_cluster_to_its_degree_and_in_the_sum_to_twice_that(values, count):
    nodes, weights = Interpolation.gauss(values, count)
    assert len(nodes) == count
    assert values.min() <= nodes.min() <= nodes.max() <= values.max()
    assert np.all(weights.sum(axis=0) > 0)
    for power in range(count):
        np.testing.assert_allclose(weights @ nodes**power, values**power, atol=1e-10)
    for power in range(2 * count):
        assert np.sum(weights @ nodes**power) == pytest.approx(np.sum(values**power), rel=1e-8)


def test_even_values_get_the_nodes_of_legendre():
    nodes = Interpolation.gauss(np.linspace(-1, 1, 20001), 4).nodes
    np.testing.assert_allclose(nodes, np.polynomial.legendre.leggauss(4)[0], atol=1e-4)


def test_few_values_are_their_own_nodes():
    values = np.array([0.3, 0.1, 0.3 + 1e-12, 0.1])
    nodes, weights = Interpolation.gauss(values, 3)
    np.testing.assert_allclose(nodes, [0.1, 0.3])
    np.testing.assert_allclose(weights, [[0, 1], [1, 0], [0, 1], [1, 0]], atol=1e-9)
