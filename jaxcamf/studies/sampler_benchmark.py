"""The samplers side by side on one posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxcamf.compute.executor import Executor
from jaxcamf.compute.programs import forget_compiled_code
from jaxcamf.compute.progress import Report, progress_bar
from jaxcamf.errors import InputError, require_choice, require_count
from jaxcamf.fitting.pipeline import Attempt, Sampled, draw
from jaxcamf.fitting.plan import Plan, make_executor
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.result import Result
from jaxcamf.sampling import loop
from jaxcamf.sampling.settings import SETTINGS, settings_of
from jaxcamf.studies.own_sampler import OwnSampler, as_chains, run_own_sampler
from jaxcamf.studies.sampler_costs import Clocks, TimedRun

_LEVELS = (16, 50, 84)
_OF_EVERY_SAMPLER = ("sampler", "chains", "max_draws")
Samplers = Sequence[str] | Mapping[str, Mapping[str, Any] | OwnSampler | None]


def _plan_of(name: str, settings: Any, common: Plan, posterior: Posterior) -> Plan:
    if not isinstance(settings, Mapping):
        raise InputError(f"the sampler {name!r} needs a mapping of its settings or a function, not {settings!r}")
    sampler = settings.get("sampler", name)
    loop.check_suits(sampler, posterior.engine.target)
    for key in settings:
        # The plan says which samplers a setting of another belongs to.
        if key not in SETTINGS:
            require_choice(f"setting of {name}", key, (*settings_of(sampler), *_OF_EVERY_SAMPLER))
    return replace(common, **{**settings, "sampler": sampler})


def _entrants(samplers: Samplers | None, common: Plan, posterior: Posterior) -> dict[str, Plan | OwnSampler]:
    """By name. All are checked before any is run."""
    if samplers is None:
        samplers = [name for name in loop.SAMPLERS if loop.reason_against(name, posterior.engine.target) is None]
    if not isinstance(samplers, Mapping):
        names = [samplers] if isinstance(samplers, str) else list(samplers)
        if not all(isinstance(name, str) for name in names):
            raise InputError("--samplers holds names; for settings or a function, give a mapping of names to those")
        samplers = dict.fromkeys(names)
    if not samplers:
        raise InputError("--samplers is empty, so there is nothing to compare")
    return {
        name: entry if callable(entry) else _plan_of(name, {} if entry is None else entry, common, posterior)
        for name, entry in samplers.items()
    }


def _sampled(label: str, plan: Plan, posterior: Posterior, executor: Executor, report: Report) -> Sampled[Attempt]:
    return draw(
        [Attempt(posterior.engine.target)], plan, executor, lambda stage, done: report(f"{label}: {stage}", done)
    )


def _run_built_in(label: str, plan: Plan, posterior: Posterior, executor: Executor, report: Report) -> TimedRun:
    started = Clocks.now()
    _, run, drawn, _, _ = _sampled(label, plan, posterior, executor, report)
    return TimedRun(
        theta=drawn.records.theta,
        diverging=drawn.stats["diverging"],
        total=started.elapsed(),
        warm_up_s=drawn.status.seconds["warm_up"],
        sampling_s=drawn.status.seconds["sampling"],
        calls=run.calls,
        calls_in_warm_up=run.calls_in_warm_up,
        block=drawn.status.block_length,
        approximate=drawn.approximate,
        has_faults=bool(drawn.faults),
    )


def _check_reference(reference: Any, reference_ess: int | None, posterior: Posterior) -> None:
    if reference_ess is not None:
        raise InputError("--reference-ess is for a reference that is still to be run; give only one of the two")
    if not isinstance(reference, Result):
        raise InputError(f"the reference must be a result of fit, not {type(reference).__name__}")
    about = reference.metadata
    is_same = about["sample_hash"] == posterior.sample.digest and tuple(about["names"]) == posterior.names
    if not is_same or about["settings"]["likelihood"] != posterior.likelihood:
        raise InputError("the reference is a fit of another sample, likelihood or set of parameters")
    if about["approximate"]:
        raise InputError(f"the reference is by {about['sampler']}, which is approximate; fit it with an exact sampler")


def _distance(percentiles: np.ndarray, reference: np.ndarray) -> float:
    return float(np.max(np.abs(percentiles - reference) / (reference[2] - reference[0])))


def summarised(runs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """One sampler's row: the median of its `runs`, and their spread. What is infinite is left as NaN."""
    statuses = [run["status"] for run in runs]
    columns = [name for name in runs[0] if name not in ("sampler", "seed", "status")]
    values = np.array([[run[name] for name in columns] for run in runs], float)
    with np.errstate(invalid="ignore"):
        found = np.concatenate([np.median(values, axis=0), np.ptp(values, axis=0)])
    names = [*columns, *(f"{name}_spread" for name in columns)]
    numbers = dict(zip(names, np.where(np.isfinite(found), found, np.nan).tolist(), strict=True))
    status = "not converged" if "not converged" in statuses else statuses[0]
    return {"status": status, **numbers, "converged_runs": statuses.count("converged")}


def benchmark(
    posterior: Posterior,
    samplers: Samplers | None = None,
    *,
    ess: int = 1000,
    repeats: int = 1,
    reference: Result | None = None,
    reference_ess: int | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    device: str = "auto",
    precision: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run samplers on one posterior, each with nothing compiled beforehand: JAX's caches in memory are cleared.

    Args:
        posterior: what to sample.
        samplers: their names, as for `fit`; by default, all that can be used on it. Or a mapping of names to
            settings, which are keywords of `fit`: `target_accept`, `max_tree_depth`, `trajectory_length`, `chains`,
            `max_draws`, and `sampler` if the name is one of your own. A name may instead hold a function, as below.
        ess: the effective sample size that each runs to.
        repeats: how often each is run, with the seeds `seed`, `seed` + 1 and so on.
        reference: a long fit of this posterior to compare the draws with. By default NUTS is run for one.
        reference_ess: the effective sample size of that NUTS run; by default 4 × `ess`.
        max_draws: as for `fit`.
        seed: of all random numbers.
        device: `auto`, `cpu` or `gpu`, for the built-in samplers.
        precision: 32 or 64 bits, for the built-in samplers; by default as for `fit`.
        progress: whether to show it on standard error.

    Your own sampler is a `function(posterior, seed)` that returns draws of the physical parameters, without its
    warm-up: an array by chain, draw and parameter, or a mapping of `posterior.names` to arrays by chain and draw. It
    may return `(draws, costs)`, where `costs` maps any of `value_calls`, `gradient_calls`, `warm_up_value_calls`,
    `warm_up_gradient_calls`, `warm_up_s` and `compile_s` to a number, and `diverging` to flags by chain and draw.
    The time that JAX spends compiling is measured for you.

    Returns:
        A row for each sampler, with times in seconds. Each number is the median of the repeats, and has a column
        such as `total_s_spread` for the greatest less the least. `attrs["runs"]` holds each run. Sizes are those of
        the worst parameter. `time_to_target_s` is the warm-up, and the sampling until the chains first had `ess`
        effective draws and an R-hat below 1.01, without compilation. Rates are min(size, `ess`) over the time or
        the evaluations until then. `distance` is the largest shift of any 16th, 50th or 84th percentile from the
        reference, as a share of the 68% interval. Monte Carlo error alone gives about 2/√`ess`.
    """
    require_count("--repeats", repeats, 1, 1000)
    require_count("--reference-ess", reference_ess, 10, 10**6)
    common = Plan(seed=seed, ess=ess, max_draws=max_draws)
    long_run = replace(common, sampler="nuts", seed=seed + repeats, ess=reference_ess or min(4 * ess, 10**6))
    entrants = _entrants(samplers, common, posterior)
    if reference is not None:
        _check_reference(reference, reference_ess, posterior)
    executor = make_executor(posterior, device, precision)
    runs = []
    percentiles = []

    with progress_bar(progress) as report, threadpool_limits(1, "blas"):
        # The samplers take turns, so that a change in the machine's load touches all alike.
        for repeat in range(repeats):
            own_seed = int(seed) + repeat
            for name, entrant in entrants.items():
                label = name if repeats == 1 else f"{name}, run {repeat + 1} of {repeats}"
                report(label, 0)
                forget_compiled_code()
                if isinstance(entrant, Plan):
                    timed = _run_built_in(label, replace(entrant, seed=own_seed), posterior, replace(executor), report)
                else:
                    timed = run_own_sampler(name, entrant, posterior, own_seed)
                runs.append({"sampler": name, "seed": own_seed} | timed.costs(int(ess), posterior.names))
                percentiles.append(np.percentile(timed.theta, _LEVELS, axis=(0, 1)))
        if reference is None:
            drawn = _sampled("reference", long_run, posterior, executor, report).draws
            theta, reached, faults = drawn.records.theta, drawn.diagnostics.ess, drawn.faults
        else:
            theta = as_chains(reference.flat_draws, posterior.names)
            reached, faults = reference.metadata["diagnostics"]["ess"], reference.metadata["faults"]

    expected = np.percentile(theta, _LEVELS, axis=(0, 1))
    for run, found in zip(runs, percentiles, strict=True):
        run["distance"] = np.nan if faults else _distance(found, expected)
    rows = {name: summarised([run for run in runs if run["sampler"] == name]) for name in entrants}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
    table.attrs = {
        "likelihood": posterior.likelihood,
        "ess": int(ess),
        "repeats": int(repeats),
        "device": executor.description,
        "precision": executor.precision,
        "reference_ess": reached,
        "reference_faults": faults,
        "compiled_code_kept": jax.config.jax_compilation_cache_dir is not None,  # type: ignore[attr-defined]
        "settings": {name: _described(plan) for name, plan in entrants.items() if isinstance(plan, Plan)},
        "runs": runs,
    }
    return table


def _described(plan: Plan) -> dict[str, Any]:
    return {name: value for name in _OF_EVERY_SAMPLER if (value := getattr(plan, name)) is not None} | plan.settings
