"""How hard XLA optimises code for a CPU.

With XLA's own settings a fit's programs take up to three times as long to compile, and its likelihood over twice as
long to run. These options carry no promise, so they change only the speed, and any that XLA refuses are done without.
"""

from contextlib import suppress
from typing import Any

import jax

from jaxcamf.compute.layout import Effort
from jaxcamf.compute.threads import core_count

_TUNING = {
    "xla_cpu_prefer_vector_width": 512,
    # Its library of kernels is the faster at matrix products, and the slower at short sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # A gradient is mostly sums over the grid, which vectorise only if their terms may be reordered.
    # Reordering is all that is allowed: NaN, infinity, division and functions keep their exact meaning.
    "xla_cpu_enable_fast_math": True,
    **{f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")},
}
_SKIPPED_PASSES = (
    "tree_reduction_rewriter",
    # It would drop optimisation barriers before fusion, which then copies what they guard into every loop.
    "cse_barrier_expander",
    # The rows fill the cores already.
    "cpu-parallel-task-assigner",
    # It would make one kernel of a short loop, and a kernel cannot hold the barriers that are kept above.
    "small-while-loop-hoisting",
)
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
"""They compile in half the time, and run a batch of values half as fast. JAX 0.11 has dropped them."""


def compile_for_cpu(lowered: Any, effort: Effort) -> Any:
    """Compile with the first set of options that this XLA accepts.

    Args:
        lowered: from `jax.jit(...).lower`.
        effort: as in a `Layout`.

    Returns:
        The compiled function.
    """
    tuning = _TUNING | {
        "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
        "xla_backend_optimization_level": 0 if effort == "least" else 1,
        # XLA would compile 32 parts, each at a fixed cost, however few cores there are to share them.
        "xla_cpu_parallel_codegen_split_count": core_count(),
    }
    for options in [tuning] if effort == "full" else [tuning | _OLD_EMITTERS, tuning]:
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()
