from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxcamf
from jaxcamf.analysis.marginal_likelihood import integrate
from tests import cases

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]


def test_the_evidence_of_a_known_density():
    found = integrate(cases.run_of(cases.Banana()), cases.Banana.exact(500))
    assert 0 < found.error < 0.03 and abs(found.log_evidence + 3) < 0.05


@pytest.mark.long
def test_compare_prefers_the_true_law_and_matches_plain_importance_sampling(fitted_plainly):
    fitted = fitted_plainly
    rival = cases.plain(fitted.sample, model=jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent"))
    table = jaxcamf.compare({"rival": jaxcamf.fit(rival, ess=400, progress=False), "true": fitted})
    assert list(table.index) == ["true", "rival"] and "prefers true" in table.attrs["verdict"]
    assert table.loc["rival", "elpd_difference"] < 0
    posterior = fitted.posterior
    draws = cases.stacked(fitted).reshape(-1, 4)
    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), df=4, seed=0)
    points = proposal.rvs(10_000)
    values = posterior.emcee_log_prob()(points)
    prior_volume = 4 * 5 * 6 * 0.3 * np.sqrt(2 * np.pi) * np.diff(stats.norm(0.62, 0.3).cdf([0.1, 1.5]))[0]
    expected = logsumexp(values - proposal.logpdf(points)) - np.log(len(points) * prior_volume)
    assert table.loc["true", "log_evidence"] == pytest.approx(expected, abs=0.1)
    # Leaving one out costs about one for each parameter that the data fix.
    assert 1 < values.max() - table.loc["true", "elpd_loo"] < 7


@pytest.mark.slow
def test_compare_prefers_mass_independent_disruption_when_that_is_true():
    true = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent")
    sample = cases.galaxy({"alpha": -2, "log_m_c": 5, "alpha_mid": 0.8, "log_t_mid": 7}, true)
    fits = {
        name: jaxcamf.fit(cases.plain(sample, model=x), ess=400)
        for name, x in {"rival": cases.MODEL, "true": true}.items()
    }
    cases.assert_recovered(fits["true"])
    assert "prefers true" in jaxcamf.compare(fits).attrs["verdict"]


def test_what_cannot_be_compared_is_refused(fitted):
    others = {
        "different samples": replace(fitted, sample=cases.galaxy(seed=1)),
        "scaled by hand": replace(fitted, metadata=fitted.metadata | {"settings": {"likelihood": "kld"}}),
        "not converged": replace(fitted, metadata=fitted.metadata | {"faults": ["R-hat"]}),
    }
    for message, other in others.items():
        with pytest.raises(jaxcamf.InputError, match=message):
            jaxcamf.compare({"a": fitted, "b": other})
