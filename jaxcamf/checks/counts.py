"""Posterior predictive checks: the counts that draws of the model expect, against those in the catalogue."""

from typing import NamedTuple

import numpy as np

from jaxcamf.checks.expected import Counts, measured_counts, true_counts
from jaxcamf.checks.findings import Prediction

MISFIT_BELOW = 0.003
"""A p-value under this is a misfit: with three checks, a true model fails under once in a hundred."""
REPLICAS = 4000
_VIEWS = {"age": (18, 1), "mass": (1, 18), "cell": (7, 7)}


class Check(NamedTuple):
    """Counts in coarse cells. `expected` is by draw; `p_value` is the share of replicas that fit worse."""

    age_edges: np.ndarray
    mass_edges: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    p_value: float


def takes_ages_as_given(prediction: Prediction) -> bool:
    return not prediction.age_counts.predicts_each_age


def counts_of(prediction: Prediction, rng: np.random.Generator) -> Counts:
    if prediction.sample.survey.selection.injections is not None:
        return true_counts(prediction, rng)
    return measured_counts(prediction, takes_ages_as_given(prediction))


def deviance(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Cell by cell."""
    expected = np.maximum(expected, 1e-12)
    return 2 * (counts * np.log(np.maximum(counts, 0.5) / expected) - counts + expected)


def p_value(replicated: np.ndarray, observed: np.ndarray) -> float:
    """The share of replicas with a greater statistic. One that is too small to count comes from their moments."""
    from scipy.special import gammaincc

    if (worse := float(np.mean(replicated >= observed - 1e-9))) > 0:
        return worse
    # The tail of a gamma distribution, so that a check among hundreds of groups can still fail.
    mean, variance = max(replicated.mean(), 1e-9), max(replicated.var(), 1e-9)
    tail = np.mean(gammaincc(mean**2 / variance, np.maximum(observed, 0) * mean / variance))
    return float(min(tail, 1 / len(replicated)))


def _replicas(means: np.ndarray, variance: np.ndarray, by_age: bool, rng: np.random.Generator) -> np.ndarray:
    """With as many clusters as the catalogue has: in all, or `by_age`."""
    rows = means.reshape(len(means), means.shape[1] if by_age else 1, -1)
    totals = rows.sum(axis=-1).round().astype(int)
    if variance.any():
        spread = np.maximum(variance.reshape(rows.shape[1:]), 1e-12) / np.maximum(rows, 1e-12)
        rows = rng.gamma(np.maximum(rows / spread, 1e-3), spread)
    rows = rows + 1e-12
    return rng.multinomial(totals, rows / rows.sum(axis=-1, keepdims=True)).reshape(means.shape)


def compare_counts(counts: Counts, by_age: bool, rng: np.random.Generator) -> dict[str, Check]:
    """The checks by age, by mass and by cell, on the Poisson deviance. `by_age` takes the ages as given."""
    checks = {}
    for view, most_cells in _VIEWS.items():
        ages, masses = (
            np.append(np.arange(0, size, -(-size // most)), size)
            for size, most in zip(counts.observed.shape, most_cells, strict=True)
        )
        seen, mean, variance = (
            np.add.reduceat(np.add.reduceat(x, ages[:-1], axis=-2), masses[:-1], axis=-1)
            for x in (counts.observed, counts.expected, counts.variance)
        )
        means = mean[np.arange(REPLICAS) % len(mean)]
        replicated = deviance(_replicas(means, variance, by_age, rng), means).sum(axis=(1, 2))
        p = p_value(replicated, deviance(seen, means).sum(axis=(1, 2)))
        checks[view] = Check(counts.age_edges[ages], counts.mass_edges[masses], seen, mean, p)
    return checks
