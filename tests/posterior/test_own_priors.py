"""Priors from NumPyro, and those of single groups."""

import json

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions, handlers
from scipy import stats

import jaxcamf
from jaxcamf.posterior import specification
from jaxcamf.studies.robustness.changes import changed
from tests import cases

MASSES = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
TRUTH = {"alpha": -2.0, "log_m_c": 5.0}
SEPARATE = jaxcamf.Groups(separate="log_m_c")
OWN = {
    "log_m_c": jaxcamf.Uniform(4, 7),
    "log_m_c[g0]": distributions.Laplace(4.6, 0.05),
    "log_m_c[g1]": 5.5,
    "log_m_c[g2]": jaxcamf.Normal(5.0, 0.2, 3.5, 5.2),
}


@pytest.fixture(scope="module")
def groups():
    return cases.galaxies([80, 80, 80, 80], TRUTH, MASSES)


def reopened(posterior):
    stored = json.loads(json.dumps(specification.describe(posterior)))
    again = next(specification.rebuilt(posterior.sample, stored, ()))
    assert json.loads(json.dumps(specification.describe(again))) == stored
    return again


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        (distributions.StudentT(3, 0.6, 0.002), stats.t(3, 0.6, 0.002)),
        (distributions.Gamma(9.0, 20.0), stats.gamma(9, scale=1 / 20)),
        (distributions.TruncatedNormal(0.5, 0.3, low=0.4, high=0.9), stats.truncnorm(-1 / 3, 4 / 3, 0.5, 0.3)),
        (distributions.Normal(0.6, 0.05), stats.norm(0.6, 0.05)),
        (distributions.Uniform(0.5, 0.7), stats.uniform(0.5, 0.2)),
    ],
)
def test_a_distribution_is_the_prior_and_is_stored(galaxy, given, exact):
    posterior = cases.plain(galaxy, model=cases.MODEL, priors={"gamma": given})
    parameter = posterior.engine.prior.free[posterior.names.index("gamma")]
    ends = exact.cdf([parameter.low, parameter.high])
    values = exact.ppf(np.interp([0.001, 0.2, 0.5, 0.99], [0, 1], ends))
    for each, tolerance in [(posterior, 1e-4), (reopened(posterior), 5e-3)]:
        found = [each.engine.prior.log_inside(np.array([-2, 5, value, 6.3])) for value in values]
        assert np.ptp(found - exact.logpdf(values)) < tolerance
    drawn = posterior.draw_prior(4000)[:, posterior.names.index("gamma")]
    assert stats.kstest((exact.cdf(drawn) - ends[0]) / np.ptp(ends), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (distributions.Cauchy(30.0, 0.1), "lies outside its range"),
        (distributions.Poisson(3.0), "one real number"),
        (distributions.Normal(np.zeros(2), 1), "one real number"),
        (distributions.LogUniform(1e-9, 8.0), "crowds too closely"),
        ("flat", "or a NumPyro distribution"),
    ],
)
def test_a_distribution_that_cannot_be_a_prior_is_refused(galaxy, given, words):
    with pytest.raises(jaxcamf.InputError, match=words):
        cases.plain(galaxy, model=cases.MODEL, priors={"log_m_c": given})


@pytest.mark.long
def test_each_group_has_its_own_prior(groups, x64):
    posterior = cases.plain(groups, model=MASSES, groups=SEPARATE, priors=OWN)
    assert posterior.names == ("alpha", "log_m_c[g0]", "log_m_c[g2]", "log_m_c[g3]") == reopened(posterior).names
    exact = [stats.laplace(4.6, 0.05), stats.truncnorm(-7.5, 1, 5.0, 0.2), stats.uniform(4, 3)]
    drawn = posterior.draw_prior(3000)
    assert min(stats.kstest(x, own.cdf).pvalue for x, own in zip(drawn[:, 1:].T, exact, strict=True)) > 1e-3
    expected = sum(own.logpdf(x) for x, own in zip(drawn[:5, 1:].T, exact, strict=True))
    assert np.ptp([posterior.log_prior(theta) for theta in drawn[:5]] - expected) < 1e-6
    assert posterior.log_prior([-2, 4.6, 5.3, 5.0]) == -np.inf
    np.testing.assert_allclose(posterior.constrain(posterior.unconstrain(drawn[0])), drawn[0])
    assert posterior.engine.prior.values(drawn[0])["log_m_c"].tolist() == [drawn[0, 1], 5.5, *drawn[0, 2:]]


@pytest.mark.parametrize(
    ("varying", "priors", "words"),
    [
        (None, {"log_m_c[g0]": 5.0}, "lists log_m_c in separate"),
        (jaxcamf.Groups(pooled="log_m_c"), {"log_m_c[g0]": 5.0}, "lists log_m_c in separate"),
        (SEPARATE, {"log_m_c[M31]": 5.0}, r"log_m_c\[M31\]"),
    ],
)
def test_a_groups_own_prior_needs_a_value_of_its_own(groups, varying, priors, words):
    with pytest.raises(jaxcamf.InputError, match=words):
        cases.plain(groups, model=MASSES, groups=varying, priors=priors)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_a_fit_under_such_priors_matches_quadrature_and_is_saved(groups, tmp_path):
    priors = OWN | {"alpha": -2.0}
    result = cases.fit(cases.plain(groups, model=MASSES, groups=SEPARATE, priors=priors), ess=1000)
    alone = cases.plain(groups["g0"], model=MASSES, priors={"alpha": -2.0})
    grid = np.linspace(4, 5.5, 600)
    log_density = alone.emcee_log_prob()(grid[:, None]) + stats.laplace(4.6, 0.05).logpdf(grid)
    weights = np.exp(log_density - log_density.max())
    deviation = np.cov(grid, aweights=weights, ddof=0) ** 0.5
    drawn = result.flat_draws["log_m_c[g0]"]
    assert result.converged and drawn.mean() == pytest.approx(np.average(grid, weights=weights), abs=0.15 * deviation)
    assert drawn.std() == pytest.approx(deviation, rel=0.15)

    result.save(tmp_path)
    loaded = jaxcamf.load_result(tmp_path)
    assert loaded.posterior.names == result.posterior.names and not loaded.metadata.get("corrected")
    assert loaded.group("g1").names == () and loaded.group("g0").posterior.names == ("log_m_c",)
    assert "could not be made" not in jaxcamf.report.write_report(loaded, tmp_path).read_text()


def test_a_variation_keeps_each_groups_own_prior(groups):
    posterior = cases.plain(groups, model=MASSES, groups=SEPARATE, priors=OWN)
    for original in (posterior, reopened(posterior)):
        assert changed(original, grid_refinement=1.5).engine.prior.own_priors == posterior.engine.prior.own_priors
    assert not changed(posterior, priors={"log_m_c": jaxcamf.Uniform(3, 8)}).engine.prior.own_priors


@pytest.mark.long
def test_under_constraints_a_distribution_is_drawn_and_normalised_as_the_same_gaussian_is(groups):
    given = jaxcamf.Normal(-1, 0.2, -11, 11), distributions.TruncatedNormal(-1.0, 0.2, low=-11.0, high=11.0)
    model = jaxcamf.Model(initial_mass="schechter")
    built_in, other = (cases.plain(groups, model=model, priors={"log_c": x}) for x in given)
    assert stats.ks_2samp(built_in.draw_prior(512), other.draw_prior(512, 1)).pvalue.min() > 1e-3
    (first, first_error), (second, second_error) = (
        x.engine.prior.log_normaliser(np.random.default_rng(0)) for x in (built_in, other)
    )
    # The built-in Gaussian is 1 at its peak.
    expected = first - np.log(0.2 * np.sqrt(2 * np.pi))
    assert second == pytest.approx(expected, abs=4 * np.hypot(first_error, second_error)) and second_error < 0.05


def test_a_pooled_scatter_follows_the_width_of_either_kind_of_prior(groups):
    pooled = jaxcamf.Groups(pooled="alpha")
    for given in (jaxcamf.Normal(-2, 0.05), distributions.TruncatedNormal(-2.0, 0.05, low=-4.0, high=0.0)):
        posterior = cases.plain(groups, model=MASSES, groups=pooled, priors={"alpha": given})
        scatter = posterior.engine.prior.free[posterior.names.index("alpha_scatter")]
        assert scatter.sd == pytest.approx(0.025, rel=0.01)


@pytest.mark.long
def test_values_go_by_their_names_and_a_groups_fixed_one_is_not_ignored(groups):
    posterior = cases.plain(groups, model=MASSES, groups=SEPARATE, priors=OWN)
    values = dict(zip(posterior.names, [-2.0, 4.6, 5.0, 6.0], strict=True))
    usual = float(posterior.log_likelihood(values))
    assert posterior.log_likelihood(pd.Series(values)[::-1]) == usual
    assert posterior.log_likelihood(values | {"log_m_c[g1]": 4.0}) < usual - 1
    assert posterior.log_prior(values | {"log_m_c[g1]": 4.0}) == -np.inf
    assert handlers.substitute(posterior.numpyro_model, values)()["log_m_c[g1]"] == 5.5
    with pytest.raises(jaxcamf.InputError, match="outside its prior"):
        handlers.condition(posterior.numpyro_model, values | {"alpha": 3.0})()
