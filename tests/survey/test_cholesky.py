"""The solves of the bursts equal NumPy's, and no program hands LAPACK a batch, which can deadlock on a CPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf.fitting.plan import make_executor
from jaxcamf.survey.cholesky import log_determinant, solved
from tests import cases

RNG = np.random.default_rng(0)
ROOTS = RNG.standard_normal((2, 3, 5, 5))
RIGHT = RNG.standard_normal(5)


def ours(root):
    matrix = root @ root.T + jnp.eye(5)
    return RIGHT @ solved(matrix, RIGHT + root[0]) + log_determinant(matrix)


def plain(root):
    matrix = root @ root.T + jnp.eye(5)
    return RIGHT @ jnp.linalg.solve(matrix, RIGHT + root[0]) + jnp.linalg.slogdet(matrix)[1]


def ranks_given_to_lapack(function, *arguments):
    text = jax.jit(function).lower(*arguments).as_text()
    first_operands = re.findall(r"custom_call @lapack_\w+.*?: \(tensor<([\dx]+)x\w+>", text)
    return {len(shape.split("x")) for shape in first_operands}


@pytest.mark.parametrize("derivative", [lambda f: f, jax.grad, jax.hessian], ids=["value", "gradient", "hessian"])
def test_values_and_derivatives_in_nested_batches(derivative, x64):
    found, expected = (jax.vmap(jax.vmap(derivative(function))) for function in (ours, plain))
    np.testing.assert_allclose(jax.jit(found)(ROOTS), jax.jit(expected)(ROOTS), rtol=1e-9, atol=1e-12)
    assert ranks_given_to_lapack(found, ROOTS) == {2}
    assert max(ranks_given_to_lapack(expected, ROOTS)) > 2


@pytest.mark.parametrize("sample", [cases.galaxy, lambda: cases.galaxies([100, 150])], ids=["one", "groups"])
def test_a_batch_of_gradients_under_bursts_reaches_lapack_one_matrix_at_a_time(sample):
    posterior = cases.plain(sample(), model=cases.MODEL, settings={"bursts": True})
    points = np.zeros((4, len(posterior.names)))
    assert ranks_given_to_lapack(jax.vmap(jax.grad(posterior.log_density)), points) == {2}


def test_a_component_that_calls_lapack_is_run_by_one_thread(galaxy):
    class Smoothed(jaxcamf.Formation):
        parameters = (jaxcamf.Parameter("length", 0.1, 2),)

        def rate(self, p, age):
            return age ** jnp.linalg.cholesky(jnp.eye(3) + p["length"])[2, 1]

    posterior = cases.plain(galaxy, model=jaxcamf.Model(formation=Smoothed()))
    assert make_executor(posterior, "cpu", None).threads == 1
