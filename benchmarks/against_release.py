"""Whole commands from an empty cache, one evaluation, and compilation, taking turns with an earlier commit."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from timing import catalogue, machine

ROOT = Path(__file__).resolve().parent.parent
GAIA, KLD = ["fit", catalogue("hunt2024.csv")], ["fit", catalogue("mwsc.csv"), "--likelihood", "kld", "--ess", 5000]
M51 = "--age logA --mass logM --age-unit log_yr --mass-unit log_msun --age-range 6 8.605 --mass-limit 4.495"
IN_BOTH = {"Gaia": GAIA, "demo": ["fit", "demo"], "MWSC kld": [*KLD, "--no-report"]}
NEW = {
    "mass function": ["mass-function", catalogue("m33_limits.csv"), "--config", ROOT / "examples/m33_limits.toml"],
    "age function": ["age-function", catalogue("chandar2016_m51.mrt"), *M51.split()],
    "history": [*GAIA, "--config", ROOT / "examples/gaia_history.toml", "--no-report"],
    "LEGUS": ["fit", catalogue("legus_galaxies.csv"), "--config", ROOT / "examples/legus.toml", "--no-report"],
}
EVALUATION = """
import time, jax, jaxcamf, numpy as np
posterior = jaxcamf.Posterior(jaxcamf.simulate("gaia", n=2500, error_scatter=0.15))
points = np.random.default_rng(0).normal(0, 0.3, (512, len(posterior.names)))
run = jax.jit(lambda x: jax.lax.map(jax.value_and_grad(posterior.log_density), x))
clocks = [(jax.block_until_ready(run(points)), time.perf_counter())[1] for _ in range(12)]
print(np.median(np.diff(clocks)) / 512 * 1e6)
"""
COMPILATION = """
import collections, sys, jax, jaxcamf
seconds = collections.Counter()
jax.monitoring.register_event_duration_secs_listener(lambda event, duration, **_: seconds.update({event: duration}))
posterior = jaxcamf.Posterior(jaxcamf.simulate("gaia", n=2500, error_scatter=0.15))
jaxcamf.fit(posterior, sys.argv[1], ess=100, max_draws=400)
print(seconds["/jax/core/compile/backend_compile_duration"])
"""
GRADIENT_SAMPLERS = ("nuts", "blackjax-nuts", "mclmc")


def beside(old: str, script: str, *arguments: str) -> tuple[float, float]:
    """The number that a script prints with this code, and with the old."""
    command = [sys.executable, "-W", "ignore", "-c", script, *arguments]
    now, then = (subprocess.check_output(command, cwd=x, stderr=subprocess.DEVNULL) for x in (ROOT, old))
    return float(now), float(then)


def timed(
    source: Path, arguments: list[object], seed: int, cache: str | None = None, out: Path | None = None
) -> tuple[float, float]:
    """Seconds, and the peak of memory in GB."""
    with tempfile.TemporaryDirectory() as scratch:
        saved = ["--out", str(out or f"{scratch}/run"), "--overwrite"] * (arguments[0] == "fit")
        command = [sys.executable, "-m", "jaxcamf", *map(str, arguments), "--seed", str(seed), *saved]
        settings, started = os.environ | {"JAXCAMF_CACHE": cache or scratch}, time.perf_counter()
        process = subprocess.Popen(
            command, cwd=source, env=settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            print(f"NOT CONVERGED, or failed: {arguments}")
        return time.perf_counter() - started, usage.ru_maxrss / 1e6


def unpack(commit: str, folder: str) -> None:
    """The old code. It and the new get their bytecode, as an install would give them."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for source in (Path(folder), ROOT):
        compileall.compile_dir(source / "jaxcamf", quiet=1)


def compare_commands(old: str, wanted: set[str], seeds: int, out: Path | None) -> None:
    runs = defaultdict(list)
    for seed in range(seeds):
        for name, arguments in (IN_BOTH | NEW).items():
            if name in wanted:
                runs[name, "now"].append(timed(ROOT, arguments, seed, out=out and out.resolve() / f"{name}-{seed}"))
                runs[name, "then"] += [timed(Path(old), arguments, seed)] if name in IN_BOTH else []
    for name in wanted & set(IN_BOTH):
        with tempfile.TemporaryDirectory() as cache:
            runs[name, "cached"] = [timed(ROOT, IN_BOTH[name], 0, cache) for _ in range(2)][1:]
    for (name, kind), found in sorted(runs.items()):
        if found:
            seconds, memory = np.transpose(found)
            yardstick = name if name in IN_BOTH else "Gaia"
            before = np.median([x for x, _ in runs[yardstick, "then"]])
            spread = f"({seconds.min():.1f} to {seconds.max():.1f})"
            share = f"{np.median(seconds) / before:.2f} of {yardstick} then"
            print(f"{name:14} {kind:7} {np.median(seconds):6.1f} s {spread:17} {memory.max():.1f} GB  {share}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases = [*IN_BOTH, *NEW, "evaluation", *GRADIENT_SAMPLERS]
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(cases)}; by default, all")
    parser.add_argument("--commit", default="2e529ff")
    parser.add_argument("--seeds", type=int, default=3, help="how many times each command runs")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the fits")
    options = parser.parse_args()
    wanted = set(options.cases or cases)
    print(machine())
    with tempfile.TemporaryDirectory() as old:
        unpack(options.commit, old)
        if wanted & {*IN_BOTH, *NEW}:
            compare_commands(old, wanted | {"Gaia"}, options.seeds, options.out)
        if "evaluation" in wanted:
            print("A simple poisson value and gradient: {:.0f} µs, against {:.0f} µs".format(*beside(old, EVALUATION)))
        for name in (x for x in GRADIENT_SAMPLERS if x in wanted):
            now, then = beside(old, COMPILATION, name)
            print(f"Compiling for {name}: {now:.1f} s, against {then:.1f} s", flush=True)


if __name__ == "__main__":
    main()
