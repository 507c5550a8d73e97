from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, InputError
from jaxcamf.response.kinds import response_of
from jaxcamf.survey import variations
from jaxcamf.survey.monte_carlo import PosteriorSamples

WINDOW = {"age_range": (6.5, 9.5), "mass_range": (3.0, 7.0)}


def table(n=800):
    rng = np.random.default_rng(0)
    return {"log_age": rng.uniform(7, 9, n), "log_mass": 3 + rng.exponential(0.43, n), "own": rng.uniform(3, 3.4, n)}


def read(clusters=None, **options):
    return jaxcamf.read_sample(clusters or table(), **{"age_error": 0.1, "mass_error": 0.2} | WINDOW | options)


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize(
    ("limit", "least"),
    [
        (None, lambda x: 3.0),
        (Completeness(3.2), lambda x: 3.2),
        (Completeness(2.5, rolloff=0.1), lambda x: 3.0),
        (Completeness(3.2, on="true"), lambda x: 3.2),
        (Completeness(3.1, fade_slope=0.5, fade_age=8), lambda x: 3.1 + 0.5 * np.maximum(x["log_age"] - 8, 0)),
        (Completeness("own"), lambda x: x["own"]),
        (Completeness("own", rolloff=0.1), lambda x: x["own"]),
    ],
)
def test_a_raised_limit_keeps_the_clusters_above_it_and_says_so_in_the_selection(limit, least):
    clusters = table()
    raised = variations.with_limit_raised(read(clusters, completeness=limit), 0.2)
    expected = clusters["log_mass"] >= least(clusters) + 0.2
    np.testing.assert_allclose(raised.log_mass, clusters["log_mass"][expected])

    where = clusters["log_age"], clusters["log_mass"]
    moved = 0 if raised.mass_limit is None else raised.mass_limit[0] - clusters["own"][expected][0]
    found = raised.selection.findable(*where, own=clusters["own"] + moved) * raised.survey.window.contains(*where)
    np.testing.assert_array_equal(found > 0, expected)


def test_raised_own_limits_among_rounded_masses_are_those_of_a_table_that_states_them():
    clusters = table()
    clusters["log_mass"] = 0.25 * np.round(clusters["log_mass"] / 0.25)
    raised = variations.with_limit_raised(read(clusters, completeness=Completeness("own")), 0.2)
    stated = read(clusters | {"own": clusters["own"] + 0.2}, completeness=Completeness("own"))
    assert raised.digest == stated.digest and raised.survey.coarse_masses
    assert raised.survey.mass_span == pytest.approx(stated.survey.mass_span)


def test_ages_are_left_out_from_where_the_clusters_start():
    sample = read(completeness=Completeness(3.0))
    younger = variations.without_ages(sample, oldest=0.3)
    older = variations.without_ages(sample, youngest=0.3)
    assert younger.survey.window.age == (6.5, 8.7) and len(younger) == np.sum(sample.log_age <= 8.7)
    assert older.survey.window.age == (7.3, 9.5) and len(older) == np.sum(sample.log_age >= 7.3)


def test_a_limit_flips_both_ways():
    on_true = read(completeness=Completeness(3.3, rolloff=0, on="true"))
    on_measured = variations.with_limit_flipped(on_true)
    assert len(on_measured) == np.sum(on_true.log_mass >= 3.3) < len(on_true)
    assert not on_measured.selection.acts_on_true
    assert variations.with_limit_flipped(on_measured).selection.acts_on_true


def trended():
    clusters = table()
    clusters["e_mass"] = 0.25 * 10 ** (-0.3 * (clusters["log_mass"] - 3))
    return read(clusters, mass_error="e_mass", mass_error_unit="dex", completeness=Completeness(3.0))


def test_scaled_errors_scatter_synthetic_clusters_that_much_more():
    sample = trended()
    wider = variations.with_errors_scaled(sample, 1.5)
    np.testing.assert_allclose(wider.log_mass_error, 1.5 * sample.log_mass_error)
    true = np.full(200, 8.0), np.linspace(2, 6, 200)
    before, after = (response_of(x).simulator.measure(*true, np.random.default_rng(0)) for x in (sample, wider))
    np.testing.assert_allclose(after["log_age"] - true[0], 1.5 * (before["log_age"] - true[0]), atol=1e-9)
    # Far below the lightest clusters the errors stop growing at 0.7 dex, whatever their scale.
    growth = (after["log_mass"] - true[1]) / (before["log_mass"] - true[1])
    np.testing.assert_allclose(growth[true[1] > 2.5], 1.5)
    assert np.all((growth > 1) & (growth < 1.5 + 1e-9))


def test_posterior_samples_shrink_with_the_errors():
    sample = read(table(20), completeness=Completeness(3.0))
    cluster = np.repeat(np.arange(20), 50)
    noise = np.random.default_rng(1).normal(0, 0.2, (2, 1000))
    draws = PosteriorSamples.of(
        cluster, sample.log_age[cluster] + noise[0], sample.log_mass[cluster] + noise[1], 0 * noise[0]
    )
    halved = variations.with_errors_scaled(replace(sample, samples=draws), 0.5)
    np.testing.assert_allclose(halved.samples.spread()[:2], 0.5 * np.array(draws.spread()[:2]), atol=1e-8)


def test_a_levelled_trend_differs_only_below_the_clusters():
    sample = trended()
    before = sample.survey.trended.mass_trend
    after = variations.with_trend_levelled(sample).survey.trended.mass_trend
    assert after(8.0, 3.5) == pytest.approx(before(8.0, 3.5))
    assert after(8.0, 2.0) == after(8.0, 2.9) < before(8.0, 2.5)


def test_a_change_that_cannot_be_made_says_why():
    sample = read(completeness=Completeness(3.0))
    exact = read(age_error=0, mass_error=0, completeness=Completeness(3.0))
    for change, reason in (
        (lambda: variations.with_trend_levelled(sample), "no trend"),
        (lambda: variations.with_errors_scaled(exact, 0.5), "exact"),
        (lambda: variations.with_limit_raised(sample, 3.95), "too narrow"),
        (lambda: variations.without_ages(sample, youngest=2.2), "leave no cluster"),
        (lambda: variations.with_limit_raised(read(mass_range=(2, 7), completeness=Completeness(2.0)), 0.1), "drop no"),
    ):
        with pytest.raises(InputError, match=reason):
            change()
