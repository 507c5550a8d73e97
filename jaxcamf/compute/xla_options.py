"""How hard XLA optimises code for a CPU."""

from contextlib import suppress
from typing import Any

import jax

from jaxcamf.compute.layout import Effort

_CPU_TUNING = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    # A gradient is mostly sums over the grid, which vectorise only if their terms may be reordered.
    # Reordering is all that is allowed: NaN, infinity, division and functions keep their exact meaning.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_enable_fast_math": True,
    **{f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")},
}
_WITH_BARRIERS = _CPU_TUNING | {"xla_disable_hlo_passes": "tree_reduction_rewriter,cse_barrier_expander"}
"""XLA would drop optimisation barriers before it fuses, and then copy what they guard into every loop."""
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
"""They compile in half the time. A gradient then runs nearly as fast, but a batch of values a third as fast."""
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_BRIEF = [_WITH_BARRIERS | _OLD_EMITTERS, _WITH_BARRIERS, _CPU_TUNING]
_EFFORTS: dict[str, list[dict[str, Any]]] = {
    "full": [_WITH_BARRIERS, _CPU_TUNING],
    "brief": _BRIEF,
    "least": [_WITH_BARRIERS | _OLD_EMITTERS | _UNOPTIMISED, _UNOPTIMISED],
}


def compile_for_cpu(lowered: Any, effort: Effort) -> Any:
    """Compile with the first set of options that this XLA accepts: they come and go between releases.

    Args:
        lowered: from `jax.jit(...).lower`.
        effort: as in a `Layout`.

    Returns:
        The compiled function.
    """
    for options in _EFFORTS[effort]:
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()
