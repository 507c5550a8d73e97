"""Whether a finer grid would change the posterior."""

import numpy as np
from jax import Array

from jaxcamf.checks.findings import Findings
from jaxcamf.checks.strays import check_strays, cluster_log_densities
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.target import CamfTarget

_FINER = 1.5
_GRID_MATTERS = 0.2
_MOST_FOR_DENSE = 20_000
_LAYOUT = Layout(4, quick=True)


def _on_finer_grid(target: CamfTarget, theta: Array) -> tuple[Array, Array]:
    calibrated = target.likelihood.calibrated
    return target.unbounded_log_prob(theta), cluster_log_densities(target, theta) if calibrated else theta


class GridCheck:
    """Made before the fit, so that its code compiles while the sampler runs."""

    def __init__(self, posterior: Posterior, executor: Executor) -> None:
        self.posterior, self.executor = posterior, executor
        grid = posterior.engine.grid_at(min(_FINER * posterior.grid_refinement, 16))
        self.target = posterior.engine.target_on(grid, slots=64 if len(posterior.sample) <= _MOST_FOR_DENSE else None)
        executor.prepare(_on_finer_grid, self.target, np.zeros((1, self.target.dim)), _LAYOUT, 64)

    def __call__(self, findings: Findings, thetas: np.ndarray, log_probs: np.ndarray) -> None:
        """A constant shift leaves the posterior as it is, so the scatter of the change is what counts."""
        finer, by_slot = self.executor.map(_on_finer_grid, self.target, thetas, _LAYOUT, 64)
        scatter = float(np.nan_to_num(np.std(finer - log_probs), nan=1e9))
        findings.numbers["grid_scatter"] = scatter
        if scatter > _GRID_MATTERS:
            also = " and --precision 64" if self.executor.precision == 32 else ""
            findings.warnings.append(
                f"The grid matters: on a finer one, ln L changes by {scatter:.2g} from draw to draw. "
                f"Fit again with --grid-refinement {2 * self.posterior.grid_refinement:g}{also}."
            )
        if isinstance(self.target.likelihood, Poisson):
            check_strays(findings, self.posterior, self.target.likelihood.kernel.in_sample_order(by_slot))
