"""A whole fit: sample the posterior, check the draws, and assemble the result."""

import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxcamf.checks.checker import Checker
from jaxcamf.checks.grid import Inspector
from jaxcamf.checks.remedies import Remedies
from jaxcamf.checks.selection import refuse_limits_that_follow_ages
from jaxcamf.compute.devices import gathered, is_first_process, working_on
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.progress import progress_bar
from jaxcamf.errors import JaxcamfWarning
from jaxcamf.files.destination import user_path
from jaxcamf.fitting import as_stated
from jaxcamf.fitting.assembly import assemble
from jaxcamf.fitting.grid_choice import GridTrial, grids_to_try
from jaxcamf.fitting.identity import checkpoint_of
from jaxcamf.fitting.pipeline import Attempt, GridCheck, Sampled, draw
from jaxcamf.fitting.plan import Plan, make_executor
from jaxcamf.options.places import explains_keywords
from jaxcamf.posterior import specification
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.posterior import Posterior, current_engine
from jaxcamf.result.result import Result
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.run import Run


class _CheckedAttempt(Attempt):
    """One grid of a whole fit. `path` is its checkpoint."""

    checker: Checker
    derive: Derivation

    def __init__(self, trial: GridTrial, plan: Plan, path: Path | None) -> None:
        super().__init__(trial.sampled.engine.target)
        self.trial = trial
        self.plan = plan
        self.path = path

    def prepare_checks(self, executor: Executor) -> GridCheck:
        engine = self.trial.sampled.engine
        inspector = Inspector.on_finer_grid(engine, executor)
        self.checker = Checker(engine, executor)
        self.derive = Derivation(engine, executor)
        # Saving needs these. They are slow to import, and this thread would now only wait for compiled code.
        for library in ("xarray", "h5netcdf"):
            import_module(library)
        return GridCheck(self.trial, inspector)

    def checkpoint(self, run: Run) -> Checkpoint | None:
        return None if self.path is None else checkpoint_of(self.path, self.trial.sampled, run, self.plan)

    def abandon(self) -> None:
        if self.path is not None and is_first_process():
            self.path.unlink(missing_ok=True)
        # No process may read the checkpoint before it is gone.
        gathered(np.zeros(1))


@explains_keywords
def fit(
    posterior: Posterior,
    sampler: str = "auto",
    *,
    seed: int = 0,
    ess: int = 1000,
    chains: int | None = None,
    max_draws: int | None = None,
    target_accept: float | None = None,
    max_tree_depth: int | None = None,
    trajectory_length: float | None = None,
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
        max_draws: the cap on stored draws, all chains together: by default 40 × `ess`, and at least 40,000. The
            budget of evaluations grows with it.
        target_accept: for `nuts`, `blackjax-nuts`, `chees` and `mclmc`, the mean acceptance that the step size is set
            for. By default it is 0.78, and is raised if steps diverge. One that you give is kept.
        max_tree_depth: for `nuts` and `blackjax-nuts`, the most doublings of a trajectory (default 10).
        trajectory_length: for `chees` and `mclmc`, the mean length of a trajectory, in the posterior's deviations.
            By default `chees` tunes it, and `mclmc` takes 1.5 √(number of parameters).
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default 32, or 64 for `poisson` on more than 10,000 clusters.
        checkpoint: a file that holds the run's progress. If it exists, the run goes on from it.
        command: `mass-function` and `age-function` name themselves here, so that advice keeps to their options.

    A run that does not converge still returns its draws, with a warning and `converged` false.
    """
    started = time.perf_counter()
    plan = Plan(
        sampler,
        seed,
        ess,
        chains,
        max_draws,
        target_accept=target_accept,
        max_tree_depth=max_tree_depth,
        trajectory_length=trajectory_length,
    )
    engine = current_engine(posterior, thorough=True)
    # A fit of the masses counts the ages only to have a rough history, which they hardly feel.
    if command != "mass-function":
        refuse_limits_that_follow_ages(engine, Remedies.of(engine, command))
    executor = make_executor(posterior, device, precision)
    asked = {"sampler": sampler, "ess": ess, "chains": chains, "precision": executor.precision, "max_draws": max_draws}
    asked |= plan.settings
    path = None if checkpoint is None else user_path(checkpoint)
    # NumPy's idle BLAS threads would spin on the cores that the compiled code needs.
    with progress_bar(progress) as report, threadpool_limits(1, "blas"), working_on(device):

        def fitted(posterior: Posterior, path: Path | None) -> tuple[Result, Derivation]:
            report("compiling", 0)
            attempts = (_CheckedAttempt(trial, plan, path) for trial in grids_to_try(posterior, path))
            sampled = draw(attempts, plan, executor, report)
            return _result_of(sampled, asked, command), sampled.attempt.derive

        result, derive = fitted(posterior, path)
        if as_stated.doubts_limit(result):
            needs_fit = as_stated.needs_own_fit(result)
            own_fit = fitted(as_stated.posterior_as_stated(posterior), None)[0] if needs_fit else None
            result = as_stated.with_answer_as_stated(result, derive, own_fit)
    result.metadata["seconds"] |= {"compilation": executor.compile_seconds, "total": time.perf_counter() - started}
    warn_of(result)
    return result


def _result_of(sampled: Sampled[_CheckedAttempt], asked: dict[str, Any], command: str) -> Result:
    """`asked` holds the options of `fit`."""
    attempt, run, draws, findings, seen = sampled
    assert seen is not None
    attempt.checker(findings, run, draws, seen, command)
    posterior = attempt.trial.kept
    settings = specification.without_folders(specification.describe(posterior))
    settings |= specification.describe_components(posterior) | {"fit": asked}
    return assemble(posterior, run, draws, attempt.derive, findings, settings, command)


def warn_of(result: Result) -> None:
    convergence, misfit = result.verdict
    messages = [] if result.converged else [convergence]
    if result.metadata["checks"].get("misfit"):
        messages.append(" ".join([misfit, *result.advice]))
    for message in messages + result.metadata["warnings"]:
        warnings.warn(message, JaxcamfWarning, stacklevel=4)
