"""The gathers and sums for a GPU, run on the CPU against NumPy and against JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcamf.compute.devices import is_for_cpu, traced_for_cpu
from jaxcamf.forward import sorted_segments
from jaxcamf.forward.segments import segment_sum, take


@pytest.fixture(autouse=True)
def small_sums_are_sorted_too(monkeypatch):
    monkeypatch.setattr(sorted_segments, "_FEW_PAIRS", 0)


@pytest.mark.parametrize(("shape", "count"), [((1,), 1), ((70, 3), 5), ((3,), 61), ((700, 2, 2), 60), ((5000,), 900)])
def test_sums_with_padding_and_empty_segments(shape, count, x64):
    rng = np.random.default_rng(0)
    index = np.where(rng.random(shape[0]) < 0.6, 0, rng.integers(count, size=shape[0]))
    # Each segment keeps its own digits, however large the others are.
    values = (rng.random(shape).T * 10.0 ** (100 - 20 * (index % 10))).T
    values[-1] = np.nan
    expected = np.zeros((count, *shape[1:]))
    np.add.at(expected, index, values)
    with traced_for_cpu(False):
        found = jax.jit(segment_sum, static_argnums=2)(values, index, count)
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("count", [7, 50])
def test_derivatives_are_those_of_the_cpu_and_hold_no_scatter(count, x64):
    rng = np.random.default_rng(0)
    sources = rng.integers(count, size=(40, 2))
    targets = rng.integers(count, size=40)
    points = rng.normal(size=(3, count, 2))

    def loss(x, sources, targets):
        return jnp.sum(jnp.sin(segment_sum(jnp.prod(take(x, sources), axis=1), targets, count)))

    def derivatives(x, *indices):
        gradient = jax.grad(loss)
        slope = jax.jvp(lambda y: loss(y, *indices), (x,), (jnp.cos(x),))[1]
        return gradient(x, *indices), slope, jax.jacfwd(gradient)(x, *indices)

    batched = jax.jit(jax.vmap(derivatives, (0, None, None)))
    assert is_for_cpu() and "scatter" in batched.lower(points, sources, targets).as_text()
    expected = batched(points, sources, targets)
    with traced_for_cpu(False):
        assert "scatter" not in batched.lower(points, sources, targets).as_text()
        found = batched(points, sources, targets)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
