"""What the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np


def catalogue(name: str) -> Path:
    if "JAXCAMF_DATA" not in os.environ:
        raise SystemExit("set JAXCAMF_DATA to the folder that holds mwsc.csv and hunt2024.csv")
    return Path(os.environ["JAXCAMF_DATA"]).resolve() / name


def use_one_core() -> None:
    """Call before JAX starts, since it sizes its thread pool then."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    name = platform.processor()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        name = next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
    versions = ", ".join(f"{x} {metadata.version(x)}" for x in ("jax", "numpy"))
    return f"{name}, {len(os.sched_getaffinity(0))} core(s); Python {platform.python_version()}, {versions}"


def side_by_side(jobs: dict[str, Callable[[], Any]], rounds: int = 15) -> dict[str, float]:
    """Median seconds of each job. They take turns, so a change in the machine's load touches all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}
