"""Whole commands from an empty cache, and one evaluation, taking turns with an earlier commit."""

import argparse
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join([*IN_BOTH, *NEW])}; by default, all")
    parser.add_argument("--commit", default="2e529ff")
    parser.add_argument("--seeds", type=int, default=3, help="how many times each short command runs")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the fits")
    options, runs = parser.parse_args(), defaultdict(list)
    wanted = {"Gaia", *(options.cases or [*IN_BOTH, *NEW])}
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as cache:
        archive = subprocess.run(["git", "archive", options.commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for seed in range(options.seeds):
            for name, arguments in (IN_BOTH | NEW).items():
                if name in wanted and not (seed and name in ("history", "LEGUS")):
                    runs[name, "now"].append(
                        timed(ROOT, arguments, seed, out=options.out and options.out.resolve() / name)
                    )
                    runs[name, "then"] += [timed(Path(old), arguments, seed)] if name in IN_BOTH else []
        for name in wanted & set(IN_BOTH):
            runs[name, "cached"] = [timed(ROOT, IN_BOTH[name], 0, cache) for _ in range(2)][1:]
        then, now = (float(subprocess.check_output([sys.executable, "-c", EVALUATION], cwd=x)) for x in (old, ROOT))
    print(machine(), f"A simple poisson value and gradient: {now:.0f} µs, against {then:.0f} µs", sep="\n")
    for (name, kind), found in sorted(runs.items()):
        if found:
            seconds, memory = np.transpose(found)
            before = np.median([x for x, _ in runs[name if name in IN_BOTH else "Gaia", "then"]])
            spread = f"({seconds.min():.1f} to {seconds.max():.1f})"
            share = f"{np.median(seconds) / before:.2f} of {name if name in IN_BOTH else 'Gaia'} then"
            print(f"{name:14} {kind:7} {np.median(seconds):6.1f} s {spread:17} {memory.max():.1f} GB  {share}")


if __name__ == "__main__":
    main()
