"""The devices and processes that there are, and the kind of device that code is being traced for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import jax
import numpy as np

from jaxcamf.errors import InputError, require_choice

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


def choose_devices(device: str) -> tuple[Any, ...]:
    require_choice("--device", device, ("auto", "cpu", "gpu"))
    try:
        return tuple(jax.devices(None if device == "auto" else device))
    except RuntimeError as error:
        raise InputError(
            f"--device {device}: JAX finds none. For an NVIDIA GPU install the cuda extra, "
            "pip install '.[cuda]'; otherwise use --device auto"
        ) from error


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


def keep_in_step(finished: Callable[[], bool]) -> None:
    """Return once all processes have finished. They ask each other every second, since a long wait times out."""
    while jax.process_count() > 1 and not gathered(np.array(finished())).all():
        time.sleep(1)
