"""Process-wide settings of JAX, which the command may choose and a library may not."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from pathlib import Path

from jaxcamf.errors import InputError
from jaxcamf.files import cache_directory

_JOB_VARIABLES = ("JAX_COORDINATOR_ADDRESS", "JAXCAMF_PROCESSES", "JAXCAMF_PROCESS_ID")


def _processor() -> str:
    """Machines that share a home folder must not share code compiled for another instruction set."""
    features = platform.machine() + platform.processor()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def keep_compiled_code() -> None:
    import jax

    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        with suppress(OSError):
            directory = cache_directory() / "compiled" / _processor()
            directory.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(directory))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def join_job() -> None:
    """Under SLURM or Open MPI, JAX finds the other processes itself."""
    import jax

    # The library behind the collectives writes to the process's standard output, which is for results.
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)
    address, count, index = map(os.environ.get, _JOB_VARIABLES)
    try:
        if count is None:
            jax.distributed.initialize()
        else:
            jax.distributed.initialize(address, int(count), int(index or ""), cluster_detection_method="deactivate")
    except (ValueError, RuntimeError) as error:
        raise InputError(f"--distributed: start under SLURM, or set {', '.join(_JOB_VARIABLES)} ({error})") from None
