"""Whether a finer grid would change the posterior. The other checks use the model as it is found there."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcamf.checks.findings import Draws, Findings, Prediction, predictions
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.target import CamfTarget

_FINER = 1.5
_COARSER = 0.8
_MOST_FOR_FINER = 50_000
"""Clusters. With more, a finer grid's weights would double the memory, so the error is judged from a coarser one."""
GRID_MATTERS = 0.2
_LEVEL_MATTERS = 0.5
_LEVEL_FOR_EACH = 5e-4
"""For each cluster. An error this small is shared by all models of a sample, and cancels between them."""
_MANY_BYTES = 3e7
"""Of weights. Code that reads more than this for each draw repays being optimised."""


def _inspected(target: CamfTarget, theta: Array) -> tuple[Array, ...]:
    """The log probability; and under `poisson`, each cluster's ln p and the coefficients."""
    p = target.prior.values(theta)
    log_prior = target.prior.log_inside(theta)
    likelihood = target.likelihood
    if not isinstance(likelihood, Poisson):
        return (log_prior + target.evaluate(p).log_likelihood,)
    terms = likelihood.terms(target.density(p), p)
    return log_prior + likelihood.log_likelihood(terms), terms.log_densities, terms.coefficients


class Inspection(NamedTuple):
    """By draw. `log_densities` are by cluster too. A score has None, and no `predictions`."""

    log_prob: np.ndarray
    log_densities: np.ndarray | None
    predictions: list[Prediction]


class Inspector:
    """Made before the fit, so that its code compiles while the sampler runs."""

    def __init__(
        self, engine: Engine, executor: Executor, grid: SplineGrid, target: CamfTarget, scale: float = 1.0
    ) -> None:
        """`scale` turns a change on this `grid` into that on a finer one."""
        self.scale = scale
        self.engine, self.executor, self.grid, self.target = engine, executor, grid, target
        is_heavy = sum(np.asarray(x).nbytes for x in jax.tree.leaves(target)) > _MANY_BYTES
        self.layout = Layout(4, effort="brief" if is_heavy else "least")
        executor.prepare(_inspected, target, np.zeros((1, target.dim)), self.layout, 64)

    @classmethod
    def on_finer_grid(cls, engine: Engine, executor: Executor) -> "Inspector":
        factor = _FINER if engine.sample.size <= _MOST_FOR_FINER or engine.refinement < 1 else _COARSER
        # The error of cubic splines goes as the fourth power of their spacing.
        scale = (1 - _FINER**-4) / (1 - factor**-4)
        grid = engine.grid_at(min(factor * engine.refinement, 16))
        # A coarse grid keeps all the nodes in the clusters' errors, so those must be refined from 1.
        grid = replace(grid, refinement=max(grid.refinement, _FINER))
        return cls(engine, executor, grid, engine.target_on(grid), scale)

    def __call__(self, thetas: np.ndarray) -> Inspection:
        log_prob, *of_poisson = self.executor.map(_inspected, self.target, thetas, self.layout, 64)
        likelihood = self.target.likelihood
        if not isinstance(likelihood, Poisson):
            return Inspection(log_prob, None, [])
        by_slot, coefficients = of_poisson
        found = predictions(self.engine, self.grid, thetas, list(coefficients.swapaxes(0, 1)))
        return Inspection(log_prob, likelihood.without_spares(by_slot), found)


def check_grid(findings: Findings, inspector: Inspector, draws: Draws, finer: Inspection) -> None:
    """The scatter of the change bears on the posterior, and its level on the evidence."""
    change = inspector.scale * np.nan_to_num(finer.log_prob - draws.log_prob, nan=-1e9, neginf=-1e9)
    scatter = float(np.std(change))
    level = float(np.mean(change))
    findings.numbers["grid_scatter"] = scatter
    findings.numbers["grid_level"] = level
    engine = inspector.engine
    findings.numbers["grid_refinement"] = engine.refinement
    also = " and --precision 64" if inspector.executor.precision == 32 else ""
    remedy = f"Fit again with --grid-refinement {2 * engine.refinement:g}{also}."
    shifted = abs(level) > _LEVEL_MATTERS + _LEVEL_FOR_EACH * engine.sample.size
    findings.numbers["grid_matters"] = scatter > GRID_MATTERS or shifted
    if scatter > GRID_MATTERS:
        findings.warnings.append(
            f"The grid matters: on a finer one, ln L changes by {scatter:.2g} from draw to draw. {remedy}"
        )
    elif shifted:
        findings.warnings.append(
            f"The grid matters: on a finer one, ln L is {level:+.2g} from this fit's at every draw. The evidence is "
            f"off by as much, and the peak may be an artefact. {remedy}"
        )
