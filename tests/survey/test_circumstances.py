import numpy as np
import pytest

from jaxcamf.survey.circumstances import Circumstance, tabulated

RNG = np.random.default_rng(0)
ERRORS = {
    "log-normal": 0.15 * 10 ** RNG.normal(0, 0.3, 500),
    "a few wide": np.append(RNG.normal(0.1, 0.01, 488), RNG.uniform(0.8, 1.2, 12)),
    "repeated": RNG.choice([0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5], 500),
}


@pytest.mark.parametrize("tolerance", [0.01, 0.1])
@pytest.mark.parametrize("errors", ERRORS.values(), ids=ERRORS)
def test_a_table_has_no_negative_weight_and_keeps_its_tolerance(errors, tolerance):
    table = tabulated([Circumstance.of_errors(errors, 1.0)], tolerance)
    assert table.weight.min() >= 0 and len(table.nodes) < 100
    np.testing.assert_allclose(table.at_values(table.nodes[:, 0] ** 2), errors**2, atol=1e-8)

    def volume(error):
        return np.exp((np.log(10) * error) ** 2 / 2)

    # A line lies above a convex V, which lowers ln L.
    excess = np.log(table.at_values(volume(table.nodes[:, 0])) / volume(errors))
    assert excess.min() > -1e-7 and excess.sum() < 2 * tolerance


def test_few_clusters_are_their_own_nodes():
    errors = np.array([0.3, 0.1, 0.3 + 1e-12, 0.2])
    limits = np.array([3.0, 3.5, 3.0, 3.2])
    table = tabulated([Circumstance.of_errors(errors, 1.0), Circumstance.of_limits(limits)], 1.0)
    np.testing.assert_allclose(table.nodes, [[0.1, 3.5], [0.2, 3.2], [0.3, 3.0]])
    np.testing.assert_array_equal(table.index, [[2], [0], [2], [1]])


def test_a_table_for_many_clusters_stays_within_its_size():
    errors = 0.15 * 10 ** RNG.normal(0, 0.2, (2, 20_000))
    limits = RNG.uniform(3, 4.5, 20_000)
    table = tabulated([*(Circumstance.of_errors(x, 1.0) for x in errors), Circumstance.of_limits(limits)], 0.01, 500)
    assert 100 < len(table.nodes) <= 500
    np.testing.assert_allclose(table.at_values(10 ** -table.nodes[:, 2]), 10**-limits, rtol=1e-7)
