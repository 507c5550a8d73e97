import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions, handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import log_density
from scipy import stats

import jaxcamf
from tests import cases
from tests.posterior.test_parts import COUNT, POWER_LAW, exact_sample

KEY = np.array([0, 1], np.uint32)
MASSES = jaxcamf.Model(initial_mass="schechter", mass_loss="none")


@pytest.fixture(scope="module")
def published():
    return jaxcamf.Posterior(jaxcamf.simulate("kld", "mwsc", n=100), "kld")


def nuts(model):
    run = MCMC(NUTS(model), num_warmup=200, num_samples=700, progress_bar=False)
    run.run(KEY)
    return run.get_samples()


def assert_same_draws(found, posterior, expected):
    for name, column in zip(posterior.names, expected.T, strict=True):
        assert stats.ks_2samp(found[name], column).pvalue > 1e-3, name


@pytest.mark.long
def test_the_sites_have_the_density_of_the_posterior(published):
    for theta in published.draw_prior(3):
        value, trace = log_density(published.numpyro_model, (), {}, dict(zip(published.names, theta, strict=True)))
        assert value == pytest.approx(float(published.log_prob(theta)), abs=1e-3)
    assert [name for name, site in trace.items() if not site["is_observed"]] == list(published.names)
    beyond = dict(zip(published.names, theta, strict=True)) | {"a1": 0.5, "a2": 0.5}
    assert log_density(published.numpyro_model, (), {}, beyond)[0] == -np.inf


@pytest.mark.statistical
@pytest.mark.long
def test_predictive_draws_the_prior_under_its_joint_constraints(published):
    drawn = Predictive(published.numpyro_model, num_samples=2000, return_sites=published.names)(KEY)
    assert_same_draws(drawn, published, published.draw_prior(4000))

    fixed = jaxcamf.Posterior(published.sample, "kld", priors={"a1": 0.2})
    given = Predictive(handlers.condition(published.numpyro_model, {"a1": 0.2}), num_samples=2000)(KEY)
    assert_same_draws(given, fixed, fixed.draw_prior(4000))
    with pytest.raises(jaxcamf.InputError, match="a1 cannot be drawn from the prior given log_c"):
        Predictive(handlers.condition(published.numpyro_model, {"log_c": -7.0}), num_samples=2)(KEY)


@pytest.mark.statistical
@pytest.mark.long
def test_predictive_draws_the_prior_of_pooled_groups():
    samples = cases.galaxies([30, 30, 30], {"alpha": -2.0, "log_m_c": 5.0}, MASSES)
    groups = jaxcamf.Groups(pooled="log_m_c", separate="alpha")
    posterior = cases.plain(samples, model=MASSES, groups=groups, priors={"alpha[g1]": distributions.Laplace(-2, 0.1)})
    drawn = Predictive(posterior.numpyro_model, num_samples=2000, return_sites=posterior.names)(KEY)
    expected = posterior.draw_prior(4000)
    assert_same_draws(drawn, posterior, expected)
    first, second = (posterior.names.index(f"log_m_c[g{i}]") for i in (0, 1))
    gaps = drawn["log_m_c[g0]"] - drawn["log_m_c[g1]"]
    assert stats.ks_2samp(gaps, expected[:, first] - expected[:, second]).pvalue > 1e-3


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_conditioning_is_fixing_under_the_defaults():
    sample = cases.galaxy({"alpha": -2.0, "log_m_c": 4.5}, MASSES, n=200)
    posterior = jaxcamf.Posterior(sample, model=MASSES)
    drawn = nuts(handlers.condition(posterior.numpyro_model, {"alpha": -1.7}))
    fixed = cases.fit(jaxcamf.Posterior(sample, model=MASSES, priors={"alpha": -1.7}), ess=1000)
    assert set(drawn) == set(fixed.names)
    conditioned = np.stack([drawn[name] for name in fixed.names], axis=-1)[None]
    cases.assert_same_posterior(conditioned, cases.stacked(fixed), 300)


@pytest.mark.statistical
@pytest.mark.long
def test_a_second_measurement_of_the_rate_joins_the_catalogue():
    posterior = cases.plain(exact_sample(), model=POWER_LAW)
    per_rate = float(posterior.expected_count([-2.0], 1.0))

    def joint():
        beta = numpyro.sample("beta", distributions.Gamma(1.0, 0.1))
        params = posterior.numpyro_model(beta)
        numpyro.deterministic("count", posterior.expected_count(params, beta))
        numpyro.sample("other", distributions.Poisson(100 * beta), obs=300)

    model = handlers.condition(joint, {"alpha": -2.0})
    exact = stats.gamma(1 + COUNT + 300, scale=1 / (0.1 + per_rate + 100))
    drawn = nuts(model)
    assert drawn["beta"].mean() == pytest.approx(exact.mean(), abs=0.2 * exact.std())
    assert drawn["beta"].std() == pytest.approx(exact.std(), rel=0.15)
    np.testing.assert_allclose(drawn["count"], per_rate * drawn["beta"], rtol=1e-4)

    guide = autoguide.AutoNormal(model)
    fitted = SVI(model, guide, numpyro.optim.Adam(0.02), Trace_ELBO()).run(jax.random.key(0), 600, progress_bar=False)
    assert guide.median(fitted.params)["beta"] == pytest.approx(exact.median(), abs=exact.std())
