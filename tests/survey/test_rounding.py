import json

import numpy as np
import pytest

from jaxcamf.survey.rounding import InDex, InSolarMasses, Rounding, ToFigures, find_rounding

MASSES = np.random.default_rng(0).uniform(2.6, 5.5, 3000)
# Each beside the same rounding by Python's own means.
KINDS = {
    InDex(0.1, 3.0): lambda x: round(x, 1),
    InDex(0.2, 3.1): lambda x: 2 * round((x - 0.1) / 2, 1) + 0.1,
    InSolarMasses(100.0): lambda x: np.log10(round(10**x, -2)),
    ToFigures(1): lambda x: np.log10(float(f"{10**x:.0e}")),
    ToFigures(2): lambda x: np.log10(float(f"{10**x:.1e}")),
}
each_kind = pytest.mark.parametrize("rounding", KINDS, ids=str)


def listed(rounding):
    return np.array([KINDS[rounding](x) for x in MASSES.tolist()])


@each_kind
def test_a_cell_holds_just_what_rounds_to_its_value(rounding):
    values = listed(rounding)
    np.testing.assert_allclose(rounding.rounded(MASSES), values, atol=1e-9)
    low, high = rounding.cell_bounds(values)
    assert np.all((low <= MASSES) & (high >= MASSES))
    for edge, inward in ((low, 1e-7), (high, -1e-7)):
        np.testing.assert_allclose(rounding.rounded(edge + inward), values, atol=1e-9)
        assert np.all(np.abs(rounding.rounded(edge - inward) - values) > 1e-6)


@each_kind
@pytest.mark.parametrize("cut", [3.0, 3.1, 3.14, 3.16, np.log10(2000), 3.99, 4.0, 4.7])
def test_a_cut_on_listed_masses_is_a_cut_at_an_edge(rounding, cut):
    values = listed(rounding)
    np.testing.assert_array_equal(values >= cut - 1e-9, rounding.first_edge(np.array(cut)) < MASSES)
    np.testing.assert_array_equal(values <= cut + 1e-9, rounding.last_edge(np.array(cut)) > MASSES)


@each_kind
def test_snapped_bins_split_no_cell(rounding):
    ends = rounding.first_edge(np.array(3.0)), rounding.last_edge(np.array(5.0))
    edges = rounding.snapped(np.linspace(*ends, 18))
    assert np.all(np.diff(edges) > 0)
    np.testing.assert_array_equal(np.searchsorted(edges, MASSES), np.searchsorted(edges, listed(rounding)))


@each_kind
def test_it_is_found_and_stored(rounding):
    found = find_rounding(listed(rounding))
    np.testing.assert_allclose(found.cell_bounds(MASSES), rounding.cell_bounds(MASSES), atol=1e-8)
    assert Rounding.from_stored(json.loads(json.dumps(found.stored()))) == found


@pytest.mark.parametrize("values", [MASSES, MASSES.round(3), MASSES[:10].round(1), np.log10((10**MASSES).round())])
def test_fine_or_few_masses_are_taken_as_they_are(values):
    assert find_rounding(values) is None
