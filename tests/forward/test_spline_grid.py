"""The spline against the model that it stands for."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.analysis import tables
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.response.splines import Splines
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


def test_the_splines_are_never_negative_and_add_up_to_one_within_their_bounds():
    splines = Splines.between(-3, 7, lambda x: 0.1 + 0.01 * x**2)
    points = np.linspace(-4, 8, 1201)
    basis = splines.values(points, float)
    assert basis.min() >= 0
    np.testing.assert_allclose(basis.sum(axis=1), (points >= -3) & (points <= 7), atol=1e-12)


def test_the_spline_follows_the_model_between_the_nodes(x64):
    sample = read(clusters(100))
    grid = SplineGrid.for_samples([sample], cases.MODEL)
    coefficients = tables.on_splines(cases.MODEL, tables.one_row(cases.TRUTH), grid, sample)[0][0]
    log_age, log_mass = np.random.default_rng(0).uniform([6.5, 3], [9, 5], (500, 2)).T
    expected = cases.MODEL.camf(cases.TRUTH, log_age, log_mass)
    np.testing.assert_allclose(grid.density_at(coefficients, log_age, log_mass), expected, rtol=1e-3)


@pytest.mark.parametrize("bits", [32, 64])
def test_no_coefficient_is_negative_anywhere_in_the_prior(bits):
    posterior = cases.plain(read(clusters(100)))
    target = posterior.engine.target

    def coefficients(theta):
        p = target.prior.values(theta)
        return target.likelihood.coefficients(target.density(p), p)

    with jax.enable_x64(bits == 64):
        found = np.asarray(cases.mapped(coefficients, jax.numpy.asarray(posterior.draw_prior(100))))
    assert np.isfinite(found).all() and found.min() >= 0
    assert target.likelihood.measurements.weights.min() >= 0 and target.likelihood.normalisation.rows.weights.min() >= 0


def test_a_mass_function_that_ends_at_the_limit_matches_a_closed_form(x64):
    """A power law that starts at `lower_mass`, seen through a Gaussian."""
    error, least, top, count = 0.15, 3.5, 7.0, 1000
    rng = np.random.default_rng(0)
    log_mass = rng.normal(least + rng.exponential(1 / np.log(10), 2 * count), error)
    log_mass = log_mass[(log_mass > least) & (log_mass < top)][:count]
    sample = read({"log_age": rng.uniform(7, 9, count), "log_mass": log_mass}, age_error=0.1, mass_error=error)
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=10**least)

    def exact(alpha):
        slope = (alpha + 1) * np.log(10)

        def measured(x):
            return np.exp(slope * x) * ndtr((x - least) / error + slope * error)

        masses = np.linspace(least, top, 7001)
        return np.log(measured(log_mass) / np.trapezoid(measured(masses), masses)).sum()

    # They are two deviations to either side.
    alphas = np.array([-2.0, -2.07, -1.93])
    found = np.asarray(cases.mapped(cases.plain(sample, model=model).log_prob, alphas[:, None]))
    expected = np.array([exact(alpha) for alpha in alphas])
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.1)
