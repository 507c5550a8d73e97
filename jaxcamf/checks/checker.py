"""The checks after a fit, in order, once its grid has passed."""

import numpy as np

from jaxcamf.checks import selection
from jaxcamf.checks.bounds import check_bounds, check_limits
from jaxcamf.checks.bursts import check_scatter
from jaxcamf.checks.degeneracy import check_degeneracy, check_modes
from jaxcamf.checks.findings import Draws, Findings
from jaxcamf.checks.grid import Inspection
from jaxcamf.checks.misfit import check_misfit
from jaxcamf.checks.monte_carlo import check_monte_carlo
from jaxcamf.checks.remedies import Remedies
from jaxcamf.checks.strays import check_strays
from jaxcamf.compute.executor import Executor
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Parameter
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.record import Record
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from jaxcamf.survey.bursts import HISTORY_SCATTER, SCATTER

_DIVERGENT_WARNING = 0.001


def spread_index(total: int, count: int) -> np.ndarray:
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def spread(records: Record, count: int) -> Draws:
    index = spread_index(records.log_prob.size, count)
    return Draws(records.theta.reshape(records.log_prob.size, -1)[index], records.log_prob.ravel()[index])


def check_clusters(
    findings: Findings, engine: Engine, seen: Inspection, rng: np.random.Generator, command: str = "fit"
) -> None:
    """The checks of a Poisson fit against the catalogue."""
    if seen.log_densities is not None:
        strays = check_strays(findings, engine, seen.log_densities)
        check_misfit(findings, seen.predictions, strays, rng, Remedies.of(engine, command))


def _is_burst_scatter(parameter: Parameter) -> bool:
    """Or the mean of the groups' own."""
    names = SCATTER.name, HISTORY_SCATTER.name
    return parameter.name in names or parameter.name in [f"{name}_mean" for name in names]


class Checker:
    """Made before the fit, so that its code compiles while the sampler runs."""

    def __init__(self, engine: Engine, executor: Executor) -> None:
        self.engine = engine
        self.other_selection = selection.OtherSelection(engine, executor) if engine.likelihood.calibrated else None

    def _check_parameters(self, findings: Findings, records: Record, remedies: Remedies) -> None:
        engine, free = self.engine, self.engine.prior.free
        thetas, positions = (x.reshape(-1, len(free)) for x in (records.theta, records.position))
        if engine.likelihood.calibrated:
            check_limits(findings, free, thetas)
        # A group's own value is often unbounded by its few clusters, which its note says.
        shared = [i for i, x in enumerate(free) if base_name(x.name) == x.name]
        check_bounds(findings, tuple(free[i] for i in shared), positions[:, shared])
        check_degeneracy(findings, engine.model, dict(zip(engine.prior.names, thetas.T, strict=True)))
        for i in shared:
            if _is_burst_scatter(free[i]):
                check_scatter(findings, free[i], thetas[:, i], remedies)

    def __call__(self, findings: Findings, run: Run, drawn: loop.Draws, seen: Inspection, command: str) -> None:
        """Add to the `findings` of the check on the grid, which has `seen` some of the draws."""
        check_clusters(findings, self.engine, seen, run.rng("replicas"), command)
        remedies = Remedies.of(self.engine, command)
        self._check_parameters(findings, drawn.records, remedies)
        if run.optimised:
            peaks = run.records(np.array([mode.position for mode in run.modes])).theta
            check_modes(findings, run.modes, dict(zip(self.engine.prior.names, peaks.T, strict=True)))
        if self.other_selection is not None:
            check_monte_carlo(findings, seen.predictions)
            selection.check_rate_weights(findings, self.engine, drawn.records.count_share)
            self.other_selection(findings, spread(drawn.records, selection.DRAWS))
        if (share := drawn.diagnostics.divergent_share) > _DIVERGENT_WARNING:
            findings.warnings.append(f"{share:.2%} of the steps diverged, so the tails may be slightly off.")
