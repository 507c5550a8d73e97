"""The paper's statistics over many synthetic samples, and the Q-values that follow."""

import math
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array
from threadpoolctl import threadpool_limits

from jaxcamf.analysis import tables
from jaxcamf.analysis.maps import convolved
from jaxcamf.analysis.point import STATISTICS, Point, as_point
from jaxcamf.compute.executor import Executor, local_executor
from jaxcamf.errors import require_count
from jaxcamf.forward.binned import bin_shares, window_weights
from jaxcamf.forward.population import Population
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.scores import (
    Chi2,
    Kld,
    chi_squared,
    degrees_of_freedom,
    divergence,
    least_probability,
    require_scores,
    shares,
)
from jaxcamf.response.simulator import Clusters
from jaxcamf.result.result import Result
from jaxcamf.survey.sample import COLUMNS

_POOL = 250_000
_CHUNK = 8192
_BATCH = 100


@dataclass(frozen=True)
class _Terms:
    """What each cluster adds to the statistics of any sample that holds it. `in_age` includes its 1/S."""

    weight: np.ndarray
    in_age: np.ndarray
    in_mass: np.ndarray
    log_probability: np.ndarray

    def sums(self, rows: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The smoothed CAMF, Σ and E."""
        weight = self.weight[rows]
        total = max(weight.sum(), 1e-300)
        return self.in_age[rows].T @ self.in_mass[rows], total, weight @ self.log_probability[rows] / total


@jax.jit
def _binned_statistics(observed: Array, totals: Array, per_total: Array) -> tuple[Array, Array]:
    def one(camf: Array, total: Array) -> tuple[Array, Array]:
        offset = Kld.defaults["offset"]
        chi2 = chi_squared(camf, total * per_total, Chi2.defaults["offset"])
        return chi2, divergence(shares(camf, offset), per_total, offset)

    return jax.vmap(one)(observed, totals)


class _Scorer:
    """Scores samples against one model, each with the β that matches it."""

    def __init__(self, point: Point, n_free: int, executor: Executor) -> None:
        survey = point.sample.survey
        self.executor = executor
        self.grid = SplineGrid.for_samples([point.sample], point.model)
        self.edges = survey.window.edges()
        density = tables.densities(point.model, tables.one_row(point.params), self.grid)[0]
        self.density = density / np.sum(density * window_weights(self.grid, survey.window))
        self.smoothed = convolved(self.density, self.grid, survey.errors, self.edges, math.sqrt(2))
        self.dof = max(degrees_of_freedom(self.smoothed.size, n_free), 1)

    def terms(self, clusters: Clusters) -> _Terms:
        def some(start: int) -> tuple[np.ndarray, ...]:
            age, mass, age_error, mass_error, area = (clusters[key][start : start + _CHUNK] for key in COLUMNS)
            own = self.grid.age.gaussian(age, age_error) @ self.density * self.grid.mass.gaussian(mass, mass_error)
            spread = (
                bin_shares(self.edges[0], age, age_error) / area[:, None],
                bin_shares(self.edges[1], mass, mass_error),
            )
            # Products of the far tails would be subnormal, and so slow.
            in_age, in_mass = (np.where(x > 1e-15, x, 0).astype(np.float32) for x in spread)
            return 1 / area, in_age, in_mass, np.log(own.sum(axis=1) + least_probability(own.dtype))

        parts = self.executor.in_threads(some, range(0, len(clusters["area"]), _CHUNK))
        return _Terms(*map(np.concatenate, zip(*parts, strict=True)))

    def scores(self, terms: _Terms, samples: list[np.ndarray]) -> pd.DataFrame:
        observed, totals, ell = map(np.array, zip(*map(terms.sums, samples), strict=True))
        with jax.enable_x64(True):
            chi2, kld = map(np.asarray, _binned_statistics(observed.astype(float), totals, self.smoothed))
        counts = [len(rows) for rows in samples]
        return pd.DataFrame(
            {"n": counts, "surface_density": totals, "chi2_red": chi2 / self.dof, "kld": kld, "ell": ell}
        )


def synthetic_statistics(fit: Result | Point, count: int = 5000, seed: int = 0) -> pd.DataFrame:
    """The paper's statistics of samples drawn from the model.

    They have the real sample's surface density on average. All are drawn from one pool of 250,000 clusters, weighted by
    their chance of being found.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        count: the number of samples.
        seed: of the random numbers.

    Returns:
        For each sample its size `n`, its `surface_density` per kpc² or galaxy, `chi2_red`, `kld` and `ell`.
        `attrs["observed"]` holds the values of the real one.
    """
    require_count("the number of synthetic samples", count, 2, 10**7)
    point = as_point(fit)
    point = Point(point.sample.as_scored(), point.params, point.model)
    sample = point.sample
    executor = local_executor()
    require_scores(sample)
    n_free = len(fit.names) if isinstance(fit, Result) else len(point.model.parameters)
    population = Population(point.model, point.params, sample)
    pool, chances = population.pool(_POOL, np.random.default_rng([seed, 0]))
    expected = sample.surface_density * population.area * chances.mean()
    cumulative = np.cumsum(chances)

    def batch(start: int) -> pd.DataFrame:
        rng = np.random.default_rng([seed, 1, start])
        sizes = rng.poisson(expected, min(size, count - start))
        return scorer.scores(terms, [cumulative.searchsorted(np.sort(rng.random(n)) * cumulative[-1]) for n in sizes])

    size = int(np.clip(1e6 / expected, 1, _BATCH))
    with threadpool_limits(1, "blas"):
        scorer = _Scorer(point, n_free, executor)
        terms = scorer.terms(pool)
        table = pd.concat(executor.in_threads(batch, range(0, count, size)), ignore_index=True)
        own = scorer.scores(scorer.terms({key: getattr(sample, key) for key in COLUMNS}), [np.arange(len(sample))])
    table.attrs = {"observed": own.iloc[0].to_dict()}
    return table


def q_values(statistics: pd.DataFrame) -> pd.Series:
    """The share of the synthetic samples that fit the model worse than the data do.

    Args:
        statistics: from `synthetic_statistics`.

    Returns:
        The share, from 0 to 1, for each of `chi2_red`, `kld` and `ell`.
    """
    excess = statistics[list(STATISTICS.values())] - pd.Series(statistics.attrs["observed"])[list(STATISTICS.values())]
    excess["ell"] *= -1
    return (excess > 0).mean().rename("q")
