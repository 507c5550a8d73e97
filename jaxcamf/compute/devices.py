"""The devices and processes that there are, and the kind of device that code is being traced for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

import jax
import numpy as np

from jaxcamf.errors import InputError, keep_verbatim, require_choice

traced_for_cpu = jax.make_user_context(default_value=None)
"""Set to True or False with `with`. JAX keeps separate traces for each value."""


def is_for_cpu() -> bool:
    """As `traced_for_cpu` says; or if it is not set, as in a user's own `jax.jit`, by JAX's default device."""
    if traced_for_cpu.value is not None:
        return traced_for_cpu.value
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(default, "platform", default) or jax.default_backend()) == "cpu"


def is_first_process() -> bool:
    """Under `jax.distributed` every process does the same work, and only this one writes."""
    return jax.process_index() == 0


def start_backends() -> None:
    """Call it before any other use of JAX, which tells of a failure once and may then carry on with the CPU."""
    try:
        jax.devices()
    except RuntimeError as error:
        raise _with_reason("JAX could not start", error) from error
    except AssertionError as error:
        # JAX passes over cuda where there is no card, and then asserts that it has some backend.
        platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
        raise InputError(
            f"JAX could not start: it finds no device for JAX_PLATFORMS={platforms}. Unset that to use the CPU"
        ) from error


def choose_devices(device: str) -> tuple[Any, ...]:
    require_choice("--device", device, ("auto", "cpu", "gpu"))
    start_backends()
    try:
        return tuple(jax.devices(None if device == "auto" else device))
    except RuntimeError as error:
        advice = advice_on_gpus(sys.platform, has_plugin=find_spec("jax_plugins") is not None)
        if platforms := jax.config.jax_platforms:  # type: ignore[attr-defined]
            advice = f"JAX_PLATFORMS keeps it to {platforms}. {advice}"
        raise _with_reason(f"--device {device}: JAX finds none. {advice}. JAX says", error) from error


def advice_on_gpus(system: str, has_plugin: bool) -> str:
    """What to do where none is found, on a `system` as `sys.platform` names it."""
    if system == "darwin":
        return "There is no CUDA for macOS, so use --device auto"
    if system == "win32":
        return "On Windows it reaches an NVIDIA GPU only under WSL2: install the cuda extra there, or use --device auto"
    if has_plugin:
        return (
            "Its plugin for GPUs is installed, so check that nvidia-smi and CUDA_VISIBLE_DEVICES show a free card. "
            "The cuda extra needs driver 580 and compute capability 7.5; for older ones install cuda12 in its place"
        )
    return (
        "For an NVIDIA GPU install the cuda extra, pip install '.[cuda]', or cuda12 for a driver before 580. "
        "Without one, use --device auto"
    )


def _with_reason(message: str, reason: Exception) -> InputError:
    error = InputError(f"{message}: {reason}")
    keep_verbatim(error, [str(reason)])
    return error


def local_devices() -> tuple[Any, ...]:
    """This process's own, of the kind that `jax.default_device` names if it is set."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return tuple(jax.local_devices(backend=getattr(default, "platform", default)))


@contextmanager
def working_on(device: str) -> Iterator[None]:
    """Keep the analyses, and any stray operation of JAX, on that kind of device."""
    own = [x for x in choose_devices(device) if x.process_index == jax.process_index()]
    with jax.default_device(own[0]) if device != "auto" else nullcontext():
        yield


def gathered(values: np.ndarray) -> np.ndarray:
    """Every process's `values`, along a new first axis. All must call this together."""
    if jax.process_count() == 1:
        return values[None]
    from jax.experimental.multihost_utils import process_allgather

    with jax.enable_x64(True):
        return np.asarray(process_allgather(values))
