"""The prior, the likelihood and the expected count, against closed forms."""

import astropy.units as u
import jax
import numpy as np
import pytest
from scipy import integrate, special

import jaxcamf
from tests import cases

POWER_LAW = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=100)
AGES = 7.0, 9.0
MASSES = 3.0, 7.0
COUNT = 200
EXACT = {"age_range": AGES, "mass_range": MASSES, "age_error": 0, "mass_error": 0}
ALLOWED = {
    "rolloff_midpoint": 0.0,
    "log_rolloff_width": -1.0,
    "log_outlier_share": -2.0,
    "burst_scatter": 0.2,
    "history_scatter": 0.3,
    "burst_length": 0.1,
}


def exact_sample(seed=0, count=COUNT):
    rng = np.random.default_rng(seed)
    table = {"log_age": np.log10(rng.uniform(1e7, 1e9, count)), "log_mass": 3 - np.log10(rng.uniform(1e-3, 1, count))}
    return jaxcamf.read_sample(table, **EXACT, completeness=jaxcamf.Completeness(3.0))


def intensity(alpha, beta, log_age, log_mass):
    """Per dex², of clusters born above 100 M☉ at a steady rate."""
    return np.log(10) ** 2 * beta * 10 ** (log_age - 6) * -(alpha + 1) * 10 ** ((alpha + 1) * (log_mass - 2))


def closed_count(alpha, beta):
    return beta * 990 * (10 ** (alpha + 1) - 10 ** (5 * (alpha + 1)))


@pytest.fixture(scope="module")
def default():
    return jaxcamf.Posterior(exact_sample(), model=POWER_LAW, priors={"alpha": jaxcamf.Normal(-2, 0.3)})


@pytest.fixture(scope="module")
def plain():
    return cases.plain(exact_sample(), model=POWER_LAW, priors={"alpha": jaxcamf.Normal(-2, 0.3)})


@pytest.mark.parametrize("which", ["plain", "default"])
def test_the_likelihood_and_the_count_have_their_closed_forms(which, request):
    posterior = request.getfixturevalue(which)
    sample = posterior.sample
    for alpha, beta in [(-2.0, 2.0), (-2.2, 1.0), (-1.9, 4.0)]:
        params = {"alpha": alpha}
        each = np.log(intensity(alpha, beta, sample.log_age, sample.log_mass))
        count = closed_count(alpha, beta)
        assert posterior.expected_count(params, beta) == pytest.approx(count, rel=1e-3)
        assert posterior.log_likelihood(params, beta) == pytest.approx(each.sum() - count, abs=0.05 + 1e-3 * count)
        assert posterior.log_likelihood(params) == pytest.approx(np.sum(each - np.log(count)), abs=0.05)
        np.testing.assert_allclose(posterior.log_likelihood(params, pointwise=True), each - np.log(count), atol=2e-3)
        assert posterior.log_prior(params) == pytest.approx(-0.5 * ((alpha + 2) / 0.3) ** 2, abs=1e-3)


@pytest.mark.long
def test_the_parts_make_the_whole(default):
    params = {"alpha": -2.1, "log_count_ratio": 0.05} | ALLOWED
    theta = np.array([params[name] for name in default.names])
    whole = default.emcee_log_prob()(theta)
    assert default.log_prob(theta) == pytest.approx(whole, abs=0.01)
    assert default.log_prob(params | {"beta": 3.0}) == pytest.approx(whole, abs=0.01)
    assert default.log_prior(theta) + default.log_likelihood(theta) == pytest.approx(whole, abs=0.01)


@pytest.mark.long
def test_under_bursts_the_rate_takes_the_place_of_the_count_ratio(default):
    params = {"alpha": -2.1} | ALLOWED
    betas = np.array([1.5, 3.0, 6.0])
    ratios = np.log10(jax.vmap(lambda beta: default.expected_count(params, beta))(betas) / COUNT)
    by_rate = jax.vmap(lambda beta: default.log_likelihood(params, beta))(betas)
    by_ratio = jax.vmap(lambda ratio: default.log_likelihood(params | {"log_count_ratio": ratio}))(ratios)
    assert np.ptp(by_rate) > 1 and np.ptp(by_rate - by_ratio) < 0.01

    calm = params | {"burst_scatter": 0.001, "history_scatter": 0.001}
    none = {name: x for name, x in params.items() if "burst" not in name and "history" not in name}
    assert default.log_likelihood(calm, 4.0) == pytest.approx(float(default.log_likelihood(none, 4.0)), abs=0.02)


def test_a_rolloff_and_outliers_change_the_count_as_they_should(default):
    def found(log_mass):
        return special.expit((log_mass - 3) / 0.1) * np.log(10) * 10 ** -(log_mass - 2)

    expected = 2 * 990 * integrate.quad(found, *MASSES)[0] / (1 - 0.01)
    assert default.expected_count({"alpha": -2.0} | ALLOWED, 2.0) == pytest.approx(expected, rel=3e-3)


@pytest.mark.long
def test_with_unequal_weights_the_rate_integrates_out_as_in_a_fit(x64):
    rng = np.random.default_rng(1)
    limits = rng.uniform(3, 4, 60)
    table = {"log_age": rng.uniform(8, 9, 60), "log_mass": limits + rng.exponential(0.43, 60), "limit": limits}
    sample = jaxcamf.read_sample(table, **EXACT, completeness=jaxcamf.Completeness("limit"))
    posterior = cases.plain(sample, model=POWER_LAW)
    weights = 10**limits
    log_betas = np.linspace(-2, 4, 600)
    whole = jax.vmap(lambda beta: posterior.log_likelihood([-2.0], beta))(np.exp(log_betas))
    density = np.exp(whole - posterior.log_likelihood([-2.0]) - special.gammaln(60))
    assert np.trapezoid(density, log_betas) == pytest.approx(1, abs=1e-4)
    variance = np.cov(log_betas, aweights=density, ddof=0)
    assert variance == pytest.approx(special.polygamma(1, weights.sum() ** 2 / np.sum(weights**2)), rel=0.01)


@pytest.mark.long
def test_gradients_match_the_closed_form(plain):
    sample = plain.sample

    def closed(alpha, beta):
        return np.log(intensity(alpha, beta, sample.log_age, sample.log_mass)).sum() - closed_count(alpha, beta)

    by_params, by_beta = jax.jit(jax.grad(plain.log_likelihood, (0, 1)))({"alpha": -2.1}, 2.0)
    assert by_params["alpha"] == pytest.approx((closed(-2.0999, 2) - closed(-2.1001, 2)) / 2e-4, rel=5e-3)
    assert by_beta == pytest.approx((closed(-2.1, 2.001) - closed(-2.1, 1.999)) / 2e-3, rel=5e-3)
    assert jax.grad(plain.expected_count, 1)({"alpha": -2.1}, 2.0) == pytest.approx(closed_count(-2.1, 1), rel=1e-3)


@pytest.mark.long
def test_groups_have_a_rate_each():
    samples = {"a": exact_sample(1, 60), "b": exact_sample(2, 90)}
    posterior = cases.plain(samples, model=POWER_LAW, groups=jaxcamf.Groups(separate="alpha"))
    alphas, betas = np.array([-2.0, -2.2]), np.array([0.7, 1.3])
    named = {"alpha[a]": -2.0, "alpha[b]": -2.2}
    counts = closed_count(alphas, betas)
    np.testing.assert_allclose(posterior.expected_count(named, {"b": 1.3 / u.Myr, "a": 700 / u.Gyr}), counts, rtol=1e-3)
    each = [
        np.log(intensity(*own, x.log_age, x.log_mass)) for *own, x in zip(alphas, betas, samples.values(), strict=True)
    ]
    whole = np.concatenate(each).sum() - counts.sum()
    assert posterior.log_likelihood({"alpha": alphas}, betas) == pytest.approx(whole, abs=0.1)
    assert posterior.log_likelihood(alphas, betas, pointwise=True).sum() == pytest.approx(whole, abs=0.1)


def test_a_fixed_parameter_may_be_moved_in_the_likelihood_but_not_in_the_prior():
    posterior = jaxcamf.Posterior(exact_sample(), model=POWER_LAW, priors={"alpha": -2.0})
    assert posterior.log_prior({"alpha": -2.0}) == pytest.approx(0, abs=1e-3)
    assert posterior.log_prior({"alpha": -2.1}) == -np.inf
    assert posterior.expected_count({"alpha": -2.1}, 1.0) == pytest.approx(closed_count(-2.1, 1.0), rel=1e-3)


def test_what_has_no_meaning_is_refused_by_name(plain):
    for call, words in [
        (lambda: plain.log_likelihood({"alfa": -2}), "alfa"),
        (lambda: plain.log_prob({}), "no value is given for alpha"),
        (lambda: plain.log_prior({"alpha": np.zeros(3)}), "vmap"),
        (lambda: plain.expected_count([-2], np.ones(2)), "beta must be one number"),
        (lambda: jaxcamf.Posterior(cases.galaxy(n=50), "kld").log_likelihood({}, 1.0), "beta needs the poisson"),
        (lambda: cases.plain(plain.sample, settings={"given_ages": True}).expected_count({}, 1.0), "ages given"),
    ]:
        with pytest.raises(jaxcamf.InputError, match=words):
            call()
