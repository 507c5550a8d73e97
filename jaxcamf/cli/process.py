"""Process-wide settings of JAX, which the command may choose and a library may not."""

import os
import sys

from jaxcamf.errors import InputError

_PATIENCE = 3600
"""Seconds for which the others wait at their exit, while the first process draws the report."""
_JOB_VARIABLES = ("JAX_COORDINATOR_ADDRESS", "JAXCAMF_PROCESSES", "JAXCAMF_PROCESS_ID")


def join_job() -> None:
    """Under SLURM or Open MPI, JAX finds the other processes itself."""
    import jax

    # The library behind the collectives writes to the process's standard output, which is for results.
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)
    # That service would take SIGTERM for itself, and the job would run on.
    jax.config.update("jax_enable_preemption_service", False)
    address, count, index = map(os.environ.get, _JOB_VARIABLES)
    try:
        if count is None:
            jax.distributed.initialize(shutdown_timeout_seconds=_PATIENCE)
        else:
            jax.distributed.initialize(
                address,
                int(count),
                int(index or ""),
                cluster_detection_method="deactivate",
                shutdown_timeout_seconds=_PATIENCE,
            )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"--distributed: start under SLURM, or set {', '.join(_JOB_VARIABLES)} ({error})") from None


def prefer_device(device: str | None) -> None:
    """With --device cpu, JAX does not so much as open a GPU, which would take most of its memory."""
    import jax

    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
