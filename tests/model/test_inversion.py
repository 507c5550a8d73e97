import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxcamf
from jaxcamf.model import special
from jaxcamf.model.inversion import solve_softplus
from jaxcamf.model.mass_loss import MassDependent, RelaxationAndTides

pytestmark = pytest.mark.usefixtures("x64")


def root(q, r):
    return brentq(lambda z: z - np.logaddexp(0, q + r * z), 0, 1e4, xtol=1e-300, rtol=1e-15)


def test_the_solve_matches_brent_over_the_prior():
    rng = np.random.default_rng(0)
    q, r = (rng.uniform(-30, 30, 600) * rng.choice([0.05, 1], 600), rng.choice([0, 0.955, *rng.random(8) * 0.95], 600))
    np.testing.assert_allclose(jax.jit(solve_softplus)(q, r)[0], list(map(root, q, r)), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("point", [(0.3, 0.6), (-2.0, 0.9), (4.0, 0.0)])
def test_the_hessian_matches_finite_differences(point):
    point, steps = np.array(point), 1e-4 * np.eye(2)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    expected = [[sum(s * t * root(*point + s * a + t * b) for s, t in signs) / 4e-8 for b in steps] for a in steps]
    np.testing.assert_allclose(jax.hessian(lambda x: solve_softplus(*x)[0])(point), expected, rtol=1e-4, atol=1e-5)


def only_forward(law):
    class Forward(jaxcamf.MassLoss):
        parameters = law.parameters

        def bound_mass(self, p, initial_mass, age):
            return law.bound_mass(p, initial_mass, age)

    return Forward()


LAWS = [
    (RelaxationAndTides(), jaxcamf.published_parameters("kld")),
    (RelaxationAndTides(), jaxcamf.published_parameters("gaia") | {"a2": 0.0}),
    (MassDependent(), {"gamma": 0.62, "log_t0": 6.5}),
]


@pytest.mark.parametrize(("law", "p"), LAWS)
def test_inverting_undoes_the_forward_map(law, p):
    rng = np.random.default_rng(1)
    initial = 10 ** rng.uniform(0.5, 6, 500)
    age = law.lifetime(p, initial) * rng.choice([1e-4, 0.1, 0.9, 0.999], 500)
    mass, growth = jax.jvp(lambda x: law.bound_mass(p, x, age), (initial,), (initial,))
    for solver in (law, only_forward(law)):
        log_initial, slope = jax.jit(solver.invert)(p, jnp.log(mass), age)
        np.testing.assert_allclose(log_initial, np.log(initial), atol=1e-6)
        np.testing.assert_allclose(slope, mass / growth, rtol=1e-5)


def test_the_general_solve_has_the_closed_forms_derivatives_and_lifetime():
    law, p = LAWS[2]
    log_mass, age = jnp.meshgrid(jnp.linspace(1.0, 12, 9), jnp.array([1.0, 100, 5000]))

    def slopes(solver):
        return jax.jit(jax.grad(lambda p: sum(map(jnp.sum, solver.invert(p, log_mass, age)))))(p)

    assert jax.tree.map(float, slopes(only_forward(law))) == pytest.approx(jax.tree.map(float, slopes(law)), rel=1e-6)
    masses = jnp.array([3.0, 1e4])
    np.testing.assert_allclose(only_forward(law).lifetime(p, masses), law.lifetime(p, masses), rtol=1e-9)


def test_the_vectorised_logarithms_are_as_accurate_as_numpys():
    x = 10 ** np.random.default_rng(2).uniform(-300, 300, 1000)
    np.testing.assert_allclose(special.log(jnp.asarray(x)), np.log(x), rtol=1e-14)
    y = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(special.softplus_and_sigmoid(jnp.asarray(y))[0], np.logaddexp(0, y), rtol=1e-14)
