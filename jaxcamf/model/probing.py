"""What a component's formulas do, found by trying them. It stands in for what the component does not declare."""

import math
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

from jaxcamf.parameters.parameter import Parameter, Params

_POINTS = 12
TOLERANCE = 1e-5
"""Relative. It allows for rounding in float32."""


def _trial_range(parameter: Parameter) -> tuple[float, float]:
    """A parameter may leave its bounds to the user's prior, and is then tried near its mean or its one bound."""
    inside = min(max(parameter.mean, parameter.low), parameter.high)
    low = parameter.low if math.isfinite(parameter.low) else inside - 10
    high = parameter.high if math.isfinite(parameter.high) else inside + 10
    return low, high


def across_ranges(formula: Callable[[Params], Array], parameters: Sequence[Parameter]) -> np.ndarray:
    """A formula's values at a few points, always the same, that spread over each parameter's range.

    Args:
        formula: takes the parameters by name.
        parameters: those of the component.

    Returns:
        The values, with the points along a new first axis.
    """
    rng = np.random.default_rng(0)
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    columns = {}
    for parameter in parameters:
        low, high = _trial_range(parameter)
        columns[parameter.name] = low + (high - low) * rng.permutation(shares)
    # The answer decides what is traced, so it is needed even while JAX is tracing.
    with jax.ensure_compile_time_eval():
        return np.asarray(jax.jit(jax.vmap(formula, axis_size=_POINTS))(columns), dtype=float)
