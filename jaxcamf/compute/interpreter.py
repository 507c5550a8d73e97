"""A traced function run by NumPy, for work that takes less time than XLA would need to compile it.

Every array gains a last axis of rows, of length 1 where it is the same for all. Only the simple operations are
here: a function with any other is compiled as usual.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal
from scipy import special

Rule = Callable[..., Any]
"""Takes an operation's operands, with their axis of rows."""
_USUAL_ELEMENTS = 100_000
_MOST_ELEMENTS = 2_000_000
_FEWEST_TOGETHER = 16
"""NumPy is slow along a shorter last axis, unless its length is 1."""

_ELEMENTWISE: dict[str, Rule] = {
    **{name: getattr(np, name) for name in ("add", "abs", "sign", "sqrt", "square", "floor", "ceil", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "cosh")},
    **{"add_any": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative},
    **{"max": np.maximum, "min": np.minimum, "is_finite": np.isfinite, "stop_gradient": np.asarray, "copy": np.asarray},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert},
    **{"shift_left": np.left_shift, "shift_right_arithmetic": np.right_shift},
    **{"erf": special.erf, "erfc": special.erfc, "erf_inv": special.erfinv, "logistic": special.expit},
}
_OF_FLOATS: dict[str, Rule] = {"div": np.divide, "pow": np.power, "rsqrt": lambda x: 1 / np.sqrt(x)}
_REDUCTIONS = {"sum": np.add, "max": np.maximum, "min": np.minimum, "and": np.bitwise_and, "or": np.bitwise_or}
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_KNOWN_PARAMETERS = {
    *("axes", "axis", "broadcast_dimensions", "dimension", "dimension_numbers", "dimensions", "limit_indices"),
    *("padding_config", "permutation", "sizes", "start_indices", "strides", "y"),
    # The type and shape of the result say all that these do.
    *("dtype", "new_dtype", "new_sizes", "preferred_element_type", "shape", "weak_type"),
    # NumPy always works in full precision, and on one device.
    *("accuracy", "precision", "sharding", "out_sharding"),
}
"""Any other that is set may change what an operation means."""


class Unsupported(Exception):
    """An operation that has no rule here, or whose rule gave what JAX did not expect."""


def _alike(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    rows = max(x.shape[-1] for x in arrays)
    return [np.broadcast_to(x, (*x.shape[:-1], rows)) for x in arrays]


def _dot(dimensions: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    (summed_left, summed_right), (both_left, both_right) = dimensions
    of_left = list(range(left.ndim - 1))
    paired = dict(zip((*summed_right, *both_right), (*summed_left, *both_left), strict=True))
    of_right = [paired.get(i, left.ndim + i) for i in range(right.ndim - 1)]
    free = [i for i in of_left + of_right if i not in paired.values()]
    return np.einsum(left, [*of_left, ...], right, [*of_right, ...], [*both_left, *free, ...])


def _padded(widths: Any, x: np.ndarray, value: np.ndarray) -> np.ndarray:
    x, value = _alike([x, value])
    shape = [low + n + high for (low, high, _), n in zip(widths, x.shape, strict=False)]
    padded = np.broadcast_to(value, (*shape, x.shape[-1])).copy()
    padded[tuple(slice(low, low + n) for (low, _, _), n in zip(widths, x.shape, strict=False))] = x
    return padded


def _rule(equation: Any) -> Rule:
    name = equation.primitive.name
    given = equation.params
    result = equation.outvars[0].aval
    if unknown := [key for key, value in given.items() if value is not None and key not in _KNOWN_PARAMETERS]:
        raise Unsupported(f"{name} with {unknown[0]}")
    if name in _ELEMENTWISE:
        return _ELEMENTWISE[name]
    if name in _OF_FLOATS and result.dtype.kind == "f":
        return _OF_FLOATS[name]
    if name.startswith("reduce_") and (reduction := _REDUCTIONS.get(name.removeprefix("reduce_"))):
        return lambda x: reduction.reduce(x, given["axes"], result.dtype)
    match name:
        case "select_n" if len(equation.invars) == 3:
            return lambda which, no, yes: np.where(which, yes, no)
        case "integer_pow":
            return lambda x: x ** given["y"]
        # Newer versions of JAX differentiate powers and tanh into these two.
        case "polynomial":
            return lambda x, *factors: functools.reduce(lambda total, factor: total * x + factor, factors[::-1])
        case "one_minus_square":
            return lambda x: (1 + x) * (1 - x)
        case "convert_element_type":
            return lambda x: x.astype(result.dtype, copy=False)
        case "bitcast_convert_type" if result.shape == equation.invars[0].aval.shape:
            return lambda x: x.view(result.dtype)
        case "optimization_barrier":
            return lambda *parts: list(parts)
        case "iota":
            return lambda: np.indices(result.shape, result.dtype)[given["dimension"], ..., None]
        case "broadcast_in_dim":
            sizes = dict(zip(given["broadcast_dimensions"], equation.invars[0].aval.shape, strict=True))
            shape = [sizes.get(i, 1) for i in range(result.ndim)]
            return lambda x: np.broadcast_to(x.reshape(*shape, x.shape[-1]), (*result.shape, x.shape[-1]))
        case "reshape" | "squeeze" if name == "squeeze" or given["dimensions"] is None:
            return lambda x: x.reshape(*result.shape, x.shape[-1])
        case "transpose":
            return lambda x: x.transpose(*given["permutation"], -1)
        case "rev":
            return lambda x: np.flip(x, given["dimensions"])
        case "slice":
            strides = given["strides"] or [1] * result.ndim
            index = tuple(map(slice, given["start_indices"], given["limit_indices"], strides))
            return lambda x: x[index]
        case "pad" if all(min(low, high) >= 0 == between for low, high, between in given["padding_config"]):
            return functools.partial(_padded, given["padding_config"])
        case "concatenate":
            return lambda *parts: np.concatenate(_alike(parts), given["dimension"])
        case "stack":
            return lambda *parts: np.stack(_alike(parts), given["axis"])
        case "split":
            return lambda x: np.split(x, np.cumsum(given["sizes"])[:-1], given["axis"])
        case "unstack":
            return lambda x: list(np.moveaxis(x, given["axis"], 0))
        case "dot_general":
            return functools.partial(_dot, given["dimension_numbers"])
    raise Unsupported(name)


def _rows_together(sizes: list[int]) -> int:
    """Enough to share the cost of calling NumPy, and few enough for most of a row's arrays to stay in the cache."""
    usual, largest = np.maximum(np.quantile([1, *sizes], [0.9, 1]), 1)
    together = int(min(_USUAL_ELEMENTS / usual, _MOST_ELEMENTS / largest))
    return together if together >= _FEWEST_TOGETHER else 1


class _Step(NamedTuple):
    """Operands and results are places in a list of values. `spent` are those that no later step needs."""

    equation: Any
    operands: list[int]
    results: list[int]
    rule: Rule = np.asarray
    spent: frozenset[int] = frozenset()


class Interpreted:
    """Takes a closed jaxpr of one row. Raises `Unsupported`."""

    def __init__(self, traced: Any) -> None:
        if traced.effects:
            raise Unsupported("a side effect")
        self._values: list[Any] = [None] * len(traced.jaxpr.invars)
        unpruned: list[_Step] = []
        self._outputs = self._inline(traced, list(range(len(self._values))), unpruned)
        needed = set(self._outputs)
        self._steps: list[_Step] = []
        for step in reversed(unpruned):
            if needed.intersection(step.results):
                self._steps.append(step._replace(rule=_rule(step.equation), spent=frozenset(step.operands) - needed))
                needed.update(step.operands)
        self._steps.reverse()
        self._together = _rows_together([x.aval.size for step in self._steps for x in step.equation.outvars])

    def _hold(self, value: Any = None, kind: Any = None) -> int:
        # A copy, since a user may later change an array in place.
        self._values.append(None if value is None else np.array(value, kind)[..., None])
        return len(self._values) - 1

    def _inline(self, traced: Any, operands: list[int], steps: list[_Step]) -> list[int]:
        jaxpr = traced.jaxpr
        places = dict(zip(jaxpr.invars, operands, strict=True))
        places |= {x: self._hold(value, x.aval.dtype) for x, value in zip(jaxpr.constvars, traced.consts, strict=True)}

        def place(x: Any) -> int:
            kind = x.aval.dtype
            return self._hold(x.val, kind) if isinstance(x, Literal) else places[x]

        for equation in jaxpr.eqns:
            taken = [place(x) for x in equation.invars]
            if called := _CALLS.get(equation.primitive.name):
                results = self._inline(equation.params[called], taken, steps)
            else:
                results = [self._hold() for _ in equation.outvars]
                steps.append(_Step(equation, taken, results))
            places.update(zip(equation.outvars, results, strict=True))
        return [place(x) for x in jaxpr.outvars]

    def _run(self, arguments: list[np.ndarray]) -> list[np.ndarray]:
        values = arguments + self._values[len(arguments) :]
        for equation, operands, results, rule, spent in self._steps:
            found = rule(*[values[i] for i in operands])
            parts = found if isinstance(found, list) else [found]
            for i, value, expected in zip(results, parts, equation.outvars, strict=True):
                if value.shape[:-1] != expected.aval.shape:
                    raise Unsupported(f"{equation.primitive.name} gave the shape {value.shape[:-1]}")
                values[i] = value.astype(expected.aval.dtype, copy=False)
            for i in spent:
                values[i] = None
        return [values[i] for i in self._outputs]

    def __call__(self, shared: Sequence[np.ndarray], rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The arguments are `shared` and then one of each of `rows`. Results have rows as their first axis."""
        parts = []
        for start in range(0, len(rows[0]), self._together):
            some = [np.ascontiguousarray(np.moveaxis(x[start : start + self._together], 0, -1)) for x in rows]
            # Compiled code is as silent: NaN and infinity in a branch that is not taken are usual.
            with np.errstate(all="ignore"):
                found = self._run([x[..., None] for x in shared] + some)
            parts.append([np.moveaxis(x, -1, 0) for x in _alike([*found, some[0]])[:-1]])
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
