"""The paper's constraints on lifetimes hold in the Milky Way, and need not elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Model, Posterior
from jaxcamf.model.mass_loss import RelaxationAndTides
from jaxcamf.posterior import specification
from tests import cases, reference
from tests.likelihood.test_false_peaks import finite_values, over_the_prior

# A cluster of 1e4 Msun lasts 77 Myr, and one of 1e6 Msun 1.3 Gyr.
SHORT_LIVED = {"a1": 0.38, "a2": 0.01, "log_m_br": 4.0, "log_c": -5.5, "log_n_b": -0.3, "log_t_v": 7.0}
TRUTH = {"log_m_star": 2.5, "x2": 1.0, "x1": 0.0, "s": 2.0, "log_m_s": 5.5} | SHORT_LIVED


class Inherited(RelaxationAndTides):
    pass


def galaxy(n=500, seed=0):
    table = {"log_age": [7.0, 8.0], "log_mass": [4.0, 4.5]}
    window = {"age_range": (6.5, 9), "mass_range": (3.5, 6.5)}
    like = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, **window, completeness=jaxcamf.Completeness(3.5))
    return jaxcamf.simulate(TRUTH, like, n=n, seed=seed)


def allows_short_lives(posterior):
    theta = [
        (TRUTH | {"beta": 1.0}).get(x.name.split("[")[0], (x.low + x.high) / 2) for x in posterior.engine.prior.free
    ]
    return bool(np.isfinite(posterior.engine.prior.log_prob(np.array(theta))))


@pytest.mark.parametrize(
    ("preset", "likelihood", "model", "allowed"),
    [
        (None, "poisson", {}, True),
        (None, "poisson", {"mass_loss": Inherited()}, True),
        (None, "poisson", {"milky_way_lifetimes": True}, False),
        (None, "kld", {}, False),
        ("gaia", "poisson", {}, False),
        ("gaia", "poisson", {"mass_loss": Inherited()}, False),
        ("mwsc", "poisson", {}, False),
        ("gaia", "poisson", {"milky_way_lifetimes": False}, True),
    ],
)
def test_short_lives_are_ruled_out_only_as_in_the_paper(preset, likelihood, model, allowed):
    sample = jaxcamf.simulate("gaia", preset, n=200) if preset else galaxy()
    posterior = Posterior(sample, likelihood, model=Model(**model))
    assert allows_short_lives(posterior) == allowed
    (again,) = specification.rebuilt(sample, specification.describe(posterior), [Inherited()])
    assert allows_short_lives(again) == allowed


@pytest.mark.parametrize("preset", [None, "gaia"])
def test_groups_are_held_as_one_sample_is(preset):
    members = {str(i): jaxcamf.simulate("gaia", preset, n=100, seed=i) if preset else galaxy(100, i) for i in range(2)}
    assert allows_short_lives(Posterior(members)) == (preset is None)


def test_the_prior_of_another_galaxy_spans_the_stated_lifetimes():
    posterior = cases.plain(galaxy())
    p = dict(zip(posterior.names, posterior.draw_prior(5000).T, strict=True))
    log_years = np.log10(reference.lifetime(p, 1e4)) + 6
    np.testing.assert_allclose([log_years.min(), log_years.max()], [6.7, 14], atol=0.02)


def test_a_law_without_that_constraint_is_described_as_it_was():
    model = Model(mass_loss="mass-dependent")
    plain, told = (Posterior(galaxy(), model=x) for x in (model, replace(model, milky_way_lifetimes=True)))
    assert specification.describe(plain) == specification.describe(told)


@pytest.mark.long
@pytest.mark.parametrize("precision", [32, 64])
def test_ln_l_is_finite_and_has_no_false_peak_over_that_prior(precision):
    posterior = cases.plain(galaxy())
    thetas = over_the_prior(posterior, 600)
    truth = [TRUTH.get(name, x) for name, x in zip(posterior.names, thetas[0], strict=True)]
    values = finite_values(posterior, np.vstack([truth, thetas]), precision)
    assert values.max() < values[0] + len(truth)


@pytest.mark.statistical
@pytest.mark.long
def test_a_short_lifetime_is_found():
    result = jaxcamf.fit(Posterior(galaxy(2000)), ess=400, progress=False)
    found = result.summary().loc["log_lifetime_1e4"]
    assert result.converged and found["p2.5"] < np.log10(reference.lifetime(TRUTH, 1e4)) + 6 < found["p97.5"]
    assert "log_c" not in result.metadata["notes"]
    assert np.median(reference.lifetime(result.flat_draws, 1e6)) < 10**3.5
