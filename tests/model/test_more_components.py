"""The components of the further forms against SciPy and their formulas, and a model that covers its sample."""

import jax
import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import jaxcamf
from jaxcamf import Model
from jaxcamf.model.spline import Spline
from jaxcamf.posterior import specification
from tests import cases

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
LN10 = np.log(10)
LOG_MASS = np.linspace(2, 7, 41)
AGE = np.geomspace(1, 1e4, 41)


def per_dex(name, p):
    model = Model(initial_mass=name, mass_loss="none")
    return LN10 * 10**LOG_MASS * np.exp(model.normalisation(p)[0] + model.initial_mass.log_shape(p, LN10 * LOG_MASS))


def test_the_lognormal_is_a_gaussian_in_log_mass():
    found = per_dex("lognormal", {"log_m_peak": 5.1, "width": 0.5})
    np.testing.assert_allclose(found, stats.norm(5.1, 0.5).pdf(LOG_MASS), rtol=1e-6)


def test_the_evolved_schechter_function_follows_its_formula():
    def formula(log_mass):
        born = 10**log_mass + 10**5.3
        return 10**log_mass * (born / 1e5) ** -2 * np.exp(-born / 1e6)

    expected = formula(LOG_MASS) / integrate.quad(formula, np.log10(2), 8, points=[4, 5, 6])[0]
    np.testing.assert_allclose(per_dex("evolved-schechter", {"log_delta": 5.3, "log_m_c": 6}), expected, rtol=1e-6)


def test_the_spline_is_a_cubic_b_spline_with_the_stated_second_differences():
    spline = Spline(3.0, 5.0, 3.5)
    bends = np.random.default_rng(0).standard_normal(9)
    p = {"alpha_pivot": -2.0, "roughness": 0.4} | {f"bend_{i + 1}": x for i, x in enumerate(bends)}
    centres = np.arange(0, 9, 0.25)
    differences = np.zeros(len(centres))
    differences[13:22] = 0.4 * 0.25 * bends
    curve = interpolate.BSpline(np.arange(-0.5, 9.5, 0.25), differences.cumsum().cumsum(), 3)
    slope = curve(LOG_MASS, 1) - curve(3.5, 1) - 2
    np.testing.assert_allclose(spline.local_slope(p, LOG_MASS), slope, atol=1e-10)
    shape = curve(LOG_MASS) - (curve(3.5, 1) + 2) * LOG_MASS
    assert np.ptp(spline.log_shape(p, LN10 * LOG_MASS) / LN10 - shape) < 1e-10


def test_the_broken_and_tapered_histories_follow_their_formulas():
    broken = Model(formation="broken").formation.rate({"slope": -0.2, "old_slope": -1.5, "log_t_break": 8}, AGE)
    np.testing.assert_allclose(broken, np.where(AGE < 100, (AGE / 10) ** -0.2, 10**-0.2 * (AGE / 100) ** -1.5))
    tapered = Model(formation="tapered").formation.rate({"slope": -0.5, "log_t_taper": 9}, AGE)
    np.testing.assert_allclose(tapered, (AGE / 10) ** -0.5 * np.exp(-(AGE - 10) / 1000))


def test_a_burst_gives_gaussian_log_ages():
    model = Model(formation="burst", initial_mass="lognormal", mass_loss="none", stellar_evolution=False)
    truth = {"log_t_burst": 10.07, "burst_width": 0.05, "log_m_peak": 5.0, "width": 0.5}
    table = {"log_age": np.array([9.91, 10.03]), "log_mass": np.array([4.0, 5.0])}
    like = jaxcamf.read_sample(table, age_range=(9.5, 10.4), mass_range=(2, 8))
    sample = jaxcamf.simulate(truth, like, model=model, n=2000)
    assert stats.kstest(sample.log_age, stats.norm(10.07, 0.05).cdf).pvalue > 0.001
    assert stats.kstest(sample.log_mass, stats.norm(5, 0.5).cdf).pvalue > 0.001


def test_stellar_evolution_can_be_switched():
    assert Model(stellar_evolution=False).retained(1000.0) == 1
    assert Model(stellar_evolution=True, metallicity=0.02) == Model(metallicity=0.02)
    with pytest.raises(jaxcamf.InputError, match="stellar_evolution must be"):
        Model(stellar_evolution=0.7)


def old_sample(**options):
    rng = np.random.default_rng(1)
    table = {"log_age": np.append(rng.uniform(9.9, 10.13, 49), 10.134), "log_mass": rng.uniform(4.05, 5.9, 50)}
    return jaxcamf.read_sample(table, age_range=(9.8, 10.2), mass_range=(4, 6), **options)


def test_an_oldest_age_that_is_not_stated_covers_the_sample():
    parts = {"initial_mass": "power-law", "mass_loss": "none"}
    sample, model = old_sample(), Model(**parts)
    posterior = cases.plain(sample, model=model)
    assert posterior.model.oldest_log_age == 10.15
    # At a constant rate, and with α = −1, the density per dex² goes as the age alone.
    density = LN10 * 10**sample.log_age / (10**10.15 - 10**9.8) / 2
    expected = np.log(density).sum() + 50 * (np.log(50) - 1)
    found = jaxcamf.evaluate(sample, {"alpha": -1}, "poisson", model=model)["log_likelihood"]
    assert found == pytest.approx(expected, abs=0.05)
    assert 10.1 < jaxcamf.simulate({"alpha": -1}, sample, model=model, n=200).log_age.max() <= 10.15
    halves = {"young": sample.subset(sample.log_age < 10), "old": sample.subset(sample.log_age >= 10)}
    assert cases.plain(halves, model=model).model.oldest_log_age == 10.15


def test_the_oldest_age_stays_if_it_is_stated_or_the_errors_explain_the_ages():
    assert cases.plain(old_sample(), model=Model(oldest_log_age=10.1)).model.oldest_log_age == 10.1
    assert cases.plain(old_sample(age_error=0.1)).model == Model(oldest_log_age=10.1)


def test_a_splines_knots_follow_the_sample_and_are_stored():
    sample = old_sample()
    posterior = cases.plain(sample, model=Model(initial_mass="spline", mass_loss="none"))
    np.testing.assert_allclose(posterior.model.initial_mass.knots, np.arange(4, 6.1, 0.25))
    lighter = sample.subset(sample.log_mass < 5)
    assert next(specification.rebuilt(lighter, specification.describe(posterior), ())).model == posterior.model
    assert jax.numpy.isfinite(posterior.log_prob(posterior.draw_prior(1)[0]))


@pytest.mark.parametrize(
    "bits",
    [64, 32],
)
def test_a_narrow_form_far_from_the_data_is_no_false_peak(bits):
    rng = np.random.default_rng(2)
    table = {"log_age": rng.normal(9, 0.25, 100), "log_mass": rng.normal(5, 0.5, 100)}
    sample = jaxcamf.read_sample(table, age_range=(8, 10), mass_range=(3, 7))
    model = Model(formation="burst", initial_mass="lognormal", mass_loss="none", stellar_evolution=False)
    with jax.enable_x64(bits == 64):
        posterior = cases.plain(sample, model=model)
        log_prob = jax.jit(lambda rows: jax.lax.map(posterior.log_prob, rows))(posterior.draw_prior(2000))
    # Gaussians with the clusters' own moments are nearly the best there are; the window's cut gains a little.
    own = sum(stats.norm(x.mean(), x.std()).logpdf(x).sum() for x in (sample.log_age, sample.log_mass))
    assert np.all(np.asarray(log_prob) < own + 5)


@pytest.mark.parametrize("centre", [7.53, 10.07])
def test_the_grid_resolves_the_narrowest_burst(centre):
    rng = np.random.default_rng(0)
    table = {"log_age": rng.normal(centre, 0.02, 300), "log_mass": rng.uniform(4, 5, 300)}
    sample = jaxcamf.read_sample(table, age_range=(centre - 1, centre + 0.25), mass_range=(4, 5))
    model = Model(formation="burst", initial_mass="power-law", mass_loss="none", stellar_evolution=False)
    found = cases.plain(sample, model=model).log_prob([centre, 0.02, -1])
    assert found == pytest.approx(stats.norm(centre, 0.02).logpdf(sample.log_age).sum(), abs=0.3)
