"""The change that a fitted selection makes to the selection integral, where a wrong age moves the mass."""

import jax
import numpy as np
import pytest

import jaxcamf
from tests.test_magnitudes import LIMITED, table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")

MODEL = jaxcamf.Model(formation="power-law", initial_mass="schechter", mass_loss="none", stellar_evolution=False)


def log_likelihood(rows, completeness, settings, **fitted):
    keywords = LIMITED | {"age_error": 0.25, "mass_error": 0.18, "mass_range": (2.5, 6.0), "error_trend": False}
    sample = jaxcamf.read_sample(rows, **keywords, completeness=completeness)
    # The stated integrals are tabulated, to 0.15 in ln L on the usual grid.
    posterior = jaxcamf.Posterior(sample, model=MODEL, settings=settings, priors={"slope": -1.0}, grid_refinement=2)
    p = {"alpha": -2.0, "log_m_c": 5.0} | fitted
    target = posterior.engine.target
    theta = np.array([p.get(name, 0.0) for name in posterior.names])
    with jax.enable_x64(True):
        return float(jax.jit(lambda target: target.evaluate(target.prior.values(theta)).log_likelihood)(target))


@pytest.mark.statistical
@pytest.mark.parametrize("given_ages", [False, True])
def test_a_fitted_limit_is_normalised_as_a_stated_one_is(given_ages):
    rows = table(1500)
    settings = {"given_ages": given_ages}
    fitted = jaxcamf.Completeness(3.0, rolloff=0.2, fit=("mass_limit", "rolloff"))
    moved = log_likelihood(rows, fitted, settings, mass_limit=3.3, rolloff=0.15)
    stated = log_likelihood(rows, jaxcamf.Completeness(3.3, rolloff=0.15), settings)
    assert moved == pytest.approx(stated, abs=0.15)
