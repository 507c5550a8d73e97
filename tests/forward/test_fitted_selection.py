"""The change that a fitted selection makes to the selection integral, where a wrong age moves the mass."""

import jax
import numpy as np
import pytest

import jaxcamf
from tests import cases
from tests.scenarios import RIGHT
from tests.test_magnitudes import LIMITED, from_fits_to_the_light, table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")

MODEL = jaxcamf.Model(formation="power-law", initial_mass="schechter", mass_loss="none", stellar_evolution=False)


def on_magnitudes(completeness):
    keywords = LIMITED | {"age_error": 0.25, "mass_error": 0.18, "mass_range": (2.5, 6.0), "error_trend": False}
    return jaxcamf.read_sample(table(1500), **keywords, completeness=completeness)


def on_true_values(completeness):
    scenario = from_fits_to_the_light(RIGHT["absolute_magnitude"]).with_fields(n=500)
    return jaxcamf.read_sample(scenario.table(0), **scenario.read, completeness=completeness)


def log_likelihood(sample, settings, **fitted):
    assert sample.selection.mass_to_light is not None
    # The stated integrals are tabulated, to 0.15 in ln L on the usual grid.
    posterior = cases.plain(sample, model=MODEL, settings=settings, priors={"slope": -1.0}, grid_refinement=2)
    p = {"alpha": -2.0, "log_m_c": 5.0} | fitted
    target = posterior.engine.target
    theta = np.array([p.get(name, 0.0) for name in posterior.names])
    with jax.enable_x64(True):
        return float(jax.jit(lambda target: target.evaluate(target.prior.values(theta)).log_likelihood)(target))


def mismatch(read, settings):
    """In ln L, between a limit that is stated and one that a fit has moved there from 0.3 dex below."""
    fitted = jaxcamf.Completeness(3.0, rolloff=0.2, fit=("mass_limit", "rolloff"))
    moved = log_likelihood(read(fitted), settings, mass_limit=3.3, rolloff=0.15)
    return abs(moved - log_likelihood(read(jaxcamf.Completeness(3.3, rolloff=0.15)), settings))


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("given_ages", [False, True])
def test_a_fitted_limit_is_normalised_as_a_stated_one_is(given_ages):
    assert mismatch(on_magnitudes, {"given_ages": given_ages}) < 0.15


@pytest.mark.statistical
@pytest.mark.long
def test_it_is_so_beside_a_limit_on_true_values():
    # Under that sharp, fading limit each of the two stated integrals moves by 0.2 on finer true ages.
    assert mismatch(on_true_values, {}) < 0.5
