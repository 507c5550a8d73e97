"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
MWSC_KLD_ESS = 5000
TIMING_STARTS = "-- timing starts --"
"""A process writes this to its log once it has warmed up."""


def catalogue(name: str) -> Path:
    if "JAXCAMF_DATA" not in os.environ:
        raise SystemExit("set JAXCAMF_DATA to the folder that holds mwsc.csv and hunt2024.csv")
    return Path(os.environ["JAXCAMF_DATA"]).resolve() / name


def mwsc_kld() -> list[Any]:
    """Python's arguments for the headline command: the paper's own fit."""
    fit = ["-m", "jaxcamf", "fit", catalogue("mwsc.csv")]
    return [*fit, "--likelihood", "kld", "--ess", MWSC_KLD_ESS, "--no-report"]


def example_posterior(name: str, source: str, root: Path = ROOT) -> Any:
    """The posterior of `examples/NAME.toml` under `root`, on the catalogue whose file is called `source`."""
    from jaxcamf.cli import config, inputs

    return inputs.posterior_of(config.read_config(root / "examples" / f"{name}.toml", str(catalogue(source)), {}))


class Finished(NamedTuple):
    """A process that has run: its seconds by the clock and on all cores together, and its peak of memory."""

    seconds: float
    cpu_seconds: float
    gigabytes: float
    exit_code: int
    output: str
    log: str


def run_python(arguments: Sequence[Any], cache: Path, source: Path = ROOT, **environment: str) -> Finished:
    """A new Python process that imports the jaxcamf under `source`, and keeps its compiled code in `cache`."""
    settings = os.environ | environment | {"JAXCAMF_CACHE": str(cache), "PYTHONPATH": str(source)}
    command = [sys.executable, *map(str, arguments)]
    with TemporaryFile("w+") as output, TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=source, env=settings, stdout=output, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        cpu_seconds = usage.ru_utime + usage.ru_stime
        exit_code = os.waitstatus_to_exitcode(status)
        return Finished(seconds, cpu_seconds, usage.ru_maxrss / 1e6, exit_code, output.read(), log.read())


def percentile_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By parameter, the largest shift between two sets of 16th, 50th and 84th percentiles, in 68% intervals."""
    return np.abs(first - second).max(axis=0) / (second[2] - second[0])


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
