"""From a density to its draws: compile, sample, and check the grid. Every command that fits goes this one way."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

from jaxcamf.checks.checker import spread
from jaxcamf.checks.findings import CHECKED_DRAWS, Findings
from jaxcamf.checks.grid import Inspection, Inspector, check_grid
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.progress import Report, silent
from jaxcamf.fitting.grid_choice import GridTooCoarse, GridTrial
from jaxcamf.fitting.plan import Plan
from jaxcamf.posterior.density import Target
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.modes import Starts
from jaxcamf.sampling.run import Run


class GridCheck(NamedTuple):
    """The `trial` that draws must pass, on the grid of the `inspector`."""

    trial: GridTrial
    inspector: Inspector


class Attempt:
    """A density to draw from. As it is, nothing is checked and nothing kept."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def prepare_checks(self, executor: Executor) -> GridCheck | None:
        """It is called once the sampler's own code is compiling, so that the checks' compiles behind that."""
        return None

    def checkpoint(self, run: Run) -> Checkpoint | None:
        return None

    def abandon(self) -> None:
        """Its grid was too coarse, and the next attempt is about to start."""


AnyAttempt = TypeVar("AnyAttempt", bound=Attempt)


class Sampled(NamedTuple, Generic[AnyAttempt]):
    """The `attempt` whose draws stand. `seen` is some of them on a finer grid, if that was checked."""

    attempt: AnyAttempt
    run: Run
    draws: loop.Draws
    findings: Findings
    seen: Inspection | None


def draw(
    attempts: Iterable[AnyAttempt],
    plan: Plan,
    executor: Executor,
    report: Report = silent,
    starts: Starts | None = None,
) -> Sampled[AnyAttempt]:
    """Sample each of the `attempts` in turn, until one passes its check. The last always does.

    Args:
        attempts: from the coarsest grid to the finest.
        plan: how to sample.
        executor: what runs the compiled code.
        report: is told of the progress.
        starts: where to search for modes, if an earlier fit shows that.
    """
    for attempt in attempts:
        run = Run(attempt.target, executor, int(plan.seed), int(plan.ess), plan.chains, report, plan.r_hat)
        run.settings = plan.settings
        run.known_starts = starts
        with suppress(GridTooCoarse):
            return _sampled(attempt, run, plan)
        report("the coarse grid fails its check: starting again on the full one", 0)
        attempt.abandon()
    raise AssertionError("the last grid must stand")


def _sampled(attempt: AnyAttempt, run: Run, plan: Plan) -> Sampled[AnyAttempt]:
    loop.prepare(run, plan.sampler)
    check = attempt.prepare_checks(run.executor)
    draws = loop.sample(run, plan.sampler, plan.max_draws, attempt.checkpoint(run))
    findings = Findings(remarks=[f"{reason}." for reason in draws.status.abandoned])
    if check is None:
        return Sampled(attempt, run, draws, findings, None)

    run.report("checking the fit", 0)
    checked = spread(draws.records, CHECKED_DRAWS)
    seen = check.inspector(checked.theta)
    check_grid(findings, check.inspector, checked, seen)
    check.trial.judge(findings.numbers["grid_scatter"], findings.numbers["grid_matters"])
    return Sampled(attempt, run, draws, findings, seen)
