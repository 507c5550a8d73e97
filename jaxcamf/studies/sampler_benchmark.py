"""The samplers side by side on one posterior."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxcamf.compute.programs import forget_compiled_code
from jaxcamf.compute.progress import progress_bar
from jaxcamf.errors import require_count
from jaxcamf.fitting.pipeline import Attempt, draw
from jaxcamf.fitting.plan import Plan, make_executor
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling import loop

_LEVELS = (16, 50, 84)


def _row(drawn: loop.Draws, reference: np.ndarray, seconds: float) -> dict[str, Any]:
    status = drawn.status
    bulk = drawn.diagnostics.ess
    tail = drawn.diagnostics.tail_ess
    ours, theirs = (np.percentile(x, _LEVELS, axis=(0, 1)) for x in (drawn.records.theta, reference))
    warm_up = status.seconds.get("warm_up", 0.0)
    drawing = status.seconds.get("sampling", 0.0)
    return {
        "status": "approximate" if drawn.approximate else "not converged" if drawn.faults else "converged",
        "compile_s": seconds - warm_up - drawing,
        "warm_up_s": warm_up,
        "sampling_s": drawing,
        "total_s": seconds,
        "evaluations": status.evaluations,
        "ess_bulk": bulk,
        "ess_tail": tail,
        "bulk_per_s": bulk / seconds,
        "tail_per_s": tail / seconds,
        "bulk_per_evaluation": bulk / status.evaluations,
        "tail_per_evaluation": tail / status.evaluations,
        "r_hat": drawn.diagnostics.r_hat,
        "divergences": int(drawn.stats["diverging"].sum()),
        "distance": float(np.max(np.abs(ours - theirs) / (theirs[2] - theirs[0]))),
    }


def benchmark(
    posterior: Posterior,
    samplers: Sequence[str] | None = None,
    *,
    ess: int = 1000,
    reference_ess: int | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    device: str = "auto",
    precision: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run samplers on one posterior, each with nothing compiled beforehand: JAX's caches are cleared.

    Args:
        posterior: what to sample.
        samplers: their names, as for `fit`; by default, all that can be used on it.
        ess: the effective sample size that each runs to.
        reference_ess: that of the NUTS run which they are compared with; by default 4 × `ess`.
        max_draws: as for `fit`.
        seed: of all random numbers.
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default as for `fit`.
        progress: whether to show it on standard error.

    Returns:
        A row for each sampler, with times in seconds. Sizes are those of the worst parameter, and rates count all of
        the time and evaluations. `distance` is the largest shift of any 16th, 50th or 84th percentile from the
        reference, as a share of the 68% interval. Monte Carlo error alone gives about 2/√`ess`.
    """
    require_count("--reference-ess", reference_ess, 10, 10**6)
    plan = Plan(seed=seed, ess=ess, max_draws=max_draws)
    target = posterior.engine.target
    suited = [name for name in loop.SAMPLERS if loop.reason_against(name, target) is None]
    plans = {name: replace(plan, sampler=name) for name in (suited if samplers is None else samplers)}
    rows = {}

    def timed(plan: Plan) -> tuple[loop.Draws, float]:
        forget_compiled_code()
        executor = make_executor(posterior, device, precision)
        started = time.perf_counter()
        sampled = draw([Attempt(target)], plan, executor, lambda stage, done: report(f"{plan.sampler}: {stage}", done))
        return sampled.draws, time.perf_counter() - started

    with progress_bar(progress) as report, threadpool_limits(1, "blas"):
        long_run, _ = timed(replace(plan, sampler="nuts", seed=seed + 1, ess=reference_ess or min(4 * ess, 10**6)))
        for name, own in plans.items():
            drawn, seconds = timed(own)
            rows[name] = _row(drawn, long_run.records.theta, seconds)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
    executor = make_executor(posterior, device, precision)
    table.attrs = {"likelihood": posterior.likelihood, "ess": ess, "device": executor.description}
    table.attrs |= {"precision": executor.precision, "reference_ess": long_run.diagnostics.ess}
    table.attrs |= {"reference_faults": long_run.faults}
    if long_run.faults:
        table["distance"] = np.nan
    return table
