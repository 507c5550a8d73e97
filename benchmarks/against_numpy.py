"""A whole command from a cold start, against other ways to 5,000 effective samples of the MWSC `kld` posterior.

The others run on one core, and their time is divided by the number of cores. emcee is run for `--steps` and
its time is scaled to 5,000 samples by its measured autocorrelation, with no charge for burn-in or imports.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import emcee
import numpy as np
from baseline import WALKERS, NumpyPosterior
from numba_baseline import NumbaPosterior
from threadpoolctl import threadpool_limits
from timing import MWSC_KLD_ESS, machine, mwsc_kld, run_python

import jaxcamf


def command_seconds(folder: Path, seed: int, cache: Path) -> float:
    finished = run_python([*mwsc_kld(), "--seed", seed, "--out", folder, "--overwrite"], cache)
    if finished.exit_code:
        raise SystemExit(finished.log)
    return finished.seconds


def walk(
    log_prob: Callable[..., Any], start: np.ndarray, steps: int, vectorize: bool = False
) -> tuple[np.ndarray, float]:
    """Every tenth step, and the seconds that one move took."""
    sampler = emcee.EnsembleSampler(WALKERS, start.shape[1], log_prob, vectorize=vectorize)
    state = sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), 1, store=False)
    started = time.perf_counter()
    sampler.run_mcmc(state, steps // 10, thin_by=10)
    return sampler.get_chain(), (time.perf_counter() - started) / steps / WALKERS


def nested(log_prob: NumbaPosterior, limit: float) -> tuple[float, bool]:
    from nautilus import Sampler

    started = time.perf_counter()
    sampler = Sampler(
        lambda x: log_prob.low + x * (log_prob.high - log_prob.low), log_prob, n_dim=len(log_prob.low), seed=0
    )
    finished = sampler.run(n_eff=MWSC_KLD_ESS, timeout=limit)
    return time.perf_counter() - started, finished


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=40_000, help="of the run that gives the autocorrelation")
    parser.add_argument("--seeds", type=int, default=3, help="how many times each command runs")
    parser.add_argument("--nautilus-limit", type=float, default=300, help="seconds after which it is stopped")
    options = parser.parse_args()
    cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "fit"
        caches = [Path(scratch) / f"cache-{seed}" for seed in range(options.seeds)]
        ours = {
            "jaxcamf: MWSC kld": [command_seconds(folder, seed, cache) for seed, cache in enumerate(caches)],
            "jaxcamf: MWSC kld, compiled code cached": [command_seconds(folder, 0, caches[0])],
        }
        result = jaxcamf.load_result(folder)
    start = result.spread(4 * WALKERS)[0][::4]
    plain = NumpyPosterior(result.posterior)
    compiled = NumbaPosterior(result.posterior)
    with threadpool_limits(1):
        numpy_move, numba_move = (walk(log_prob, start, 1500)[1] for log_prob in (plain, compiled))
        print("Moves timed; measuring how many are needed", file=sys.stderr)
        # Every version makes the same moves, so the fastest one counts them.
        chain, _ = walk(result.posterior.emcee_log_prob(), start, options.steps, vectorize=True)
        moves = 10 * emcee.autocorr.integrated_time(chain, tol=0).max()
        others = {
            "NumPy and emcee": MWSC_KLD_ESS * moves * numpy_move,
            "numba and emcee": MWSC_KLD_ESS * moves * numba_move,
        }
        print(machine())
        print(f"emcee: {moves:.0f} moves per effective sample, {numpy_move * 1e6:.0f} µs a move in NumPy", flush=True)
        seconds = {name: [total / cores] for name, total in others.items()} | ours
        for name, values in seconds.items():
            ratio = seconds["NumPy and emcee"][0] / np.median(values)
            print(
                f"{name:50} {np.median(values):7.1f} s {ratio:6.1f} x  ({min(values):.1f} to {max(values):.1f})",
                flush=True,
            )
        total, finished = nested(compiled, options.nautilus_limit)
        ratio = seconds["NumPy and emcee"][0] * cores / total
        outcome = f"{ratio:6.1f} x" if finished else "STOPPED UNFINISHED"
        print(f"{'numba and nautilus':50} {total / cores:7.1f} s {outcome}")


if __name__ == "__main__":
    main()
