import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, InputError, JaxcamfWarning
from jaxcamf.tables import table as raw

AGE, MASS = np.array([7.0, 8.0, 8.5, 9.0]), np.array([2.5, 3.0, 4.0, 3.5])


def read(columns=None, **options):
    defaults = {"age": "logt", "mass": "logm", "age_error": 0.1, "mass_error": 0.1, "completeness": Completeness(2)}
    return jaxcamf.read_sample({"logt": AGE, "logm": MASS} | (columns or {}), **defaults | options)


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [("t", 10**AGE, None), ("age_Myr", 10 ** (AGE - 6), None), ("t", 10 ** (AGE - 9), "Gyr"), ("t", AGE, "log_yr")],
)
def test_ages_in_any_unit(name, values, unit):
    np.testing.assert_allclose(read({name: values}, age=name, age_unit=unit).log_age, AGE)


@pytest.mark.parametrize("values", [AGE, 10 ** (AGE - 8)])
def test_units_that_both_make_sense_are_not_guessed(values):
    with pytest.raises(InputError, match=r"could be .* or .*`age_unit`"):
        read({"t": values}, age="t")


@pytest.mark.parametrize(
    ("lower", "upper", "how"), [(AGE - 0.1, AGE + 0.3, "bounds"), (0.1, 0.3, "offsets"), (-0.1, 0.3, "offsets")]
)
def test_two_error_columns(lower, upper, how):
    sample = read({"lo": lower + 0 * AGE, "hi": upper + 0 * AGE}, age_error="lo,hi")
    np.testing.assert_allclose(sample.log_age_error, 0.2)
    assert any(how in note for note in sample.provenance.notes)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"age": "logtt"}, "unknown column 'logtt'.*logt"),
        ({"e": np.array([0.1, -0.2, 0.1, 0.1])}, {"age_error": "e"}, "row 2, column 'e'.*negative error"),
        ({"lo": AGE + 0.1, "hi": AGE - 0.1}, {"age_error": "lo,hi"}, "swap"),
        ({}, {"age_range": (9.5, 10)}, "no cluster is left"),
        ({}, {"age_range": (9, 7)}, "`age_range`"),
        ({}, {"area": -1}, "`area`"),
        ({}, {"age_eror": 0.1}, "age_error"),
        ({}, {"completeness": lambda age, mass: mass}, "completeness function gives"),
        ({}, {"where": "__import__('os').getcwd() == 'x'"}, "`where`"),
        ({}, {"where": "logt.real > 7"}, "not allowed"),
        ({}, {"where": "logt = 7"}, "cannot read"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        read(columns, **options)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("7.5 < logt <= 8.5", [1, 2]),
        ("kind == 'open' and not logm > 3.9", [0, 3]),
        ("`d (pc)` / 1000 in (1, 2) or kind != 'open'", [0, 1, 2]),
        ("not `d (pc)` > 1500", [0]),
    ],
)
def test_where(where, kept):
    columns = {"kind": np.array(["open", "old", "open", "open"]), "d (pc)": np.array([1000, 5000, 2000, np.nan])}
    sample = read(columns, where=where)
    np.testing.assert_array_equal(sample.log_age, AGE[kept])
    assert sample.provenance.dropped == {"left out by --where": 4 - len(kept)}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"age_error": None}, "taken to be exact"),
        ({"Name": np.array(["a", "b", "a", "c"])}, {}, "more than once"),
        ({"logt": np.resize(AGE, 50), "logm": np.resize(MASS, 50)}, {}, "exactly 50 rows"),
    ],
)
def test_warnings(columns, options, message):
    with pytest.warns(JaxcamfWarning, match=message):
        read(columns, **options)


def test_rates_are_per_galaxy_without_an_area():
    assert read().describe()["surface_density_unit"] == "1/galaxy"
    assert read(area=2).describe().items() >= {"surface_density_unit": "1/kpc2", "surface_density": 2.0}.items()


def test_a_table_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(raw, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read()


def test_the_estimated_area_is_the_mean_area_of_all_clusters_found_or_not():
    rng = np.random.default_rng(0)
    age, mass = rng.uniform(7, 9, 400_000), rng.uniform(2, 4, 400_000)
    area = 10 ** (0.4 * (mass - 4)) * rng.uniform(0.1, 1, len(age))
    found = rng.random(len(age)) < area / 4
    sample = read({"logt": age[found], "logm": mass[found], "S": area[found]}, area="S")
    np.testing.assert_allclose(sample.effective_area(AGE[1], MASS[:2]), 0.55 * 10 ** (0.4 * (MASS[:2] - 4)), rtol=0.04)
