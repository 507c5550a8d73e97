"""The findings, from summaries that are made up for each case."""

import pandas as pd
import pytest

from jaxcamf.checks.bounds import UNBOUNDED
from jaxcamf.result.sentences import findings

CONTEXT = {
    "command": "fit",
    "near_the_sun": False,
    "loss_by_age_alone": False,
    "initial_mass": [],
    "selection": [],
    "log_mass_range": [3, 6],
    "oldest_log_age": 9.5,
}


def said(medians, initial_mass="schechter", formation="constant", context=(), settings=(), **metadata):
    steps = {"p2.5": -0.2, "p16": -0.1, "median": 0, "p84": 0.1, "p97.5": 0.2}
    table = pd.DataFrame({column: pd.Series(medians) + step for column, step in steps.items()})
    table["unit"] = "1/Myr/galaxy"
    model = {
        kind: {"name": name, "custom": name == "Mine", "options": {"pivot": 4.25}}
        for kind, name in {"initial_mass": initial_mass, "formation": formation, "mass_loss": "none"}.items()
    }
    model["stellar_evolution"] = [1.0]
    usual = {"likelihood": "poisson", "likelihood_settings": {}, "model": model, "context": CONTEXT | dict(context)}
    plain = {"limits": {}, "notes": {}, "groups": [], "checks": {}, "approximate": False, "faults": []}
    return " ".join(findings(table, plain | metadata | {"settings": usual | dict(settings)}, 3.0))


@pytest.mark.parametrize(
    ("form", "medians", "expected"),
    [
        ("lognormal", {"log_m_peak": 5.1, "width": 0.5}, "a peak at log mass 5.10"),
        ("spline", {"alpha_pivot": -2.1}, "at log mass 4.25"),
        ("broken-power-law", {"x2": 1.25}, "a slope of -2.25 (-2.35 to -2.15) at high masses"),
    ],
)
def test_each_form_has_its_words(form, medians, expected):
    assert expected in said(medians, form)


def test_a_name_means_nothing_in_a_users_component():
    text = said({"alpha": 3.0, "log_m_c": 1.0}, "Mine", context={"initial_mass": ["alpha"]})
    assert "alpha 3.0" in text and "slope" not in text and "cutoff" not in text


def test_a_cutoff_that_is_not_measured_is_not_claimed():
    assert "no cutoff that the data can place" in said({"log_m_c": 5.5}, notes={"log_m_c": UNBOUNDED})
    text = said({"log_m_c": 7.0}, notes={"log_m_c": "> 5.1 at 95%"}, limits={"log_m_c": {"side": ">", "value": 5.12}})
    assert "a cutoff, if any, at log mass > 5.1 at 95%" in text


def test_a_limit_on_x2_turns_round_with_its_sign():
    assert "a slope of < -2.50" in said({"x2": 1.9}, "broken-power-law", limits={"x2": {"side": ">", "value": 1.5}})


def test_a_lifetime_says_what_it_rests_on():
    text = said({"log_lifetime_1e4": 9.0})
    assert "lasts 1 Gyr (0.79 to 1.3), if clusters formed at a constant rate" in text and "Sun" not in text
    assert "near the Sun" in said({"log_lifetime_1e4": 9.0}, context={"near_the_sun": True})
    assert "older than any cluster" in said({"log_lifetime_1e4": 9.8})
    assert "do not reach 1e4" in said({"log_lifetime_1e4": 9.0}, context={"log_mass_range": [4.5, 6]})
    assert "Gyr" not in said({"log_lifetime_1e4": 9.0}, notes={"log_lifetime_1e4": UNBOUNDED})


@pytest.mark.parametrize(
    ("formation", "when"), [("exponential", "today"), ("power-law", "10 Myr ago"), ("burst", "middle of the burst")]
)
def test_a_rate_that_changes_has_a_date(formation, when):
    assert when in said({"rate_above_limit": 2.0}, formation=formation)


def test_a_burst_a_fitted_limit_and_a_trend_without_scatter_are_printed():
    assert "a log age of 10.0" in said({"log_t_burst": 10.05, "burst_width": 0.3}, formation="burst")
    limit = {"context": {"selection": ["mass_limit"]}, "units": {"mass_limit": "log Msun"}}
    assert "mass_limit, in log Msun, is 3.5" in said({"mass_limit": 3.5}, **limit)
    assert ") in b" in said({"mass_limit[a]": 3.5, "mass_limit[b]": 3.7}, **limit)
    settings = {"groups": {"pooled": [], "trend": {"alpha": {}}}, "trend_columns": {"alpha": "radius"}}
    text = said({"alpha_mean": -2.0, "alpha_slope": 0.5}, groups=["a", "b"], settings=settings)
    assert "with radius: the 95% interval excludes zero, if the groups have no scatter" in text


def test_one_groups_view_quotes_its_own_efficiency_up_to_the_heaviest():
    ended = {f"efficiency[{name}]": {"p16": x, "median": x, "p84": x} for name, x in (("a", 0.05), ("b", 0.07))}
    text = said({"efficiency": 0.4}, member_of="b", checks={"efficiency_to_heaviest": {"log_mass": 5.3} | ended})
    assert "7 per cent (7 to 7) of all stars" in text and "it would be 40 per cent" in text


def test_robustness_is_named_but_not_for_a_score():
    assert said({"alpha": -2.0}).endswith("jaxcamf robustness RUN")
    assert "robustness" not in said({"alpha": -2.0}, settings={"likelihood": "kld"})
