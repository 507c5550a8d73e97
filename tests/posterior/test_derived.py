"""The quoted quantities against closed forms."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Model
from jaxcamf.compute.executor import local_executor
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.record import Record
from tests import cases


def derived(mass_loss, theta, **options):
    model = Model(initial_mass="power-law", mass_loss=mass_loss)
    engine = cases.plain(cases.survey(**options), model=model).engine
    return Derivation(engine, local_executor())(Record(0, 0, np.array(theta, float), 0, np.zeros(()), 1))


def test_rates_and_the_efficiency():
    found = derived("none", [-2.5], sfr=0.2)
    assert found["rate_above_limit"] / found["beta"] == pytest.approx(500**-1.5, rel=1e-3)
    assert found["mass_rate_above_limit"] / found["rate_above_limit"] == pytest.approx(3000, rel=2e-3)
    assert found["efficiency"] == pytest.approx(found["beta"] * 50**-1.5 * 300 / 0.2e6, rel=2e-3)
    assert "log_lifetime_1e4" not in found


def test_lifetimes():
    assert derived("mass-dependent", [-2, 0.5, 6])["log_lifetime_1e4"] == pytest.approx(8 + np.log10(2))
    assert derived("mass-independent", [-2, 0.5, 7])["log_lifetime_1e4"] == pytest.approx(7 + np.log10(3))


def test_metallicity_chooses_the_stellar_evolution():
    assert Model(metallicity=0.02).stellar_evolution == pytest.approx((0.9770, -0.05709, -0.02338, 0.00348))
    with pytest.raises(jaxcamf.InputError, match="`metallicity`"):
        Model(metallicity=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "kld", "settings": {"bursts": True}}, "bursts=True.* needs the poisson"),
        ({"settings": {"bursts": True, "given_ages": True}}, "already frees every age"),
        ({"model": Model(mass_loss="mass-independent"), "settings": {"given_ages": True}}, "cannot measure alpha_mid"),
    ],
)
def test_what_cannot_be_measured_is_refused(galaxy, options, message):
    with pytest.raises(jaxcamf.InputError, match=message):
        cases.plain(galaxy, **options)
