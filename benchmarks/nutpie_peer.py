"""nutpie's NUTS beside this package's, on the same density. It needs the benchmarks extra.

nutpie gets the value and gradient of `Posterior.log_density`, compiled as this package compiles its own and in the
same precision, and starts at the same points near the modes. It tunes itself. Both run until the smallest bulk and
tail effective sizes reach `--ess`, or for nutpie are scaled to that from `--draws`.
"""

import argparse
import time
from typing import Any

import jax
import numpy as np
import nutpie
import pandas as pd
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits
from timing import example_posterior, machine, percentile_distance

from jaxcamf.compute.programs import forget_compiled_code
from jaxcamf.compute.xla_options import compile_for_cpu
from jaxcamf.fitting.plan import make_executor
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling import loop
from jaxcamf.sampling.diagnostics import Diagnostics
from jaxcamf.sampling.run import Run

JOBS = {"legus": "legus_galaxies.csv", "gaia": "hunt2024.csv", "m51": "chandar2016_m51.mrt"}
_CHAINS = 4
_LEVELS = (16, 50, 84)


def _value_and_gradient(target: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.log_density)(u)


def _row(found: Diagnostics, seconds: float, evaluations: float) -> dict[str, float]:
    return {
        "seconds": seconds,
        "evaluations": evaluations,
        "ess_reached": found.least_ess,
        "r_hat": found.r_hat,
        "divergent": found.divergent_share,
    }


def nutpie_model(run: Run, starts: np.ndarray) -> Any:
    """The run's density as nutpie takes it."""
    executor = run.executor
    target = run.placed
    kind = f"float{executor.precision}"
    with executor.context():
        compiled = compile_for_cpu(jax.jit(_value_and_gradient).lower(target, starts[0].astype(kind)), "full")

    def log_density(u: np.ndarray) -> tuple[float, np.ndarray]:
        with executor.context():
            value, gradient = compiled(target, u.astype(kind))
        return float(value), np.asarray(gradient, float)

    return from_pyfunc(
        target.dim,
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *seeds: lambda u: {"u": u.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(target.dim,)],
        expanded_names=["u"],
        make_initial_point_fn=lambda seed: starts[seed % len(starts)].copy(),
    )


def with_nutpie(run: Run, draws: int, tune: int, low_rank: bool) -> tuple[dict[str, float], np.ndarray]:
    """Its row of the table, and its draws of the physical parameters. The search for the starts is not charged."""
    starts = run.starts(16 * _CHAINS)
    started = time.perf_counter()
    model = nutpie_model(run, starts)
    compiled = time.perf_counter()
    options = {"chains": _CHAINS, "cores": run.executor.threads, "seed": run.seed, "progress_bar": False}
    trace = nutpie.sample(model, draws=draws, tune=tune, low_rank_modified_mass_matrix=low_rank, **options)
    sampled = time.perf_counter()
    theta = run.records(trace.posterior["u"].to_numpy()).theta
    found = Diagnostics.of(theta, trace.sample_stats["diverging"].to_numpy(), [""] * theta.shape[-1])
    warming = int(trace.warmup_sample_stats["n_steps"].sum())
    drawing = int(trace.sample_stats["n_steps"].sum())
    needed = warming + drawing * run.ess / max(found.least_ess, 1)
    seconds = compiled - started + (sampled - compiled) * needed / (warming + drawing)
    return _row(found, seconds, needed), theta


def compare(posterior: Posterior, seed: int, options: argparse.Namespace) -> pd.DataFrame:
    """Each sampler starts with nothing compiled."""
    forget_compiled_code()
    run = Run(posterior.engine.target, make_executor(posterior, "cpu", None), seed, options.ess, _CHAINS)
    started = time.perf_counter()
    loop.prepare(run, "nuts")
    drawn = loop.sample(run, "nuts", options.max_draws)
    rows = {"jaxcamf nuts": _row(drawn.diagnostics, time.perf_counter() - started, run.evaluations)}
    reference = np.percentile(drawn.records.theta, _LEVELS, axis=(0, 1))
    for metric in options.metrics:
        jax.clear_caches()
        row, theta = with_nutpie(run, options.draws, options.tune, low_rank=metric == "low-rank")
        distance = percentile_distance(np.percentile(theta, _LEVELS, axis=(0, 1)), reference).max()
        rows[f"nutpie, {metric}"] = row | {"distance": distance}
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", default="legus", choices=JOBS, help="the example to fit")
    parser.add_argument("--seeds", type=int, default=1, help="how many times each sampler runs")
    parser.add_argument("--ess", type=int, default=400)
    parser.add_argument("--max-draws", type=int, help="as for fit")
    parser.add_argument("--draws", type=int, default=500, help="in each of nutpie's four chains")
    parser.add_argument("--tune", type=int, default=400, help="warm-up steps in each of them")
    parser.add_argument("--metrics", nargs="+", choices=("diagonal", "low-rank"), default=["diagonal", "low-rank"])
    options = parser.parse_args()
    posterior = example_posterior(options.job, JOBS[options.job])
    print(f"{machine()}, nutpie {nutpie.__version__}; {len(posterior.names)} parameters")
    with threadpool_limits(1, "blas"):
        for seed in range(options.seeds):
            print(compare(posterior, seed, options).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
