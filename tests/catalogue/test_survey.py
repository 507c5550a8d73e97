"""Trends, grids of ages, cuts, side tables and groups, as they are found or refused."""

import numpy as np
import pytest

import jaxcamf
from benchmarks import surveys
from benchmarks.surveys import clusters, read
from jaxcamf import Completeness, InputError
from jaxcamf.survey.age_grid import find_age_grid
from tests import cases

TABLE = clusters(300)


@pytest.mark.parametrize("seed", range(10))
def test_a_trend_or_a_grid_is_found_only_where_there_is_one(seed):
    rng = np.random.default_rng(seed)
    table = TABLE | {"log_age": rng.uniform(6.5, 9.5, 300), "log_age_error": rng.lognormal(-2, 0.3, 300)}
    plain = read(table).describe()
    assert plain["error_trend"] is None and plain["age_grid"] is None
    grown = read(table | {"log_age_error": table["log_age_error"] * 2 ** (table["log_age"] - 8)})
    np.testing.assert_allclose(
        grown.survey.scatter.age_trend(np.array([7, 9]), 4), np.exp(-2) * np.array([0.5, 2]), 0.15
    )
    assert find_age_grid(table["log_age"].round(1)).step == 0.1
    assert not find_age_grid(rng.choice(surveys.MODEL_AGES, 300)).step


@pytest.mark.parametrize("name", surveys.SURVEYS)
def test_every_survey_survives_a_file(name, tmp_path):
    sample = jaxcamf.simulate(cases.TRUTH, surveys.SURVEYS[name](), model=cases.MODEL, n=80)
    jaxcamf.write_sample(sample, tmp_path / "s.csv")
    again, first = jaxcamf.read_sample(tmp_path / "s.csv"), sample.describe()
    assert again.digest == sample.digest
    for key in ("error_trend", "error_correlation", "age_grid", "selection_on", "age_range", "mass_range"):
        assert again.describe()[key] == first[key], key


def test_a_cut_in_where_becomes_the_window():
    sample = read(TABLE | {"M": 10 ** TABLE["log_mass"]}, age="log_age", mass="M", where="M > 5000 and log_age <= 9")
    assert (sample.survey.window.mass[0], sample.survey.window.age[1]) == pytest.approx((np.log10(5000), 9))


def draws(names):
    return {"name": np.array(names), "log_age": np.full(len(names), 8.0), "log_mass": np.full(len(names), 4.0)}


GROUP = np.array(["a", "b", "c"] * 100, dtype=object)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"error_correlation": 1.2}, "`error_correlation`"),
        ({"r": np.append(np.zeros(299), -2)}, {"error_correlation": "r"}, "row 300, column 'r'"),
        ({}, {"samples": draws([*TABLE["name"], "x"])}, "row 301.*x is not the name"),
        ({}, {"samples": draws(TABLE["name"][1:])}, "no samples for the cluster '0'"),
        ({}, {"injections": draws(["a", "b"]) | {"found": [1, 0]}}, "`injections` replace"),
        ({}, {"injections": draws(["a", "b"]) | {"found": [0, 0]}, "completeness": None}, "none that was found"),
        ({}, {"selection_on": "true", "completeness": None}, "`selection_on`"),
        ({}, {"where": "log_mass > log_age / 2"}, "cuts on the fitted"),
        ({}, {"where": "log_age < 7 or log_age > 8"}, "cuts on the fitted age"),
        ({}, {"sfr": 0}, "`sfr`"),
        ({"g": np.append(GROUP[1:], " ")}, {"by": "g"}, "row 300.*blank group"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE | columns, **options)


def test_groups_that_look_alike_or_are_emptied_are_reported():
    group = np.array(["A", "b ", "gone", *GROUP[3:]], dtype=object)
    sample = read(TABLE | {"g": group}, by="g", where="g != 'gone'")
    said = " ".join(sample.provenance.warnings)
    assert set(sample) == {"A", "a", "b", "c"} and sample.size == 299
    assert "'A' and 'a'" in said and "'b' occurs with different padding" in said and "'gone'" in said


def test_a_group_takes_its_area_limit_and_rate_from_columns():
    own = np.tile([3.5, 3.6, 3.7], 100)
    sample = read(TABLE | {"g": GROUP, "x": own}, by="g", area="x", sfr="x", completeness=Completeness("x"))
    survey = sample["c"].survey
    assert (survey.selection.area, survey.sfr, survey.window.mass[0]) == (3.7, 3.7, 3.7)


@pytest.mark.parametrize(
    ("groups", "count", "message"),
    [
        ({"pooled": ["alpha"], "trend": {"alpha": "log_age"}}, 3, "varies inside the group 'a'"),
        ({"pooled": ["alpha"], "trend": {"alpha": "one"}}, 3, "the same in every group"),
        ({"pooled": ["alpha"], "separate": ["alpha"]}, 3, "twice"),
        ({"pooled": ["alfa"]}, 3, "unknown parameter.*alfa"),
        ({"pooled": ["alpha"]}, 2, "three or more"),
    ],
)
def test_bad_groups_are_named(groups, count, message):
    sample = read(TABLE | {"g": np.resize(GROUP[:count], 300), "one": np.ones(300)}, by="g")
    with pytest.raises(InputError, match=message):
        jaxcamf.Posterior(sample, model=cases.MODEL, groups=jaxcamf.Groups(**groups))


def test_too_many_groups_are_refused():
    with pytest.raises(InputError, match="limit of 500"):
        read(clusters(600), by="name")
