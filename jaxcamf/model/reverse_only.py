"""Derivatives in either mode for a formula that has them in reverse mode alone, as any `jax.custom_vjp` has.

A law of mass loss gives one number for each cluster. So one reverse pass for each cluster finds all of its partial
derivatives, and a forward derivative is their sum.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.parameters.parameter import Params

Formula = Callable[..., Array]
"""Of the parameters by name, and of arrays that broadcast against each other. It acts on each element alone."""


def is_reverse_only(formula: Formula, p: Params, *arrays: Array) -> bool:
    """Found by tracing its forward derivative. Nothing is computed or compiled."""

    def shifted(shift: Array) -> Array:
        shifted_p, shifted_arrays = jax.tree.map(lambda x: x + shift, (dict(p), arrays))
        return formula(shifted_p, *shifted_arrays)

    try:
        jax.eval_shape(jax.jacfwd(shifted), 0.0)
    except TypeError:
        return True
    return False


def in_either_mode(formula: Formula) -> Formula:
    """The same `formula`, with derivatives in both modes. Those alone are taken element by element, which is slower."""
    one = _with_forward_rule(lambda arguments: formula(*arguments))

    def each(p: Params, *arrays: Array) -> Array:
        return jnp.vectorize(lambda *numbers: one((p, *numbers)))(*arrays)

    whole = jax.custom_jvp(formula)
    whole.defjvp(lambda primals, tangents: jax.jvp(each, primals, tangents))
    return lambda p, *arrays: whole({name: jnp.asarray(value, float) for name, value in p.items()}, *arrays)


def _with_forward_rule(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For a function from a tree of single numbers to another."""

    def with_partials(point: Any) -> tuple[Any, Any]:
        try:
            partials, value = jax.jacrev(lambda x: (function(x),) * 2, has_aux=True)(point)
        except InputError:
            raise
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                "JAX cannot differentiate your mass-loss law twice in reverse mode, which the gradient of dM/dm needs. "
                "Let the two rules of its custom_vjp call only differentiable functions, such as the decorated one "
                "itself; or take a fixed number of steps with jax.lax.scan; or define `invert` too. "
                f"JAX said: {error}"
            ) from error
        return value, partials

    def rule(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        def along_tangents(_: Array, partials: Any) -> Any:
            return sum(jax.tree.leaves(jax.tree.map(jnp.multiply, partials, tangents[0])))

        # The partials get such a rule too, which makes higher derivatives right.
        value, partials = _with_forward_rule(with_partials)(primals[0])
        return value, jax.tree.map(along_tangents, value, partials)

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(rule)
    return differentiable
