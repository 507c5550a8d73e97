"""Posterior predictive checks: the counts that draws of the model expect, against those in the catalogue."""

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.catalogue.survey import Window, for_binning
from jaxcamf.checks.findings import Findings
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.forward.grid import Nodes
from jaxcamf.forward.selected import FittedCount, midpoints, selection_parameters
from jaxcamf.likelihood.poisson import outlier_share
from jaxcamf.model.camf import Model
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.prior import Prior

MISFIT_BELOW = 0.003
"""A p-value under this is a misfit: with three checks, a true model fails under once in a hundred."""
_PARTS = 5
_REPLICAS = 4000
_VIEWS = {"age": (18, 1), "mass": (1, 18), "cell": (7, 7)}
LAYOUT = Layout(8, quick=True)


class _Counter(eqx.Module):
    nodes: Nodes
    count: FittedCount
    n_clusters: np.ndarray
    model: Model = eqx.field(static=True)
    prior: Prior = eqx.field(static=True)


def _bin_counts(counter: _Counter, row: tuple[Array, Array]) -> Array:
    p, beta = counter.prior.values(row[0]), row[1]
    fine = counter.count.by_point(counter.nodes.density(counter.model, p), p)
    counts = jnp.abs(fine.reshape(-1, _PARTS, fine.shape[1] // _PARTS, _PARTS).sum(axis=(1, 3)))
    strays = outlier_share(p) * counter.n_clusters / counts.size
    return counts * beta * jnp.exp(counter.model.normalisation(p)[0]) + strays


def expected_counts(posterior: Posterior, executor: Executor, thetas: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """By draw and by bin of the window."""
    sample, prior = posterior.sample, posterior.engine.prior
    fine = (np.linspace(x[0], x[-1], _PARTS * (len(x) - 1) + 1) for x in sample.survey.window.edges())
    grid = posterior.engine.cluster_grid
    # The scores fit no selection, so the estimated area stays at its best value.
    unfitted = tuple((x.name, 0.0) for x in selection_parameters(sample) if x.name not in prior.all_names)
    prior = Prior(prior.free, prior.fixed + unfitted, ())
    count = FittedCount.at(grid, sample, *map(midpoints, fine))
    counter = _Counter(grid.nodes, count, np.array(float(sample.inside.sum())), posterior.model, prior)
    return executor.map(_bin_counts, counter, (thetas, betas), LAYOUT, precision=64)


@dataclass(frozen=True)
class Check:
    """Counts in coarse cells. `expected` is by draw; `p_value` is the share of replicas that fit worse."""

    age_edges: np.ndarray
    mass_edges: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    p_value: float


def _deviance(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    expected = np.maximum(expected, 1e-12)
    return 2 * np.sum(counts * np.log(np.maximum(counts, 0.5) / expected) - counts + expected, axis=(-2, -1))


def observed_counts(window: Window, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    ages, masses = for_binning(log_age, window.age), for_binning(log_mass, window.mass)
    return np.histogram2d(ages, masses, bins=window.edges())[0]


def compare_counts(posterior: Posterior, expected: np.ndarray, rng: np.random.Generator) -> dict[str, Check]:
    """The checks by age, by mass and by cell, on the Poisson deviance."""
    sample = posterior.sample
    window = sample.survey.window
    observed = observed_counts(window, sample.log_age[sample.inside], sample.log_mass[sample.inside])
    checks = {}
    for view, most_cells in _VIEWS.items():
        cuts = [
            np.append(np.arange(0, size, -(-size // most)), size)
            for size, most in zip(observed.shape, most_cells, strict=True)
        ]
        seen, mean = (
            np.add.reduceat(np.add.reduceat(x, cuts[0][:-1], axis=-2), cuts[1][:-1], axis=-1)
            for x in (observed, expected)
        )
        means = mean[np.arange(_REPLICAS) % len(mean)]
        worse = _deviance(rng.poisson(means), means) >= _deviance(seen, means)
        age_edges, mass_edges = (edges[cut] for edges, cut in zip(window.edges(), cuts, strict=True))
        checks[view] = Check(age_edges, mass_edges, seen, mean, float(worse.mean()))
    return checks


def check_counts(findings: Findings, checks: dict[str, Check]) -> None:
    findings.numbers["predictive_p"] = {view: check.p_value for view, check in checks.items()}
    findings.numbers["misfit"] = [view for view, check in checks.items() if check.p_value < MISFIT_BELOW]
