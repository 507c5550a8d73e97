"""Solves and determinants of a positive-definite matrix, which never reach LAPACK as a batch.

JAX's CPU backend shares a batch of matrices among its own threads, and waits for them from within one. When as many
such calls run at once as there are threads, all wait for ever. So under `vmap` a CPU takes the matrices in turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import cho_solve

from jaxcamf.compute.devices import is_for_cpu


def _one_at_a_time(function: Callable[..., Array]) -> Callable[..., Array]:
    """`jax.custom_batching.sequential_vmap`, but also under a `vmap` within a `vmap`, and only on a CPU."""
    single = custom_vmap(function)

    @single.def_vmap
    def in_turn(size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
        stacks = [
            x if own else jnp.broadcast_to(x, (size, *x.shape)) for x, own in zip(arguments, batched, strict=True)
        ]
        if not is_for_cpu():
            return jax.vmap(function)(*stacks), True
        return jax.lax.map(lambda row: single(*row), stacks), True

    return single


@_one_at_a_time
def _lower_factor(matrix: Array) -> Array:
    return jnp.linalg.cholesky(matrix)


@_one_at_a_time
def _substituted(factor: Array, right: Array) -> Array:
    return cho_solve((factor, True), right)


def solved(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ · right, for a vector or a matrix on the right."""
    factor = _lower_factor(jax.lax.stop_gradient(matrix))

    def solve(_: Any, right: Array) -> Array:
        return _substituted(factor, right)

    return jax.lax.custom_linear_solve(lambda x: matrix @ x, right, solve, symmetric=True)


@jax.custom_jvp
def log_determinant(matrix: Array) -> Array:
    """ln det matrix."""
    return 2 * jnp.sum(jnp.log(jnp.diag(_lower_factor(matrix))))


@log_determinant.defjvp
def _log_determinant_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    inverse = solved(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))
    # d ln det A = tr(A⁻¹ dA)
    return log_determinant(matrix), jnp.sum(inverse * change)
