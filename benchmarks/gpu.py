"""The main programs of a fit, on a GPU.

With a card, it checks each against the CPU's results and times both. Without one, XLA's CUDA compiler compiles them
for an A100 and nothing runs: that needs the gpu-compiler extra. Either way it prints, for each program, the rows in
a call, the memory that a call needs, and the kernels and scatters in the compiled code.
"""

import argparse
import re
import shutil
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd
from timing import example_posterior, machine, side_by_side

import jaxcamf
from jaxcamf.compute.executor import Executor, Program, local_executor
from jaxcamf.compute.placement import SHARE_FOR_A_CALL, scratch_bytes
from jaxcamf.fitting.plan import make_executor
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run

JOBS: dict[str, Callable[[], jaxcamf.Posterior]] = {
    "demo": lambda: jaxcamf.Posterior(jaxcamf.read_sample("demo")),
    "gaia": lambda: example_posterior("gaia", "hunt2024.csv"),
    "legus": lambda: example_posterior("legus", "legus_galaxies.csv"),
}
PROGRAMS = {"record": "values", "descend": "optimiser", "nuts_block": "NUTS block"}
"""By the name of the function that is compiled."""
_JAX_SHARE = 0.75
"""Of a card's memory, what JAX takes by default."""
_A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.41,
    "cuda_compute_capability": "{ major: 8 }",
}
_MOST_DIFFERENCE = 1e-3
"""Relative to the largest, and far above rounding in float32."""


@dataclass
class Watched(Executor):
    """Keeps the main programs that it compiles."""

    programs: dict[str, Future[Program]] = field(default_factory=dict)

    def compiled(self, function: Any, *arguments: Any) -> Future[Program]:
        pending = super().compiled(function, *arguments)
        if function.__name__ in PROGRAMS:
            self.programs[PROGRAMS[function.__name__]] = pending
        return pending


class CompileOnly(Watched):
    """For a device that is only described. Arrays stay on the CPU, since their shapes are all that is needed."""

    def put(self, shared: Any, precision: int | None = None) -> Any:
        return local_executor().put(shared, precision or self.precision)


def absent_a100(gigabytes: float, precision: int) -> CompileOnly:
    """An executor that compiles for an A100 with that much memory."""
    from jax.experimental import topologies

    size = int(gigabytes * 1e9)
    card = " ".join(f"{name}: {value}" for name, value in (_A100 | {"device_memory_size": size}).items())
    description = f'gpu_device_info {{ {card} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 7 }}'
    try:
        topology = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=description)
    except (RuntimeError, NotImplementedError) as error:
        raise SystemExit(f"there is no GPU, and no compiler for one: pip install '.[gpu-compiler]' ({error})") from None
    executor = CompileOnly((topology.devices[0],), precision)
    executor.memory = int(SHARE_FOR_A_CALL * _JAX_SHARE * size)
    return executor


def describe(program: Program) -> dict[str, Any]:
    """A kernel in a loop counts once. Only a scatter whose writes may collide is slow, or differs from run to run."""
    text = program.compiled.as_text()
    scatters = [line for line in text.splitlines() if " scatter(" in line]
    return {
        "rows a call": program.rows,
        "MiB a call": round(scratch_bytes(program.compiled) / 2**20),
        "kernels": len(re.findall(r" (?:fusion|custom-call)\(", text)),
        "scatters": len(scatters),
        "that may collide": sum("unique_indices=true" not in line for line in scatters),
    }


def compiled_table(run: Run, executor: Watched) -> pd.DataFrame:
    loop.prepare(run, "nuts")
    rows = {name: describe(pending.result()) for name, pending in executor.programs.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def against_cpu(gpu: Run, cpu: Run, count: int) -> pd.DataFrame:
    """Values and gradients at points near the mode: how far the GPU's are from the CPU's, and the time of each."""
    points = cpu.starts(count)
    works: dict[str, Callable[[Run], np.ndarray]] = {
        "values": lambda run: run.records(points).log_density,
        "gradients": lambda run: run.gradients.at(points).gradient,
    }
    rows = {}
    for name, work in works.items():
        expected = work(cpu)
        found = work(gpu)
        difference = np.abs(found - expected).max() / np.abs(expected).max()
        seconds = side_by_side({"GPU": lambda work=work: work(gpu), "CPU": lambda work=work: work(cpu)}, rounds=3)
        rows[name] = {
            "difference": difference,
            "agrees": bool(difference < _MOST_DIFFERENCE),
            "repeats exactly": np.array_equal(found, work(gpu)),
            **{f"{device} µs each": 1e6 * total / count for device, total in seconds.items()},
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def fit_seconds(posterior: jaxcamf.Posterior, device: str, ess: int) -> str:
    started = time.perf_counter()
    result = jaxcamf.fit(posterior, ess=ess, device=device, progress=False)
    seconds = time.perf_counter() - started
    compiling = result.metadata["seconds"]["compilation"]
    return f"A whole fit on the {device}: {seconds:.1f} s, {compiling:.1f} of them compiling. {result.verdict[0]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default demo, which needs no data")
    parser.add_argument("--compile-only", action="store_true", help="even if there is a card")
    parser.add_argument("--gigabytes", type=float, default=80, help="the memory of the A100 that is compiled for")
    parser.add_argument("--points", type=int, default=4096, help="at which a card is checked and timed")
    parser.add_argument("--ess", type=int, default=400, help="of the whole fits on a card and on the CPU")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no job is called {', '.join(sorted(unknown))}")
    if options.compile_only or not any(map(shutil.which, ("nvidia-smi", "rocm-smi"))):
        # The compiler alone is then loaded, without the libraries that run code on a card.
        jax.config.update("jax_platforms", "cpu")
    has_card = jax.default_backend() == "gpu"
    print(machine())
    agreed = True
    for name in options.jobs or ["demo"]:
        posterior = JOBS[name]()
        cpu = Run(posterior.engine.target, make_executor(posterior, "cpu", None), 0, options.ess)
        precision = cpu.executor.precision
        executor = Watched((jax.devices()[0],), precision) if has_card else absent_a100(options.gigabytes, precision)
        gpu = Run(cpu.target, executor, 0, options.ess)
        where = executor.description if has_card else f"compiled for an A100 of {options.gigabytes:g} GB, and not run"
        print(f"\n{name}: {where}", compiled_table(gpu, executor).to_string(), sep="\n", flush=True)
        if has_card:
            table = against_cpu(gpu, cpu, options.points)
            agreed = agreed and table["agrees"].all()
            print(table.to_string(), flush=True)
            for device in ("gpu", "cpu"):
                print(fit_seconds(posterior, device, options.ess), flush=True)
    if not agreed:
        raise SystemExit("THE GPU'S RESULTS DIFFER FROM THE CPU'S")


if __name__ == "__main__":
    main()
