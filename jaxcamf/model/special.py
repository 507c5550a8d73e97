"""Elementary functions, rewritten where XLA's own are slow or fragile.

On a CPU, JAX 0.10 calls the C library once per element for a float64 logarithm, at seven times the cost of
an exponential. The series here are as accurate and stay in vector registers. They are jitted so that a program
that calls them many times traces them once.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

LN10 = math.log(10.0)
PRECISION = "highest"
"""Of every matrix product. GPUs multiply float32 matrices with 10-bit mantissas unless told otherwise."""
INCALCULABLE = -1e9
"""Stands for a term of ln L that cannot be computed. It is finite, so that a descent can leave it."""


def barrier(x: Any) -> Any:
    """x, computed once. XLA would copy its formula into each loop that uses it, and be slow to compile them all."""
    return jax.lax.optimization_barrier(x)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, with a gradient that survives in float32 where x² would underflow."""
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(primals[0])
    # Without the barrier, the compiler would multiply the two factors first.
    return inverse, -inverse * barrier(inverse * tangents[0])


def quotient(part: Any, whole: Any, xp: Any = jnp) -> Any:
    """`part` over `whole`, and 0 where there is no whole, as in a spare slot."""
    exists = whole > 0
    whole = xp.where(exists, whole, 1)
    return xp.where(exists, part * (1 / whole if xp is not jnp else reciprocal(whole)), 0)


def log_of_share(share: Array) -> Array:
    """ln of a number that is not negative. Where it is 0 or about to underflow: −∞, with a zero gradient."""
    share = jnp.asarray(share, float)
    vanishes = share < 1e4 * jnp.finfo(share.dtype).tiny
    return jnp.where(vanishes, -jnp.inf, jnp.log(jnp.where(vanishes, 1, share)))


@jax.custom_jvp
def normal_quantile(share: Array) -> Array:
    """Of the standard normal, for a `share` from 10⁻³⁰ to ¾. JAX's own is ten times as much code, with loops.

    It starts from formula 26.2.22 of Abramowitz and Stegun, and each of Halley's steps then triples the digits.
    """
    root = jnp.sqrt(-2 * jnp.log(share))
    x = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root
    for _ in range(3 if share.dtype == jnp.float64 else 2):
        x = barrier(x)
        newton = (0.5 * jax.lax.erfc(-x * math.sqrt(0.5)) - share) * _inverse_normal_density(x)
        x = x - newton / (1 + 0.5 * x * newton)
    return x


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = normal_quantile(primals[0])
    return x, _inverse_normal_density(x) * tangents[0]


def _inverse_normal_density(x: Array) -> Array:
    return math.sqrt(2 * math.pi) * jnp.exp(0.5 * x * x)


@partial(jax.jit, static_argnums=1)
def _twice_atanh(s: Array, terms: int) -> Array:
    square = s * s
    series = jnp.full_like(s, 2 / (2 * terms - 1))
    for k in reversed(range(terms - 1)):
        series = series * square + 2 / (2 * k + 1)
    return s * series


@jax.jit
def softplus_and_slope(x: Array) -> tuple[Array, Array]:
    """ln(1 + eˣ) and its derivative, from one exponential. Not for differentiating."""
    small = jnp.exp(-jnp.abs(x))
    tail = _twice_atanh(small / (2 + small), 15 if x.dtype == jnp.float64 else 7)
    return jnp.maximum(x, 0) + tail, jnp.where(x > 0, 1, small) / (1 + small)


@jax.custom_jvp
def softplus_and_sigmoid(x: Array) -> tuple[Array, Array]:
    """ln(1 + eˣ) and 1/(1 + e⁻ˣ), differentiable to any order."""
    return softplus_and_slope(x)


@softplus_and_sigmoid.defjvp
def _softplus_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    value, slope = softplus_and_sigmoid(primals[0])
    return (value, slope), (slope * tangents[0], slope * (1 - slope) * tangents[0])


@jax.custom_jvp
def log(x: Array) -> Array:
    """ln x for positive finite x, and NaN for any other."""
    if x.dtype != jnp.float64:
        return jnp.where(x > 0, jnp.log(x), jnp.nan)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    # Subtracting the bits of √½ leaves the power of two that brings x into [√½, √2).
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    value = exponent.astype(jnp.int32) * math.log(2.0) + _twice_atanh((mantissa - 1) / (mantissa + 1), 10)
    return jnp.where((x > 0) & (x < jnp.inf), value, jnp.nan)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(primals[0]), tangents[0] / primals[0]
