"""The products in a `Scatter`, against the plain sum."""

import numpy as np
import pytest

from jaxcamf.response.scatter import Scatter

TERMS, AGES, TRUE_AGES, MASSES, MEASURED_AGES, MEASURED_MASSES = 2, 5, 9, 6, 7, 8


@pytest.mark.parametrize("references", [1, 3], ids=["errors alike", "errors with trends"])
@pytest.mark.parametrize("own_ages", [1, TRUE_AGES], ids=["one selection", "a selection by true age"])
def test_the_measured_density_is_the_sum_over_nodes_and_terms(own_ages, references):
    rng = np.random.default_rng(0)
    basis = rng.random((TRUE_AGES, AGES))
    by_mass = rng.random((references, MASSES))
    by_age = rng.random((TRUE_AGES, references))
    in_mass = rng.random((TERMS, own_ages, references, MASSES, 4, MEASURED_MASSES))
    in_age = rng.random((2, MEASURED_AGES, TERMS, TRUE_AGES, references))
    coefficients = rng.random((3, AGES, MASSES))
    factors = basis, coefficients, by_mass, by_age, in_mass, in_age
    expected = np.einsum("tj,djk,pk,tq,stqkvb,uastp->uadvb", *factors, optimize=True)

    def measured(scatter):
        return scatter.scattered_in_age(scatter.scattered_in_mass(coefficients))

    scatter = Scatter(basis, by_mass, by_age, in_mass, in_age)
    np.testing.assert_allclose(measured(scatter), expected)
    bins = rng.random((2, MEASURED_AGES))
    np.testing.assert_allclose(measured(scatter.summed_in_age(bins)), np.einsum("ra,uadvb->urdvb", bins, expected))
