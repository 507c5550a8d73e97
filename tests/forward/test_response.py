"""Each order of the products in a response, against the plain sum."""

import numpy as np
import pytest

from jaxcamf.forward.response import Response

TERMS, AGES, MASSES, MEASURED_AGES, MEASURED_MASSES = 2, 5, 6, 7, 8


@pytest.mark.parametrize("masses", [1, MASSES], ids=["age errors alike", "age errors by mass"])
@pytest.mark.parametrize("ages", [1, AGES], ids=["mass errors alike", "mass errors by age"])
def test_the_measured_density_is_the_sum_over_nodes_and_terms(ages, masses):
    rng = np.random.default_rng(0)
    in_age = rng.random((TERMS, MEASURED_AGES, AGES, masses))
    in_mass = rng.random((TERMS, ages, MASSES, MEASURED_MASSES))
    densities = rng.random((3, AGES, MASSES))
    expected = np.sum(in_age[..., None] * in_mass[:, None] * densities[:, None, None, :, :, None], axis=(1, 3, 4))
    response = Response(in_age, in_mass)
    np.testing.assert_allclose(response.on_host(densities), expected)

    bins = rng.random((2, MEASURED_AGES))
    np.testing.assert_allclose(response.summed_in_age(bins).on_host(densities), bins @ expected)
