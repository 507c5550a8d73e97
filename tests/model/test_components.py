import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gamma, gammaincc

import jaxcamf
from jaxcamf import InputError, Model
from tests import cases, reference

pytestmark = pytest.mark.usefixtures("x64")
AGES, MASSES = np.meshgrid([6.7, 8.2, 9.4], [1.5, 3.0, 4.4])
T, M = 10 ** (AGES - 6), 10**MASSES
PER_DEX2 = np.log(10) ** 2 * T * M


def power_law(**parts):
    """With α = −2 and no stellar evolution, f = 2/M²."""
    return Model(initial_mass="power-law", stellar_evolution=(1,), **{"mass_loss": "none"} | parts)


@pytest.mark.parametrize("slopes", [{}, {"x1": 0.0}, {"x1": -1.0}, {"x1": -1.0, "x2": 0.0}])
def test_normalisation_matches_quadrature_and_has_a_gradient(slopes):
    p = jaxcamf.published_parameters("kld") | slopes
    log_k, mean = Model().normalisation(p)
    assert np.exp(-log_k) == pytest.approx(reference.moment(p, 0), rel=1e-6)
    assert mean == pytest.approx(reference.moment(p, 1) / reference.moment(p, 0), rel=1e-6)
    assert np.isfinite(list(jax.grad(lambda p: Model().normalisation(p)[1])(p).values())).all()


def test_the_schechter_mean_is_a_ratio_of_incomplete_gammas():
    mean = Model(initial_mass="schechter", lower_mass=100).normalisation({"alpha": -0.5, "log_m_c": 4.0})[1]
    assert mean == pytest.approx(1e4 * gammaincc(1.5, 0.01) * gamma(1.5) / (gammaincc(0.5, 0.01) * gamma(0.5)))


@pytest.mark.parametrize(
    ("parts", "p", "expected"),
    [
        ({}, {}, 2 / M**2),
        ({"formation": "exponential"}, {"cfr_growth": 0.4}, 2 / M**2 * np.exp(0.4 * T / 1e3)),
        (
            {"formation": jaxcamf.Piecewise((7, 8, 9))},
            {"cfr_step_1": 0.3, "cfr_step_2": -0.5},
            2 / M**2 * 10 ** np.interp(AGES, [7, 8, 9], [0, 0.3, -0.2]),
        ),
        ({"mass_loss": "mass-independent"}, {"alpha_mid": 0.7, "log_t_mid": 7.0}, 2 / M**2 * (1 + T / 10) ** -0.7),
        ({"mass_loss": "mass-dependent"}, {"gamma": 0.5, "log_t0": 6.0}, 2 * (M**0.5 + T / 2) ** -3 * M**-0.5),
    ],
)
def test_the_camf_matches_closed_forms(parts, p, expected):
    np.testing.assert_allclose(power_law(**parts).camf({"alpha": -2.0} | p, AGES, MASSES), PER_DEX2 * expected, 1e-6)


def test_nothing_forms_before_the_oldest_age_or_below_the_lower_mass():
    camf = power_law(oldest_log_age=9, lower_mass=100).camf({"alpha": -2.0}, AGES, MASSES)
    np.testing.assert_allclose(camf, PER_DEX2 * 100 / M**2 * (AGES < 9) * (M > 100), rtol=1e-6)


def test_a_law_that_is_not_monotonic_is_refused(galaxy):
    class Wavy(jaxcamf.MassLoss):
        def bound_mass(self, p, initial_mass, age):
            return initial_mass * (0.5 + 0.45 * jnp.sin(5 * jnp.log(initial_mass)))

    with pytest.raises(InputError, match="Wavy is not monotonic"):
        cases.plain(galaxy, model=power_law(mass_loss=Wavy()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial_mass": "schecter"}, "schechter"),
        ({"lower_mass": -1}, "lower_mass"),
        ({"stellar_evolution": (1, -1)}, "no mass"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Model(**settings)
