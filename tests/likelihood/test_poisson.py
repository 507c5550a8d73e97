from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import ndtr

import jaxcamf
from tests import cases


def test_errors_from_zero_to_over_a_dex_match_a_closed_form(x64):
    """A constant rate and a power law are exponentials in the logarithms, which Gaussians only rescale."""
    rng, k = np.random.default_rng(0), np.log(10)
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=(1,), lower_mass=0.01)
    sample = cases.galaxy({"alpha": -1.5}, jaxcamf.Model(initial_mass="power-law", mass_loss="none"), n=1500)
    age_error, mass_error = rng.choice([0, 0.004, 0.05, 0.3, 1.1], (2, len(sample)), p=[0.3, 0.3, 0.2, 0.18, 0.02])
    sample = replace(sample, log_age_error=age_error, log_mass_error=mass_error)

    def factor(x, error, slope, low, high):
        centre, width = x + slope * error**2, np.maximum(error, 1e-9)
        return np.exp(slope * x + (slope * error) ** 2 / 2) * (
            ndtr((high - centre) / width) - ndtr((low - centre) / width)
        )

    own = factor(sample.log_age, age_error, k, 4, 10.1) * factor(sample.log_mass, mass_error, -k / 2, -2, 10)
    ages, masses = np.linspace(6.5, 9.5, 3001)[:, None], np.linspace(3, 6, 3001)[:, None]
    volume = np.trapezoid(factor(ages, age_error, k, 4, 10.1), ages, axis=0)
    volume *= np.trapezoid(factor(masses, mass_error, -k / 2, -2, 10), masses, axis=0)
    found = cases.plain(sample, model=model).log_prob(np.array([-1.5]))
    assert found == pytest.approx(np.log(own / volume).sum(), abs=0.05)


def with_impossible_cluster(sample):
    log_age, log_mass = sample.log_age.copy(), sample.log_mass.copy()
    log_age[0], log_mass[0] = 9.4, 5.99
    return replace(sample, log_age=log_age, log_mass=log_mass, log_mass_error=np.append(0, sample.log_mass_error[1:]))


@pytest.mark.statistical
@pytest.mark.long
def test_an_outlier_is_listed_and_does_not_pull_the_fit():
    truth = cases.TRUTH | {"log_m_c": 4.3}
    sample = with_impossible_cluster(cases.galaxy(truth))
    result = jaxcamf.fit(cases.plain(sample, model=cases.MODEL, settings={"outliers": True}), ess=400, progress=False)
    cases.assert_recovered(result)
    assert result.metadata["checks"]["worst_clusters"][0]["name"] == sample.name[0]
    chances = jaxcamf.analysis.cluster_table(result)["outlier_probability"]
    assert chances[0] > 0.99 > 0.05 > chances.median()


def test_an_impossible_cluster_leaves_the_gradient_finite(galaxy):
    posterior = cases.plain(with_impossible_cluster(galaxy), model=cases.MODEL)
    value, slope = jax.value_and_grad(posterior.log_prob)(np.array([-2, 3.1, 0.62, 6.3]))
    assert np.isfinite(value) and np.isfinite(slope).all() and slope[1] > 0
