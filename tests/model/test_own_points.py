"""The model at a user's own points: units, the youngest ages, and the logarithm of the age-mass function."""

import subprocess
import sys

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy.table import Column

import jaxcamf
from jaxcamf import Model
from jaxcamf.model.histories import Burst
from tests import cases, reference

MODEL, TRUTH = cases.MODEL, cases.TRUTH
KLD = jaxcamf.published_parameters("kld")
LOG_AGE, LOG_MASS = (x.ravel() for x in np.meshgrid(np.linspace(6, 10, 15), np.linspace(1, 7, 16)))


def test_quantities_are_converted_in_every_method():
    same = np.testing.assert_allclose
    same(MODEL.retained(1 * u.Gyr), MODEL.retained(1000.0))
    same(MODEL.bound_mass(TRUTH, (1e5 * u.Msun).to(u.kg), 1 * u.Gyr), MODEL.bound_mass(TRUTH, 1e5, 1000.0))
    same(MODEL.retained(Column([1.0, 2.0], unit="Gyr")), MODEL.retained([1000 * u.Myr, 2000.0]))
    for mass in (1e4 * u.Msun, 4 * u.dex(u.Msun), 4 * u.dex):
        same(MODEL.invert(TRUTH, mass, 1e8 * u.yr), MODEL.invert(TRUTH, np.log(1e4), 100.0), 1e-6)
        same(MODEL.log_camf(TRUTH, 0.1 * u.Gyr, mass), MODEL.log_camf(TRUTH, 8.0, 4.0))
    same(MODEL.camf(TRUTH, 100 * u.Myr, 1e4 * u.Msun), MODEL.camf(TRUTH, 8.0, 4.0))
    same(MODEL.normalisation(TRUTH, (100 * u.Msun).to(u.g)), MODEL.normalisation(TRUTH, 100.0))
    growing = Model(formation="exponential")
    same(growing.surviving_rate({"cfr_growth": 1e-3 / u.Myr}, 2 * u.Gyr), np.exp(2), 1e-6)
    assert MODEL.covering([8, 13.4] * u.Gyr, [1e5, 3e5] * u.Msun).oldest_log_age == 10.15


def test_parameters_may_be_quantities():
    given = KLD | {"log_t_v": 10**1.383 * u.Myr, "log_m_br": 10**2.683 * u.Msun, "log_c": 10**0.871 / u.Myr}
    assert Model().bound_mass(given, 1e4, 30.0) == pytest.approx(reference.bound_mass(KLD, 1e4, 30.0), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.bound_mass(TRUTH, 1 * u.Gyr, 1e5 * u.Msun), "`initial_mass` is in Gyr.* to Msun"),
        (lambda: MODEL.invert(TRUTH, 1 * u.pc, 1.0), "`log_mass` is in pc.* to Msun"),
        (lambda: MODEL.camf(TRUTH, 0 * u.Myr, 4.0), "`log_age` must be positive"),
        (lambda: MODEL.camf(TRUTH | {"gamma": 1 * u.Myr}, 8.0, 4.0), "`gamma` is in Myr.* plain number"),
        (lambda: MODEL.bound_mass(TRUTH, 1e4, np.array([1.0, -2.0])), "cannot be -2 Myr"),
        (lambda: Model(stellar_evolution=(1.2,)), "exceeds 1"),
    ],
)
def test_what_makes_no_sense_is_refused(call, message):
    with pytest.raises(jaxcamf.InputError, match=message):
        call()


@pytest.mark.long
@pytest.mark.statistical
def test_plain_numbers_do_not_import_astropy():
    code = "import jaxcamf, sys; jaxcamf.Model(mass_loss='none').bound_mass({}, 1, 1); print('astropy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=cases.ROOT, text=True).strip() == "False"


@pytest.mark.parametrize("metallicity", [0.0004, 0.002, 0.008, 0.02])
def test_stellar_evolution_starts_at_1_never_rises_and_is_as_published_from_3_myr(metallicity, x64):
    model = Model(metallicity=metallicity)
    ages = np.append(0, np.geomspace(1e-9, 1.3e4, 300))
    shares = np.asarray(model.retained(ages))
    assert shares[0] == 1 and np.all(np.diff(shares) <= 0)
    fitted = ages >= 10**0.5
    published = np.polyval(model.stellar_evolution[::-1], np.log10(ages[fitted]))
    np.testing.assert_allclose(shares[fitted], published, rtol=1e-14)


@pytest.mark.parametrize(("model", "p"), [(MODEL, TRUTH), (Model(formation="burst"), KLD)])
def test_at_age_0_a_cluster_has_its_initial_mass(model, p):
    def at_birth(p):
        rate = model.surviving_rate(p | {"log_t_burst": 8.0, "burst_width": 0.3}, 0.0)
        found = jnp.stack([model.bound_mass(p, 1e5, 0.0), *model.invert(p, np.log(1e5), 0.0)])
        return found.sum() + rate, found

    gradient, found = jax.jit(jax.grad(at_birth, has_aux=True))(p)
    np.testing.assert_allclose(found, [1e5, np.log(1e5), 1], rtol=1e-5)
    assert np.isfinite(list(gradient.values())).all()


def closed_form(p, log_age, log_mass):
    """ln of the CAMF of a Schechter function under mass-dependent loss, but for its constant."""
    age, y = 10 ** (log_age - 6), log_age - 6
    dynamical = 10**log_mass / np.minimum(1.0078 - 0.07456 * y - 0.02002 * y**2 + 0.00340 * y**3, 1)
    initial = (dynamical ** p["gamma"] + p["gamma"] * age / 10 ** (p["log_t0"] - 6)) ** (1 / p["gamma"])
    shape = (p["alpha"] + 1) * np.log(initial) - initial / 10 ** p["log_m_c"]
    return np.log(age) + shape + p["gamma"] * np.log(dynamical / initial)


def test_log_camf_and_its_gradient_are_right_in_float32_where_camf_underflows():
    def relative(log_camf, p, log_age, log_mass):
        return log_camf(p, log_age, log_mass) - log_camf(p, 8.0, 3.0)

    p = TRUTH | {"log_m_c": 4.5}
    each = jax.vmap(jax.value_and_grad(lambda *x: relative(MODEL.log_camf, *x)), (None, 0, 0))
    found, gradients = jax.jit(each)(p, LOG_AGE, LOG_MASS)
    assert found.dtype == np.float32 and np.sum(found < -110) > 10
    np.testing.assert_allclose(found, relative(closed_form, p, LOG_AGE, LOG_MASS), rtol=1e-4, atol=1e-4)
    for name, gradient in gradients.items():
        up, down = (relative(closed_form, p | {name: p[name] + x}, LOG_AGE, LOG_MASS) for x in (1e-6, -1e-6))
        np.testing.assert_allclose(gradient, (up - down) / 2e-6, rtol=2e-3, atol=5e-3)


@pytest.mark.long
def test_log_camf_of_the_published_model_is_finite_and_has_no_gradient_where_nothing_was_born():
    each = jax.jit(jax.vmap(jax.value_and_grad(Model().log_camf, (0, 1, 2)), (None, 0, 0)))
    found, gradients = each(KLD, np.append(LOG_AGE, [10.3, 3.0]), np.append(LOG_MASS, [4.0, -1.0]))
    gradients = np.array(jax.tree.leaves(gradients))
    assert np.isfinite(found[:-2]).all() and np.isfinite(gradients).all()
    assert np.all(found[-2:] == -np.inf) and not gradients[:, -2:].any()


def test_the_logarithm_of_a_history_outlasts_its_rate_and_follows_a_subclass():
    class Ended(Burst):
        def rate(self, p, age):
            return jnp.where(age > 50, 2.0, 0.0)

    p, ages = {"log_t_burst": 8.0, "burst_width": 0.1}, jnp.array([1.0, 100.0])
    np.testing.assert_allclose(Burst().log_rate(p, ages), [-200 + np.log(100), 0], atol=1e-3)
    np.testing.assert_allclose(Ended().log_rate(p, ages), [-np.inf, np.log(2)], rtol=1e-6)
