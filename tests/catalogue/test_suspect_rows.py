"""Limits are asked of, and repeats dropped. Flags of other things, and ties among rounded values, are neither."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxcamf import read_sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


def clusters(count, seed=0, age_step=0.01, mass_step=0.01):
    rng = np.random.default_rng(seed)
    age = rng.uniform(7, 9, count)
    mass = 3 + rng.exponential(1 / np.log(10), count)
    return pd.DataFrame({"logAge": (age / age_step).round() * age_step, "logM": (mass / mass_step).round() * mass_step})


def warned(table, about, **options):
    sample = read_sample(table, **{"age": "logAge", "mass": "logM"} | options)
    origin = sample.provenance
    return [text for text in (*origin.warnings, *origin.questions, *origin.notes) if about in text]


def with_flags(name, place, flag, other):
    table = clusters(30).assign(Rh=2.5, AV=0.1)
    table.insert(place, name, [flag] * 7 + [other] * 23)
    return table


@pytest.mark.parametrize(
    ("name", "place", "flag", "other", "owner"),
    [
        ("l_logM", 1, "<", "", "logM"),
        ("l_logAge", 1, ">", "", "logAge"),
        ("l_M", 4, "≤", "=", "logM"),
        ("?", 1, "<", "", "logM"),
        ("note", 2, "upper limit", "ok", "logM"),
        ("logM_uplim", 4, True, False, "logM"),
        ("age is limit", 4, 1, 0, "logAge"),
        ("upper_limit", 4, "yes", "no", "logM"),
    ],
)
def test_flagged_limits_are_asked_of_with_advice_that_works(name, place, flag, other, owner):
    table = with_flags(name, place, flag, other)
    (warning,) = warned(table, "flagged")
    assert warning.startswith(f"7 value(s) of {owner!r}")
    where = re.search(r'--where "(.*)"', warning)[1]
    assert not warned(table, "flagged", where=where)
    assert len(read_sample(table, age="logAge", mass="logM", where=where)) == 23


@pytest.mark.parametrize(
    ("name", "place", "flag", "other"),
    [("l_Rh", 2, "<", ""), ("flag", 2, 1, 0), ("logM_limit", 2, 3.5, 3.0), ("sign", 3, "<", ""), ("l_logM", 1, "", "")],
)
def test_other_columns_flag_no_limit(name, place, flag, other):
    assert not warned(with_flags(name, place, flag, other), "flagged")


@pytest.mark.parametrize(("count", "repeats"), [(60, 15), (2000, 100), (300, 300)])
def test_rows_repeated_by_a_cross_match_are_dropped(count, repeats):
    table = clusters(count, age_step=1e-4, mass_step=1e-5)
    matched = pd.concat([table, table[:repeats]]).assign(separation=np.arange(count + repeats))
    sample = read_sample(matched, age="logAge", mass="logM")
    assert sample.provenance.dropped == {"repeats an earlier row": repeats}
    assert sample.digest == read_sample(table, age="logAge", mass="logM").digest
    assert not warned(table, "repeat")


def test_repeats_that_cannot_be_told_from_ties_are_kept_with_a_warning():
    table = clusters(600)
    matched = pd.concat([table, table[:200]])
    (warning,) = warned(matched, "repeat")
    assert f"About {matched.duplicated().sum()} row(s)" in warning
    assert len(read_sample(matched, age="logAge", mass="logM")) == 800


def test_one_repeat_among_many_ties_is_told_by_its_position():
    rng = np.random.default_rng(1)
    table = clusters(500, age_step=0.1, mass_step=0.1).assign(RA=rng.random(500), Dec=rng.random(500))
    assert not warned(table, "repeat")
    (warning,) = warned(pd.concat([table, table[:1]]), "repeat")
    assert "1 row(s) repeat an earlier one, and are dropped" in warning and "row 501 repeats row 1." in warning


@pytest.mark.parametrize("count", [20, 200, 3000])
@pytest.mark.parametrize(("age_step", "mass_step"), [(0.01, 0.01), (0.1, 0.01), (0.1, 0.1), (0.5, 0.001)])
def test_ties_among_rounded_values_are_no_repeats(count, age_step, mass_step):
    table = clusters(count, count, age_step, mass_step)
    table["L"] = table["logM"] - 0.7 * table["logAge"]
    table["two_digits"] = [float(f"{mass:.2g}") for mass in 10 ** table["logM"]]
    # As from a grid of models: a rounded magnitude, and a ratio of mass to light for each age.
    table["logM_grid"] = table["logM"] + 0.1 * np.sin(37 * table["logAge"])
    for mass in ("logM", "two_digits", "logM_grid"):
        assert not warned(table, "repeat", mass=mass)


def test_a_preset_and_groups_are_warned_too():
    table = clusters(60, mass_step=1e-4).rename(columns={"logAge": "logt", "logM": "logmt"})
    table = pd.concat([table, table[:20]]).assign(dxy=0.5, dcmpl=1.0, e_logmt=0.3, l_logt=["<"] + [""] * 79)
    for about in ("repeat", "flagged"):
        assert warned(table, about, age=None, mass=None)
        assert warned(table.assign(galaxy=["a", "b"] * 40), about, age="logt", mass="logmt", by="galaxy")
