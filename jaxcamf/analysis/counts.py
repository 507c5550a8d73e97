"""The posterior predictive counts as tables."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxcamf.analysis.curves import band
from jaxcamf.checks.counts import compare_counts, expected_counts
from jaxcamf.checks.findings import CHECKED_DRAWS
from jaxcamf.compute.executor import Executor, choose_devices
from jaxcamf.result.result import Result

_REPEATS = 64


def predictive_counts(result: Result, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Counts by `age`, by `mass` and by `cell`: observed, expected, and percentiles of replicated catalogues.

    `excess` is the observed count's place among the replicas, as a normal deviate.
    """
    posterior, rng = result.posterior, np.random.default_rng(seed)
    expected = expected_counts(posterior, Executor(choose_devices("auto")), *result.spread(CHECKED_DRAWS))
    found = {}
    for view, check in compare_counts(posterior, expected, rng).items():
        cells = [pd.IntervalIndex.from_breaks(x.round(6), closed="left") for x in (check.age_edges, check.mass_edges)]
        means = check.expected.reshape(len(check.expected), -1)
        index = pd.MultiIndex.from_product(cells, names=["log_age", "log_mass"])
        table = band(rng.poisson(np.tile(means, (_REPEATS, 1))), index)
        table.insert(0, "expected", means.mean(axis=0))
        table.insert(0, "observed", check.observed.ravel().astype(int))
        # The mid-p stays meaningful where few clusters are expected.
        counts, observed = stats.poisson(np.maximum(means, 1e-12)), check.observed.ravel()
        below = np.mean(counts.cdf(observed) - counts.pmf(observed) / 2, axis=0)
        found[view] = table.assign(excess=stats.norm.ppf(np.clip(below, 1e-9, 1 - 1e-9)))
    return found
