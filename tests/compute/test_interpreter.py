"""NumPy must give what the compiled code gives, or refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.compute.interpreter import Interpreted, Unsupported
from jaxcamf.model import special
from jaxcamf.posterior.density import Transformed
from tests import cases

FUNCTIONS = {
    "arithmetic": lambda a, x: (x - 2 * a[0]) / (1 + x**2) - jnp.abs(x) ** 1.5 + jax.lax.rsqrt(1 + jnp.square(x)),
    "functions": lambda a, x: jnp.tanh(x) + jax.nn.sigmoid(x) + jax.scipy.special.ndtr(x) + jnp.expm1(jnp.sin(x)),
    "not finite": lambda a, x: (jnp.log(x), jnp.maximum(jnp.sqrt(x), 0), jnp.where(x > 0, jnp.log(x), -jnp.inf)),
    "bits": lambda a, x: special.log(special.barrier(x)),
    "reductions": lambda a, x: ((a * x).sum(1), (a * x).max(0), jnp.all(x > 0), jnp.any(a > x, 1), (x > 0).sum()),
    "products": lambda a, x: (a @ x, x @ a.T @ a, jnp.einsum("ij,ik->ikj", a * x, a), jnp.einsum("ji,ki", a, a * x)),
    "shapes": lambda a, x: (a * x).T.reshape(2, 6)[::-1, 1::2] + jnp.arange(3),
    "joins": lambda a, x: (
        jnp.concatenate([a, x[None]]),
        jnp.stack([x, a[1]], 1),
        jnp.pad(x, (1, 2)),
        *jnp.split(x, 2),
    ),
    "the same for all rows": lambda a, x: (a.sum(), 1.0),
    "gradient": lambda a, x: jax.grad(lambda y: special.softplus_and_sigmoid(a @ y[::-1])[0][1:].sum())(x),
}


@pytest.mark.parametrize("rows", [1, 3, 40])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation(name, rows, x64):
    rng, function = np.random.default_rng(rows), FUNCTIONS[name]
    shared, points = rng.normal(size=(3, 4)), rng.normal(size=(rows, 4))
    found = Interpreted(jax.make_jaxpr(function)(shared, points[0]))([shared], [points])
    expected = jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(shared, points))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, strict=True)


def _sorted(shared, row):
    return jnp.sort(row) + shared


def test_any_other_operation_is_compiled():
    points = np.random.default_rng(0).normal(size=(5, 4))
    with pytest.raises(Unsupported, match="sort"):
        Interpreted(jax.make_jaxpr(_sorted)(1.0, points[0]))
    found = local_executor().map(_sorted, np.ones(4), points, Layout(effort="light"))
    np.testing.assert_array_equal(found, np.sort(points) + 1)


@pytest.mark.parametrize("likelihood", ["poisson", "kld"])
def test_the_two_halves_of_a_record_make_the_whole(likelihood, x64):
    target = jaxcamf.Posterior(jaxcamf.simulate("kld", n=100), likelihood, grid_refinement=0.5).engine.target
    points = 0.3 * np.random.default_rng(0).standard_normal((20, target.dim))
    bijector = target.bijector()
    target = Transformed(target, bijector.pack(bijector.anchor(points[0], 0.04 * np.eye(target.dim))))
    found, expected = cases.run_of(target).records(points), cases.mapped(target.record, points)
    assert np.isfinite(found.log_density).sum() > 10
    np.testing.assert_allclose(found.theta, expected.theta, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found.log_density, expected.log_density, rtol=1e-4, atol=0.02)
