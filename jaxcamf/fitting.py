"""A whole fit: sample the posterior, check the draws, and assemble the result."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxcamf.checks.checker import Checker
from jaxcamf.compute.chores import importing_meanwhile
from jaxcamf.compute.cores import core_count
from jaxcamf.compute.devices import choose_devices, gathered, is_first_process, working_on
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.progress import Report, progress_bar
from jaxcamf.errors import InputError, JaxcamfWarning, require_count, require_seed
from jaxcamf.files.destination import user_path
from jaxcamf.grid_choice import GridTooCoarse, GridTrial, grids_to_try
from jaxcamf.options.places import explains_keywords
from jaxcamf.posterior import specification
from jaxcamf.posterior.current import current_engine
from jaxcamf.posterior.density import Record
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.assembly import assemble
from jaxcamf.result.migrations import checkpoint_from_older_format, survey_identity
from jaxcamf.result.result import Result
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.run import Run
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.stored import survey_to_dict

_MOST_CLUSTERS_FOR_FLOAT32 = 10_000


def _check_precision(precision: int | None) -> None:
    if precision not in (None, 32, 64):
        raise InputError(f"--precision must be 32 or 64, not {precision}")


def check_options(
    sampler: str = "auto",
    seed: int = 0,
    ess: int = 1000,
    chains: int | None = None,
    max_draws: int | None = None,
    device: str = "auto",
    precision: int | None = None,
) -> None:
    """Those of `fit`. The command checks them before it replaces anything."""
    loop.check_sampler(sampler)
    require_seed(seed)
    require_count("--ess", ess, 10, 10**6)
    require_count("--chains", chains, 2, 4096)
    require_count("--max-draws", max_draws, 100, 10**8)
    loop.check_room(chains, max_draws)
    choose_devices(device)
    _check_precision(precision)


def make_executor(posterior: Posterior, device: str, precision: int | None) -> Executor:
    """Float32 takes half the time, and its rounding is far below Monte Carlo error for all but huge samples."""
    _check_precision(precision)
    large = posterior.likelihood == "poisson" and posterior.sample.size > _MOST_CLUSTERS_FOR_FLOAT32
    stamp = posterior.engine.model.stamp
    # A user's matrices reach LAPACK in batches, and such calls from several threads can wait on each other for ever.
    threads = 1 if stamp is not None and stamp.calls_lapack else core_count()
    return Executor(choose_devices(device), precision or (64 if large else 32), threads)


@explains_keywords
def fit(
    posterior: Posterior,
    sampler: str = "auto",
    *,
    seed: int = 0,
    ess: int = 1000,
    chains: int | None = None,
    max_draws: int | None = None,
    device: str = "auto",
    precision: int | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
    command: str = "fit",
) -> Result:
    """Sample until every parameter's bulk and tail effective sample sizes reach `ess` and R-hat is below 1.01.

    Args:
        posterior: what to sample.
        seed: of all random numbers.
        ess: the effective sample size wanted.
        progress: whether to show it on standard error.
        sampler: `auto`, `mixture`, `nuts`, `tabulated`, `blackjax-nuts`, `chees`, `mclmc`, `smc` or `emcee`; or
            the approximations `laplace` and `svi`.
        chains: by default, enough for the sampler and for every core.
        max_draws: the cap on stored draws, all chains together: by default 40 × `ess`, and at least 40,000.
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default 32, or 64 for `poisson` on more than 10,000 clusters.
        checkpoint: a file that holds the run's progress. If it exists, the run goes on from it.
        command: `mass-function` and `age-function` name themselves here, so that advice keeps to their options.

    A run that does not converge still returns its draws, with a warning and `converged` false.
    """
    started = time.perf_counter()
    check_options(sampler, seed, ess, chains, max_draws, device, precision)
    current_engine(posterior, thorough=True)
    executor = make_executor(posterior, device, precision)
    asked = {"sampler": sampler, "ess": ess, "chains": chains, "precision": executor.precision, "max_draws": max_draws}
    path = None if checkpoint is None else user_path(checkpoint)
    slow_imports = importing_meanwhile("scipy.optimize")
    # NumPy's idle BLAS threads would spin on the cores that the compiled code needs.
    with progress_bar(progress) as report, threadpool_limits(1, "blas"), working_on(device), slow_imports:
        for trial in grids_to_try(posterior, path):
            with suppress(GridTooCoarse):
                result = _sampled(trial, executor, asked, int(seed), path, report, command)
                break
            report("the coarse grid fails its check: starting again on the full one", 0)
            if path is not None and is_first_process():
                path.unlink(missing_ok=True)
            # No process may read the checkpoint before it is gone.
            gathered(np.zeros(1))
    result.metadata["seconds"] |= {"compilation": executor.compile_seconds, "total": time.perf_counter() - started}
    warn_of(result)
    return result


def _sampled(
    trial: GridTrial,
    executor: Executor,
    asked: dict[str, Any],
    seed: int,
    path: Path | None,
    report: Report,
    command: str,
) -> Result:
    """One run, with its checks. `asked` holds the options of `fit`, and `path` is the checkpoint."""
    engine = trial.sampled.engine
    report("compiling", 0)
    run = Run(engine.target, executor, seed, int(asked["ess"]), asked["chains"], report)
    loop.prepare(run, asked["sampler"])
    checker = Checker(engine, executor)
    trial.watch(run, checker.inspector)
    derive = Derivation(engine, executor)
    store = None if path is None else _checkpoint(path, trial.sampled, run, asked)
    drawn = loop.sample(run, asked["sampler"], asked["max_draws"], store)
    report("checking the fit", 0)
    findings = checker(run, drawn, command)
    trial.judge(findings.numbers["grid_scatter"], findings.numbers["grid_matters"])
    settings = specification.describe(trial.kept) | specification.describe_components(trial.kept) | {"fit": asked}
    return assemble(trial.kept, run, drawn, derive, findings, settings, command)


def warn_of(result: Result) -> None:
    convergence, misfit = result.verdict
    messages = [] if result.converged else [convergence]
    if result.metadata["checks"].get("misfit"):
        messages.append(" ".join([misfit, *result.advice]))
    for message in messages + result.metadata["warnings"]:
        warnings.warn(message, JaxcamfWarning, stacklevel=4)


def data_identity(sample: AnySample) -> dict[str, Any]:
    surveys = [survey_identity(survey_to_dict(member.survey)) for member in sample.members.values()]
    return {"data": sample.digest, "survey": surveys if isinstance(sample, GroupedSample) else surveys[0]}


def _checkpoint(path: Path, posterior: Posterior, run: Run, asked: dict[str, Any]) -> Checkpoint:
    """`max_draws` is no part of a run's identity, so that an unconverged one can be resumed with a higher cap."""

    def probe(records: Callable[[np.ndarray], Record]) -> float:
        return float(np.nan_to_num(records(np.zeros(run.target.dim)).log_density, neginf=0))

    identity = data_identity(posterior.sample) | specification.describe(posterior)
    identity |= specification.describe_components(posterior)
    identity |= {key: value for key, value in asked.items() if key != "max_draws"}
    # One value of the density notices any change that no setting records, as in a user's own selection.
    compiled = run.records if run.target.near_prior else run.few_records
    identity |= {"seed": run.seed, "log density": probe(compiled)}
    return Checkpoint(
        path,
        identity,
        partial(checkpoint_from_older_format, path, identity, posterior.sample, partial(probe, run.records)),
    )
