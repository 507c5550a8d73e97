"""Laws with a `custom_vjp`, which JAX itself differentiates in reverse mode alone."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcamf
from jaxcamf.model.mass_loss import MassDependent
from tests import cases

pytestmark = pytest.mark.usefixtures("x64")
CRADLE = cases.ROOT / "examples" / "cradle.py"
P = {"gamma": 0.62, "log_t0": 6.3}


@jax.custom_vjp
def exp(x):
    return jnp.exp(x)


exp.defvjp(lambda x: (exp(x),) * 2, lambda value, cotangent: (value * cotangent,))


@jax.custom_vjp
def exp_by_loop(x):
    return jax.lax.while_loop(lambda state: state[0] < 1, lambda state: (1, jnp.exp(state[1])), (0, x))[1]


exp_by_loop.defvjp(lambda x: (exp_by_loop.fun(x),) * 2, lambda value, cotangent: (value * cotangent,))


def model_with(exponential):
    class Law(jaxcamf.MassLoss):
        parameters = MassDependent.parameters

        def bound_mass(self, p, initial_mass, age):
            power = exponential(p["gamma"] * jnp.log(initial_mass)) - p["gamma"] * age * 10 ** (6 - p["log_t0"])
            return jnp.where(power > 0, jnp.maximum(power, 1e-30) ** (1 / p["gamma"]), 0)

    return jaxcamf.Model(mass_loss=Law())


def physics(model):
    def function(x):
        p, ages = {"gamma": x[0], "log_t0": x[1]}, x[2] * jnp.array([0.0, 1.0, 100.0, 5000.0])
        return jnp.stack([*model.invert(p, x[3], ages), model.bound_mass(p, 1e4, ages) / 1e4])

    return function


@pytest.mark.parametrize(
    "derivative",
    [
        lambda function: function,
        jax.jacrev,
        pytest.param(jax.jacfwd, marks=pytest.mark.long),
        pytest.param(jax.hessian, marks=pytest.mark.long),
    ],
)
def test_a_custom_vjp_gives_what_the_closed_form_does(derivative):
    points = np.array([[0.62, 6.3, 1.0, 7.0], [0.9, 5.5, 2.0, 4.0]])
    models = model_with(exp), jaxcamf.Model(mass_loss="mass-dependent")
    found, expected = (cases.mapped(derivative(physics(model)), points) for model in models)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def test_rules_that_cannot_be_differentiated_give_values_and_say_what_to_do_for_a_gradient():
    def slope(p):
        return model_with(exp_by_loop).invert(p, 7.0, 100.0)[1]

    assert jax.eval_shape(slope, P).shape == ()
    with pytest.raises(jaxcamf.InputError, match=r"twice in reverse mode.*jax\.lax\.scan"):
        jax.eval_shape(jax.grad(slope), P)


def scipy_inverse(p, log_mass, age):
    """ln M and its slope, from the equation in the example's docstring, integrated backwards in ln m."""

    def rate(t, x):
        return -np.exp(-0.62 * x) / 10 ** (p["log_t0"] - 6) - np.exp(-t / 100) / 10 ** (p["log_t_gas"] - 6)

    low, high = solve_ivp(rate, (age, 0), [log_mass - 1e-4, log_mass + 1e-4], "DOP853", rtol=1e-12).y[:, -1]
    return np.array([(low + high) / 2, (high - low) / 2e-4])


@pytest.mark.long
@pytest.mark.statistical
def test_the_manuals_law_with_odeint_is_inverted_and_differentiated_as_scipy_does():
    model = jaxcamf.Model(mass_loss=runpy.run_path(str(CRADLE))["Cradle"](), stellar_evolution=False)
    p, log_mass, ages = {"log_t0": 6.3, "log_t_gas": 8.3}, np.array([9.0, 7.0, 5.0]), np.array([5.0, 200.0, 3000.0])

    def expected(p):
        return np.array([scipy_inverse(p, *point) for point in zip(log_mass, ages, strict=True)]).T

    with_value = jax.jacrev(lambda p: (jnp.stack(model.invert(p, log_mass, ages)),) * 2, has_aux=True)
    gradients, found = cases.mapped(with_value, {name: np.array([x]) for name, x in p.items()})
    np.testing.assert_allclose(found[0], expected(p), rtol=1e-4)
    for name, gradient in gradients.items():
        up, down = (expected(p | {name: p[name] + step}) for step in (1e-3, -1e-3))
        np.testing.assert_allclose(gradient[0], (up - down) / 2e-3, rtol=2e-3, atol=1e-5)


def test_the_law_in_the_manual_is_that_example():
    assert CRADLE.read_text(encoding="utf-8") in (cases.ROOT / "docs" / "model.md").read_text(encoding="utf-8")
