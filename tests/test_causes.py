"""The simulator built from causes, against closed forms. Chance is allowed four standard deviations."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.causes import (
    FSPS,
    PARSEC,
    Births,
    Causes,
    Cuts,
    Disruption,
    Errors,
    Evaporation,
    Formation,
    Light,
    MagnitudeLimit,
    MassLimit,
    Misdating,
    PileUp,
    Pipeline,
    Sampling,
    Strays,
    rate_above,
    simulate,
)
from tests.causes.candidates import lay_cells
from tests.causes.selection import SHAPES, soft_step
from tests.causes.simulation import publish
from tests.scenarios import NATURAL, RIGHT, STRAINED, WRONG

LN10 = np.log(10)
SCENARIOS = RIGHT | STRAINED | WRONG | NATURAL
EXACT = Pipeline(age=Errors(0), mass=Errors(0))
WINDOW_MYR = 10**3.5 - 10**0.5
ANY_AGE = (0.0, 20.0)
N = 20_000


def assert_count(count, expected):
    assert abs(count - expected) < 4 * np.sqrt(expected)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


def assert_drawn_from(values, cdf):
    assert stats.kstest(values, cdf).pvalue > 1e-4


def offsets(table, truth, column):
    return table[column] - truth.clusters[column]


def uncut(pipeline, **causes):
    """A table that no measured value decides, so that its errors are those of the population."""
    cuts = Cuts(age_range=ANY_AGE, mass=None)
    causes = Causes(Formation(slope=-1), pipeline=pipeline, detection=MassLimit(3.5), cuts=cuts, **causes)
    return simulate(causes, N)


def test_it_imports_nothing_from_jaxcamf():
    here = Path(__file__).parent
    for path in [here / "scenarios.py", *(here / "causes").glob("*.py")]:
        assert not re.search(r"^\s*(import|from) jax", path.read_text(encoding="utf-8"), re.MULTILINE), path


@pytest.mark.parametrize("slope", [0, -0.4, -1])
def test_power_laws_of_age_and_mass(slope):
    causes = Causes(Formation(slope), Births(alpha=-2.3), pipeline=EXACT)
    table, truth = simulate(causes, N)

    assert_drawn_from(table["log_mass"], stats.expon(3.5, 1 / (1.3 * LN10)).cdf)
    log_myr = np.linspace(0.5, 3.5, 3001)
    duration = integrate.cumulative_trapezoid((10**log_myr / 10) ** slope, 10**log_myr, initial=0)
    assert_drawn_from(table["log_age"], lambda log_age: np.interp(log_age - 6, log_myr, duration / duration[-1]))
    assert_count(len(table["log_age"]), rate_above(causes, 3.5, N) * duration[-1])
    assert truth.rate == pytest.approx(rate_above(causes, 3.5, N) * (10**3.5 / 2) ** 1.3, rel=1e-6)


def test_schechter_function():
    causes = Causes(births=Births(alpha=-2, log_m_c=4.3), pipeline=EXACT)
    table, _ = simulate(causes, N)

    def above(log_mass):
        return special.expn(2, 10 ** (log_mass - 4.3)) / 10**log_mass

    assert_drawn_from(table["log_mass"], lambda log_mass: 1 - above(log_mass) / above(3.5))
    assert rate_above(causes, 4.5) / rate_above(causes, 3.5) == pytest.approx(above(4.5) / above(3.5), rel=1e-5)
    assert_count(len(table["log_mass"]), rate_above(causes, 3.5, N) * WINDOW_MYR)


def test_evaporation_and_stellar_evolution():
    causes = Causes(loss=Evaporation(gamma=0.62, log_t0=6.2), stellar_evolution=True, pipeline=EXACT)
    table, truth = simulate(causes, N)

    def birth_mass(myr, mass):
        left = np.polyval([0.00340, -0.02002, -0.07456, 1.0078], np.log10(myr))
        return ((mass / left) ** 0.62 + 0.62 * myr / 10**0.2) ** (1 / 0.62)

    born = birth_mass(10 ** (table["log_age"] - 6), 10 ** table["log_mass"])
    np.testing.assert_allclose(truth.clusters["log_birth_mass"], np.log10(born), atol=1e-9)
    duration, _ = integrate.quad(lambda myr: 10**3.5 / birth_mass(myr, 10**3.5), 10**0.5, 10**3.5)
    assert_count(len(born), rate_above(causes, 3.5, N) * duration)


def test_disruption():
    causes = Causes(loss=Disruption(alpha_mid=0.9, log_t_mid=8), pipeline=EXACT)
    table, _ = simulate(causes, N)

    def duration(log_age):
        return 100 * ((1 + 10 ** (log_age - 8)) ** 0.1 - (1 + 10**-1.5) ** 0.1) / 0.1

    assert_drawn_from(table["log_age"], lambda log_age: duration(log_age) / duration(9.5))
    assert_count(len(table["log_age"]), rate_above(causes, 3.5, N) * duration(9.5))


@pytest.mark.parametrize("width", [0.1, 0.4, 1.0])
def test_errors_lift_clusters_over_a_cut_by_eddingtons_factor(width):
    # So high a cut keeps the least birth mass out of the reach of these errors.
    causes = Causes(pipeline=Pipeline(Errors(0), Errors(width)), cuts=Cuts(mass=MassLimit(6.3)))
    table, truth = simulate(causes, 5000)

    eddington = np.exp((width * LN10) ** 2 / 2)
    assert_count(len(table["log_mass"]), rate_above(causes, 6.3, 5000) * WINDOW_MYR * eddington)
    assert_drawn_from(offsets(table, truth, "log_mass"), stats.norm(width**2 * LN10, width).cdf)


def test_errors_are_drawn_before_the_cut():
    errors = Errors(0.1, wide_share=0.1, wide_factor=6)
    table, _ = simulate(Causes(pipeline=Pipeline(mass=errors)), N)

    wide = 0.1 * np.exp((0.6 * LN10) ** 2 / 2)
    narrow = 0.9 * np.exp((0.1 * LN10) ** 2 / 2)
    assert_mean(table["e_log_mass"] > 0.5, wide / (wide + narrow))


def test_the_number_of_rows_is_poisson_at_one_rate():
    causes = Causes(pipeline=EXACT)
    catalogues = [simulate(causes, 100, seed) for seed in range(100)]
    counts = np.array([len(table["log_age"]) for table, _ in catalogues])

    assert len({truth.rate for _, truth in catalogues}) == 1
    expected = rate_above(causes, 3.5, 100) * WINDOW_MYR
    assert_mean(counts, expected)
    assert_mean((counts - expected) ** 2, expected)


def test_bursts_have_a_mean_of_one_and_the_scatter_asked_for():
    formation = Formation(burst_scatter=0.5, burst_length=0.3)
    rng = np.random.default_rng(0)
    histories = [formation.draw_bursts(rng) for _ in range(1000)]

    factors = np.concatenate([factors for _, factors in histories])
    assert_mean(factors, 1)
    assert_mean((factors - 1) ** 2, 0.25)
    assert_drawn_from([edges[0] % 0.3 for edges, _ in histories], stats.uniform(0, 0.3).cdf)


def test_bursts_act_in_true_age():
    formation = Formation(slope=-1, burst_scatter=0.5, burst_length=0.13)
    causes = Causes(formation, detection=MassLimit(3.5), cuts=Cuts(age_range=ANY_AGE, mass=None))
    _, truth = simulate(causes, N)

    counts, _ = np.histogram(truth.clusters["log_age"], truth.burst_edges)
    expected = rate_above(causes, 3.5, N) * 10 * LN10 * 0.13 * truth.burst_factors
    whole_slices = slice(1, -1)
    assert_drawn_from(((counts - expected) / np.sqrt(expected))[whole_slices], stats.norm.cdf)


def factors_at(formation, log_ages):
    """The factor on the rate at some log ages (rows), in each of many histories (columns)."""
    rng = np.random.default_rng(0)
    histories = [formation.draw_bursts(rng) for _ in range(1500)]
    return np.transpose([factors[np.searchsorted(edges, log_ages, side="right") - 1] for edges, factors in histories])


def test_a_wandering_rate_is_log_normal_with_the_correlation_length_asked_for():
    here, near, far = factors_at(Formation(0, 0.5, 0.2, "wander"), [7.005, 7.205, 8.005])
    assert_mean(here, 1)
    assert_mean((here - 1) ** 2, 0.25)
    assert_drawn_from(np.log(here), stats.norm(-np.log(1.25) / 2, np.sqrt(np.log(1.25))).cdf)
    assert_mean(np.log(near / here) ** 2, 2 * np.log(1.25) * (1 - np.exp(-1)))
    assert_mean(np.log(far / here) ** 2, 2 * np.log(1.25) * (1 - np.exp(-5)))


@pytest.mark.parametrize("log_age", [4.0, 8.0])
def test_episodes_have_the_scatter_and_length_asked_for(log_age):
    here, near, one_length, far = factors_at(Formation(0, 0.5, 0.4, "episodes"), log_age + np.array([0, 0.1, 0.4, 0.6]))
    assert_mean(here, 1)
    assert_mean((here - 1) ** 2, 0.25)
    # The correlation is the mean overlap of an episode with its shifted self, over its mean length.
    for there, correlation in [(near, 3 / 4), (one_length, 1 / 8), (far, 0)]:
        assert_mean((there - here) ** 2, 2 * 0.25 * (1 - correlation))


@pytest.mark.parametrize("kind", ["wander", "episodes"])
def test_births_follow_the_history_that_was_drawn(kind):
    causes = Causes(Formation(-1, 0.5, 0.3, kind), detection=MassLimit(3.5), cuts=Cuts(age_range=ANY_AGE, mass=None))
    _, truth = simulate(causes, N)

    so_far = np.append(0, np.cumsum(np.diff(truth.burst_edges) * truth.burst_factors))
    assert_count(len(truth.clusters["log_age"]), rate_above(causes, 3.5, N) * 10 * LN10 * so_far[-1])
    assert_drawn_from(truth.clusters["log_age"], lambda age: np.interp(age, truth.burst_edges, so_far / so_far[-1]))


@pytest.mark.parametrize("shape", SHAPES)
def test_soft_limits_of_one_width_are_equally_steep(shape):
    chance = soft_step(np.array([-1e3, -1e-4, 0, 1e-4, 1e3]), 0.1, shape)
    np.testing.assert_allclose(chance, [0, 0.49975, 0.5, 0.50025, 1], atol=1e-7)


@pytest.mark.parametrize("in_magnitude", [False, True])
@pytest.mark.parametrize(
    ("shape", "chance"), [("erf", stats.norm(0, np.sqrt(8 / np.pi)).cdf), ("slow_tail", stats.t(2, 0, np.sqrt(2)).cdf)]
)
def test_soft_limits_that_are_not_logistic(shape, chance, in_magnitude):
    # Before 1 Myr there is no fading, so that these two limits are the same.
    limit = MagnitudeLimit(0.78 - 2.5 * 4, 0.25, shape) if in_magnitude else MassLimit(4.0, rolloff=0.1, shape=shape)
    causes = Causes(Formation(slope=-1), pipeline=EXACT, detection=limit, cuts=Cuts((4.0, 6.0), MassLimit(3.3)))
    table, _ = simulate(causes, 5000)

    log_mass = np.linspace(3.3, 10, 5000)
    density = LN10 * 10 ** (4 - log_mass) * chance((log_mass - 4) / 0.1)
    below = integrate.cumulative_trapezoid(density, log_mass, initial=0)
    assert_count(len(table["log_mass"]), rate_above(causes, 4.0, 5000) * 20 * LN10 * below[-1])
    assert_drawn_from(table["log_mass"], lambda values: np.interp(values, log_mass, below / below[-1]))


def test_a_logistic_limit_that_fades_and_differs_between_clusters():
    limit = MassLimit(4.0, spread=0.3, fade_slope=0.7, fade_age=6.5, rolloff=0.15)
    causes = Causes(pipeline=EXACT, detection=limit, cuts=Cuts(mass=None))
    table, _ = simulate(causes, N)

    from_rolloff = 1 / np.sinc(0.15 * LN10)
    from_spread = np.sinh(0.3 * LN10) / (0.3 * LN10)
    duration = 10**0.5 * (1000**0.3 - 1) / 0.3
    assert_count(len(table["log_age"]), rate_above(causes, 4.0, N) * duration * from_rolloff * from_spread)
    assert_drawn_from(table["mass_limit"], stats.truncexpon(0.6 * LN10, 3.7, 1 / LN10).cdf)


@pytest.mark.parametrize("by_author", [False, True])
def test_a_limit_in_magnitude_behind_dust(by_author):
    causes = Causes(light=Light(extinction=0.5, distance_modulus=30), pipeline=EXACT)
    cuts = Cuts(age_range=(8.0, 8.1), mass=None)
    if by_author:
        causes = replace(causes, cuts=replace(cuts, magnitude=23.0))
    else:
        causes = replace(causes, cuts=cuts, detection=MagnitudeLimit(23.0))
    table, truth = simulate(causes, 5000)

    def share_bright_enough(myr):
        one_sun = 2.81 + 1.8 * np.log10(myr / 100)
        return 10 ** (4 - 0.4 * (one_sun + 7))

    duration, _ = integrate.quad(share_bright_enough, 100, 10**2.1)
    through_dust = 1 / (1 + 0.4 * LN10 * 0.5)
    assert_count(len(table["log_age"]), rate_above(causes, 4.0, 5000) * duration * through_dust)
    assert_drawn_from(truth.clusters["extinction"], stats.expon(0, 0.5 * through_dust).cdf)
    assert_drawn_from(23 - table["magnitude"], stats.expon(0, 2.5 / LN10).cdf)


def test_young_clusters_can_be_dustier():
    _, truth = uncut(EXACT, light=Light(extinction=0.3, young_extinction=0.6))
    log_age = truth.clusters["log_age"]
    assert_mean(truth.clusters["extinction"][log_age < 5.5], 0.9)
    assert_mean(truth.clusters["extinction"][log_age > 8.5], 0.3)


def test_log_normal_dust_clears_with_age():
    _, truth = uncut(EXACT, light=Light(extinction=0.3, young_extinction=1.1, dust_scatter=0.3))
    myr = 10 ** (truth.clusters["log_age"] - 6)
    relative = truth.clusters["extinction"] / (0.3 + 1.1 * np.exp(-myr / 10**1.5))
    assert_mean(relative, 1)
    assert_drawn_from(np.log10(relative), stats.norm(-LN10 * 0.3**2 / 2, 0.3).cdf)


def test_the_two_fading_curves_differ_as_stellar_models_do():
    log_age = np.linspace(6, 10, 41)
    difference = PARSEC.magnitude(log_age) - FSPS.magnitude(log_age)
    assert 0.1 < np.std(difference) < 0.2
    assert np.abs(difference[log_age >= 7]).max() < 0.25
    assert Light().curve == PARSEC


@pytest.mark.parametrize("curve", [PARSEC, FSPS])
def test_the_author_fits_the_curve_that_gives_the_light(curve):
    table, _ = uncut(Pipeline(Errors(0.2), Errors(0), photometric=True), light=Light(curve=curve))
    np.testing.assert_allclose(table["magnitude"], curve.magnitude(table["log_age"]) - 2.5 * table["log_mass"])


@pytest.mark.parametrize(("log_mass", "width"), [(0, 1.495), (3, 0.55), (5, 0.059), (7, 0.0059)])
def test_stochastic_light_is_skewed_and_keeps_the_mean_flux(log_mass, width):
    tail = np.random.default_rng(0).random(N)
    brightening = Light(sampling=Sampling(0.55)).brightening(np.full(N, log_mass), tail)

    standard = (brightening - brightening.mean()) / width
    assert_mean(10 ** (0.4 * brightening), 1)
    assert_mean(standard**2, 1)
    assert_mean(standard**3, 0.5)


@pytest.mark.parametrize("rolloff", [0, 0.3])
def test_stochastic_light_lifts_light_clusters_over_a_limit(rolloff):
    light = Light(sampling=Sampling(0.55))
    causes = Causes(light=light, pipeline=EXACT, detection=MagnitudeLimit(-3.0, rolloff), cuts=Cuts((8.0, 8.1), None))
    _, truth = simulate(causes, 5000)

    # Sum the chance of being found over masses and deviates, at the middle of the window.
    log_mass = np.arange(np.log10(2) + 0.005, 8, 0.01)
    tail_edges = np.logspace(-9, 0, 2001)
    brightening = light.brightening(log_mass[:, None], np.sqrt(tail_edges[:-1] * tail_edges[1:]))
    margin = -3.0 - (2.9 - 2.5 * log_mass[:, None] - brightening)
    found = special.expit(margin / max(rolloff, 1e-3)) @ np.diff(tail_edges)
    expected = truth.rate * (10**2.1 - 100) * found * 2 / 10**log_mass * LN10 * 0.01

    assert_count(len(truth.clusters["log_mass"]), expected.sum())
    assert_count(np.sum(truth.clusters["log_mass"] < 2), expected[log_mass < 2].sum())


@pytest.mark.parametrize("luck_in_mass", [False, True])
def test_stochastic_light_is_in_the_magnitude_and_only_on_request_in_the_mass(luck_in_mass):
    pipeline = Pipeline(Errors(0), Errors(0.1), photometric=True, luck_in_mass=luck_in_mass)
    table, truth = uncut(pipeline, light=Light(sampling=Sampling()))

    brightening = PARSEC.magnitude(table["log_age"]) - 2.5 * truth.clusters["log_mass"] - table["magnitude"]
    np.testing.assert_allclose(brightening, truth.clusters["brightening"], atol=1e-9)
    assert_mean(10 ** (0.4 * brightening), 1)
    rest = offsets(table, truth, "log_mass") - luck_in_mass * 0.4 * brightening
    assert_drawn_from(rest / table["e_log_mass"], stats.norm.cdf)


def test_each_cluster_strays_by_its_own_errors_and_correlation():
    pipeline = Pipeline(
        age=Errors(0.2, scatter=0.1),
        mass=Errors(0.1, scatter=0.25),
        related_widths=0.6,
        correlation=0.5,
        correlation_spread=0.4,
    )
    table, truth = uncut(pipeline)

    age_pull = offsets(table, truth, "log_age") / table["e_log_age"]
    mass_pull = offsets(table, truth, "log_mass") / table["e_log_mass"]
    correlation = table["correlation"]
    assert_drawn_from(mass_pull, stats.norm.cdf)
    assert_drawn_from((age_pull - correlation * mass_pull) / np.sqrt(1 - correlation**2), stats.norm.cdf)
    assert_drawn_from(correlation, stats.uniform(0.1, 0.8).cdf)

    age_difficulty = np.log10(table["e_log_age"] / 0.2) / 0.1
    mass_difficulty = np.log10(table["e_log_mass"] / 0.1) / 0.25
    assert_mean(mass_difficulty > 1, stats.norm.sf(1))
    # Sheppard's formula, which the clipped tails do not touch.
    assert_mean(age_difficulty * mass_difficulty > 0, 0.5 + np.arcsin(0.6) / np.pi)


@pytest.mark.parametrize("quotes_from_truth", [False, True])
def test_errors_follow_true_values_and_are_quoted_from_measured_ones(quotes_from_truth):
    errors = Errors(0.15, age_slope=0.1, mass_slope=-0.3)
    table, truth = uncut(Pipeline(mass=errors, quotes_from_truth=quotes_from_truth, quoted_share=0.6))

    def width(values):
        return 0.15 * (10 ** values["log_age"] / 1e8) ** 0.1 * (10 ** values["log_mass"] / 10**3.5) ** -0.3

    assert_drawn_from(offsets(table, truth, "log_mass") / width(truth.clusters), stats.norm.cdf)
    np.testing.assert_allclose(table["e_log_mass"], 0.6 * width(truth.clusters if quotes_from_truth else table))


def test_skewed_errors():
    table, truth = uncut(Pipeline(mass=Errors(0.15, skew=1 / 3)))
    assert_drawn_from(
        offsets(table, truth, "log_mass"), lambda stray: special.ndtr(stray / np.where(stray > 0, 0.2, 0.1))
    )


def test_a_wrong_age_moves_a_photometric_mass_along_the_fading_curve():
    light = Light(curve_error=0.1, curve=FSPS)
    table, truth = uncut(Pipeline(Errors(0.1), Errors(0.03), photometric=True), light=light)

    # From 100 to 250 Myr the models fade by 1.7 mag per dex, to within 0.01 mag.
    log_age = truth.clusters["log_age"]
    straight = (np.abs(log_age - 8.2) < 0.2) & (np.abs(table["log_age"] - 8.2) < 0.2)
    too_faint = 0.1 * np.sin(np.pi * (log_age - 8) / 2)
    rest = offsets(table, truth, "log_mass") - 0.68 * offsets(table, truth, "log_age") + 0.4 * too_faint
    assert_drawn_from(rest[straight], stats.norm(0, 0.03).cdf)

    middle = np.abs(table["log_age"] - 8.2) < 0.1
    np.testing.assert_allclose(table["e_log_mass"][middle], np.hypot(0.068, 0.03))
    np.testing.assert_allclose(table["correlation"][middle], 0.068 / np.hypot(0.068, 0.03))


def test_misdating_and_pile_ups():
    table, truth = uncut(replace(EXACT, misdating=Misdating(share=0.2, older_than=8.5, dated_as=7.0)))
    old = truth.clusters["log_age"] > 8.5
    assert_mean(table["log_age"][old] == 7, 0.2)
    assert not offsets(table, truth, "log_age")[~old].any()

    table, _ = uncut(replace(EXACT, pile_ups=(PileUp(log_age=7.0, reach=0.5, share=0.4),)))
    distance = np.abs(table["log_age"] - 7)
    assert_mean(distance[distance < 0.5] < 0.1, 0.4 + 0.6 / 5)


def test_a_cut_on_rounded_values_acts_half_a_step_away():
    causes = Causes(pipeline=Pipeline(Errors(0, step=0.2), Errors(0, step=0.1)), cuts=Cuts(age_range=(6.6, 9.4)))
    table, _ = simulate(causes, N)

    assert table["log_mass"].min() == 3.5
    assert len(np.unique(table["log_age"])) == 15
    assert_count(len(table["log_mass"]), rate_above(causes, 3.45, N) * WINDOW_MYR)


def test_strays_are_added_to_an_unchanged_population():
    causes = Causes(births=Births(log_m_c=4.5), loss=Evaporation(0.62, 6.0), stellar_evolution=True)
    plain, plain_truth = simulate(causes, 5000)
    table, truth = simulate(replace(causes, strays=Strays(0.2, (6.0, 7.0), (7.5, 8.5))), 5000)

    is_stray = truth.clusters["is_stray"]
    assert is_stray.sum() == 1000
    assert truth.rate == plain_truth.rate
    np.testing.assert_equal(np.sort(table["log_mass"][~is_stray]), np.sort(plain["log_mass"]))
    assert_drawn_from(truth.clusters["log_mass"][is_stray], stats.uniform(6.0, 1).cdf)
    assert_drawn_from(truth.clusters["log_age"][is_stray], stats.uniform(7.5, 1).cdf)
    assert_drawn_from(offsets(table, truth, "log_mass")[is_stray], stats.norm(0, 0.15).cdf)


def test_the_author_cuts_strays_too():
    _, truth = simulate(Causes(pipeline=EXACT, strays=Strays(1.0, (2.5, 4.5), (7.0, 9.0))), 2000)
    assert_count(truth.clusters["is_stray"].sum(), 1000)


def test_impossible_surveys_are_refused():
    with pytest.raises(ValueError, match="sharp"):
        Cuts(mass=MassLimit(3.5, rolloff=0.1))
    with pytest.raises(ValueError, match="scatter must"):
        Sampling(2.0)
    with pytest.raises(ValueError, match="Episodes cannot"):
        simulate(Causes(Formation(burst_scatter=2.0, burst_kind="episodes")))
    with pytest.raises(ValueError, match="can reach the table"):
        simulate(Causes(detection=MassLimit(11.0)))


@pytest.mark.parametrize("name", SCENARIOS)
def test_no_cluster_that_is_not_drawn_could_be_published(name):
    causes = SCENARIOS[name].causes
    rng = np.random.default_rng(0)
    cells = lay_cells(causes, *causes.formation.draw_bursts(rng))
    births = {
        "log_age": rng.uniform(cells.younger, cells.older),
        "log_birth_mass": rng.uniform(cells.lighter, cells.heavier),
        "light_tail": rng.uniform(cells.brighter_tail, cells.fainter_tail),
    }

    def published(**fate):
        table, _ = publish(rng, causes, births | fate)
        return len(table["log_age"])

    high = np.full_like(cells.expected, 3)
    assert published(luck=0, mass_deviate=high) > 0
    # Give each birth the best luck, and then the highest deviate, that the shortcut leaves out.
    assert published(luck=cells.best_chance, mass_deviate=high) == 0
    too_low = np.clip(-special.ndtri(cells.needed_tail), -30, 30)
    assert published(luck=np.where(cells.needed_tail < 1, 0, 1), mass_deviate=too_low) == 0


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_publishes_what_its_author_reads(name):
    scenario = SCENARIOS[name]
    steady = replace(scenario.causes.formation, burst_scatter=0.0)
    table = scenario.with_causes(formation=steady).table(seed=0)

    # The pilot's own noise is 2%.
    assert abs(len(table["log_age"]) / scenario.n - 1) < 4 * np.sqrt(1 / scenario.n + 0.02**2)
    assert all(np.isfinite(column).all() for column in table.values())
    told = scenario.read | (scenario.completeness or {})
    for key in ("age", "mass", "age_error", "mass_error", "error_correlation", "magnitude", "mass_limit"):
        for column in np.atleast_1d(told.get(key, [])).tolist():
            assert isinstance(column, float) or column in table
    assert None not in scenario.truths.values()
    assert (scenario.form is not None) == (scenario.command == "mass_function")


def test_no_two_scenarios_share_a_name():
    assert len(SCENARIOS) == len(RIGHT) + len(STRAINED) + len(WRONG) + len(NATURAL)


def test_a_natural_author_sets_nothing():
    assert [name for name, scenario in NATURAL.items() if scenario.settings] == []


def test_the_window_reaches_three_heavy_strays():
    scenario = NATURAL["strays"]
    table, truth = simulate(scenario.causes, scenario.n)
    heavy = table["log_mass"] > 5.5
    assert heavy.sum() == 3
    assert truth.clusters["is_stray"][heavy].all()
    assert table["log_mass"].max() < scenario.read["mass_range"][1]


@pytest.mark.parametrize("name", ["magnitude", "light_both"])
def test_photometric_errors_are_quoted_at_about_their_size(name):
    causes = SCENARIOS[name].causes
    table, truth = simulate(causes, 5000)
    pull = offsets(table, truth, "log_mass") / table["e_log_mass"]
    # The fading curve bends within an error of age, so the pulls are only roughly normal.
    assert np.mean(np.abs(pull) < 1) == pytest.approx(0.68, abs=0.05)


def test_a_seed_gives_one_table():
    scenario = RIGHT["all_at_once"]
    np.testing.assert_equal(scenario.table(3), scenario.table(3))
    assert scenario.table(3)["log_age"][0] != scenario.table(4)["log_age"][0]
