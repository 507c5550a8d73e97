"""Root solves that turn a present mass into an initial mass, differentiated at the solution."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.model.special import softplus_and_slope


def solve_softplus(q: Array, r: Array) -> tuple[Array, Array]:
    """Solve z = softplus(q + r z) for 0 ≤ r < 1; return z and e⁻ᶻ.

    The residual is concave and increasing, so Newton's method converges for every input. From a good start
    two steps leave an error under 2e-8 for r ≤ 0.955, which covers the published prior.
    """
    q = jnp.asarray(q, dtype=float)
    return _solve_softplus(q, jnp.asarray(r, dtype=q.dtype))


def _newton_step(z: Array, q: Array, r: Array) -> Array:
    """With Halley's correction, which costs no further exponential and cubes the error."""
    value, w = softplus_and_slope(q + r * z)
    gap, slope = value - z, 1 - r * w
    return z + gap * slope / (slope * slope - (0.5 * r * r) * gap * w * (1 - w))


@jax.custom_jvp
def _solve_softplus(q: Array, r: Array) -> tuple[Array, Array]:
    q32, r32 = q.astype(jnp.float32), r.astype(jnp.float32)
    # Start on a hyperbola with the root's asymptotes, 0 and q/(1 − r), that passes near the root at q = 0.
    z = (q32 + jnp.sqrt(q32 * q32 + 2.56 * (1 - r32) ** 1.3)) * (0.5 / (1 - r32))
    # Only the last step needs the caller's precision.
    z = _newton_step(_newton_step(z, q32, r32).astype(q.dtype), q, r)
    return z, jnp.exp(-z)


@_solve_softplus.defjvp
def _solve_softplus_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (q, r), (dq, dr) = primals, tangents
    # Calling the solver again, and not its steps, is what makes higher derivatives right.
    z, decay = _solve_softplus(q, r)
    dz = (1 - decay) / (1 - r * (1 - decay)) * (dq + z * dr)
    return (z, decay), (dz, -decay * dz)


def _with_derivative(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def _with_difference(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    beside = x + jnp.sqrt(jnp.finfo(x.dtype).eps)
    value = function(x)
    return value, (function(beside) - value) / (beside - x)


def solve_increasing(
    residual: Callable[[Array], Array], low: Array, high: Array, by_differences: bool = False
) -> Array:
    """The root of an elementwise, non-decreasing `residual` that is ≥ 0 at `high`.

    The variable is a logarithm, and the Newton steps are taken in its exponential, in which a bound mass is
    nearly linear. They fall back on bisection whenever they leave the bracket, and NaN counts as below zero.
    The upper end of the bracket is returned: for a mass-loss law, a cluster that is still alive.
    `by_differences` spares the steps a costly derivative. The root and its own derivatives are as exact.
    """
    with_slope = _with_difference if by_differences else _with_derivative
    tolerance = 64 * jnp.finfo(high.dtype).eps

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, lower, upper, _, count = state
            value, slope = with_slope(function, x)
            above = value >= 0
            lower, upper = jnp.where(above, lower, x), jnp.where(above, x, upper)
            move = jnp.log1p(-value / slope)
            done = (upper - lower < 4 * tolerance) | (above & (jnp.abs(move) < 4 * tolerance))
            # The nudge makes steps that approach from below cross the root, and so close the bracket.
            newton = x + move + tolerance
            inside = (newton > lower) & (newton < upper)
            following = jnp.where(done, upper, jnp.where(inside, newton, (lower + upper) / 2))
            return following, lower, upper, jnp.all(done), count + 1

        first: tuple[Array, ...] = (start, jax.lax.stop_gradient(low), start, jnp.array(False), jnp.array(0))
        return jax.lax.while_loop(lambda state: ~state[3] & (state[4] < 100), step, first)[2]

    return jax.lax.custom_root(residual, high, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
