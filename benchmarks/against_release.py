"""Long fits, refits and short fits, taking turns with the last release.

Each run is a new process with an empty cache, unless the job is called cached. The table gives median seconds, the
programs that XLA compiled while the clock ran, and the peak of memory. `distance` is the largest shift of any 16th,
50th or 84th percentile between the two versions, as a share of the 68% interval, and `by chance` is about what Monte
Carlo error alone gives. A likelihood that has been corrected since shifts them too.
"""

import argparse
import compileall
import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from timing import ROOT, TIMING_STARTS, catalogue, machine, mwsc_kld, percentile_distance, run_python

RELEASE = "02dae2a"
_PLAIN = ("--no-bursts", "--no-outliers", "--rolloff", "0")
_LEVELS = ["p16", "median", "p84"]


class Job(NamedTuple):
    """`arguments` gives Python's, from the seed, the folder for the result, and the release's source.

    The release takes over ten minutes for some jobs. It runs the job that is named `instead`, or if `only_now` none.
    Today's code also takes the flags that `switch_off` what the release did not allow for.
    """

    arguments: Callable[[int, Path, Path], list[Any]]
    cached: bool = False
    instead: str | None = None
    only_now: bool = False
    switch_off: tuple[str, ...] = ()


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    compilations: int
    gigabytes: float
    converged: bool
    summary: pd.DataFrame | None


def _saved(seed: int, out: Path) -> list[Any]:
    return ["--seed", seed, "--out", out, "--overwrite"]


def _example(name: str, source: str) -> Callable[[int, Path, Path], list[Any]]:
    """With its report."""

    def arguments(seed: int, out: Path, release: Path) -> list[Any]:
        config = release / "examples" / f"{name}.toml"
        return ["-m", "jaxcamf", "fit", catalogue(source), "--config", config, *_saved(seed, out)]

    return arguments


def _kld(seed: int, out: Path, release: Path) -> list[Any]:
    return [*mwsc_kld(), *_saved(seed, out)]


def _gaia(*flags: str) -> Callable[[int, Path, Path], list[Any]]:
    return lambda seed, out, release: ["-m", "jaxcamf", "fit", catalogue("hunt2024.csv"), *flags, *_saved(seed, out)]


def _in_process(name: str) -> Job:
    return Job(lambda seed, out, release: [ROOT / "benchmarks/in_process.py", name, seed, out, release])


JOBS = {
    "gaia-defaults": Job(_gaia(), only_now=True),
    "gaia": Job(_gaia(), switch_off=_PLAIN),
    "gaia-no-report": Job(_gaia("--no-report"), switch_off=_PLAIN),
    "gaia-given-ages": Job(_gaia("--given-ages"), instead="gaia", switch_off=_PLAIN),
    "gaia-cached": Job(_gaia(), cached=True, switch_off=_PLAIN),
    "gaia-refit": _in_process("gaia_refit"),
    "kld": Job(_kld),
    "kld-cached": Job(_kld, cached=True),
    "legus": Job(_example("legus", "legus_galaxies.csv"), switch_off=("--no-outliers",)),
    "legus-photometry": Job(_example("legus_photometry", "legus_photometry.csv"), only_now=True),
    "mass-function-refit": _in_process("mass_function_refit"),
    "calibrate": _in_process("calibrate"),
    "simulate": _in_process("simulate"),
    "simulate-as-fitted": _in_process("simulate_as_fitted"),
    "diagnostics": _in_process("diagnostics"),
}


def measure(job: Job, source: Path, release: Path, seed: int, out: Path) -> Measured:
    """One run of a job with the code under `source`."""
    arguments = [*job.arguments(seed, out, release), *(job.switch_off if source == ROOT else ())]
    with tempfile.TemporaryDirectory() as cache:
        if job.cached:
            run_python(arguments, Path(cache), source)
        finished = run_python(arguments, Path(cache), source, JAX_LOG_COMPILES="1")
    if finished.exit_code not in (0, 3):
        raise RuntimeError(f"{source} failed:\n{finished.log[-2000:]}")
    _, has_steps, after = finished.log.partition(TIMING_STARTS)
    log = after if has_steps else finished.log
    compilations = log.count("Finished XLA compilation") - log.count("Persistent compilation cache hit")
    seconds = np.mean(json.loads(finished.output.splitlines()[-1])) if has_steps else finished.seconds
    table = out / "summary.csv"
    summary = pd.read_csv(table, index_col=0) if table.exists() else None
    return Measured(seconds, finished.cpu_seconds, compilations, finished.gigabytes, not finished.exit_code, summary)


def agreement(now: list[Measured], then: list[Measured]) -> str:
    """Of the percentiles, averaged over the seeds."""
    if now[0].summary is None or then[0].summary is None:
        return ""
    names = [name for name in now[0].summary.index if all(name in run.summary.index for run in now + then)]
    ours, theirs = (np.mean([run.summary.loc[names, _LEVELS].T for run in runs], axis=0) for runs in (now, then))
    distances = pd.Series(percentile_distance(ours, theirs), names)
    least_ess = min(run.summary.loc[names, ["ess_bulk", "ess_tail"]].min(axis=None) for run in now + then)
    # A percentile's standard error is 0.75/√ESS of a Gaussian's interval, and this is the largest of many.
    chance = 0.75 * np.sqrt(2 / (least_ess * len(now))) * np.sqrt(2 * np.log(3 * len(names)))
    return f"distance {distances.max():.2f} ({distances.idxmax()}), by chance up to {chance:.2f}"


def describe(runs: list[Measured]) -> str:
    seconds = [run.seconds for run in runs]
    parts = [
        f"{np.median(seconds):7.2f} s ({min(seconds):.2f} to {max(seconds):.2f})",
        f"{max(run.compilations for run in runs)} compilations",
        f"{max(run.gigabytes for run in runs):.2f} GB",
        f"{np.median([run.cpu_seconds for run in runs]):.1f} CPU s in the whole process",
    ]
    if not all(run.converged for run in runs):
        parts.append("NOT CONVERGED")
    return ", ".join(parts)


def compare(name: str, release: Path, seeds: int, folder: Path, only_now: bool) -> None:
    """Print one job's rows."""
    job = JOBS[name]
    turns = {"now": (job, ROOT)}
    if not (only_now or job.only_now):
        turns["then"] = JOBS[job.instead or name], release
    runs: dict[str, list[Measured]] = {version: [] for version in turns}
    for seed in range(seeds):
        for version, (its_job, source) in turns.items():
            runs[version].append(measure(its_job, source, release, seed, folder / f"{name}-{version}-{seed}"))
    for version, found in runs.items():
        print(f"{name:20} {version:5}{describe(found)}", flush=True)
    if "then" in runs:
        now, then = (np.median([run.seconds for run in found]) for found in runs.values())
        remark = f"as the release's {job.instead}" if job.instead else agreement(runs["now"], runs["then"])
        print(f"{name:20} {then / now:12.2f} times as fast  {remark}", flush=True)


def unpack(release: str, folder: Path) -> None:
    """Put a folder's code, or a commit's, in `folder`. It and today's get their bytecode, as in an install."""
    if Path(release).is_dir():
        for part in ("jaxcamf", "examples"):
            shutil.copytree(Path(release) / part, folder / part)
    else:
        folder.mkdir()
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for source in (folder, ROOT):
        compileall.compile_dir(source / "jaxcamf", quiet=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default, all")
    parser.add_argument("--release", default=RELEASE, help="a commit, or a folder that holds its source")
    parser.add_argument("--seeds", type=int, default=3, help="how many times each job runs")
    parser.add_argument("--only-now", action="store_true", help="leave the release out")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the fits")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no job is called {', '.join(sorted(unknown))}")
    print(machine())
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        unpack(options.release, release)
        for name in options.jobs or JOBS:
            try:
                compare(name, release, options.seeds, (options.out or Path(scratch)).resolve(), options.only_now)
            except RuntimeError as error:
                print(f"{name}: {error}", flush=True)
                failures += 1
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()
