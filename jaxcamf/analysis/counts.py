"""The posterior predictive counts as tables."""

import numpy as np
import pandas as pd
from scipy.special import gammaincc, ndtri, pdtr

from jaxcamf.analysis.curves import band
from jaxcamf.analysis.point import require_one_sample
from jaxcamf.analysis.predicted import predicted
from jaxcamf.checks.bursts import Factors
from jaxcamf.checks.counts import compare_counts, counts_of, takes_ages_as_given
from jaxcamf.checks.expected import volumes
from jaxcamf.checks.findings import CHECKED_DRAWS
from jaxcamf.compute.remembering import remembered
from jaxcamf.errors import InputError
from jaxcamf.result.result import Result

_REPEATS = 64


def excess(observed: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each count's place among Poisson counts, whose `means` are by draw and bin, as a normal deviate."""
    means = np.maximum(means, 1e-12)
    fewer = gammaincc(observed, means)
    # The mid-p stays meaningful where few clusters are expected.
    below = np.mean(fewer + pdtr(observed, means), axis=0) / 2
    return ndtri(np.clip(below, 1e-9, 1 - 1e-9))


@remembered
def predictive_counts(result: Result, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Counts by `age`, by `mass` and by `cell`: observed, expected, and percentiles of replicated catalogues.

    `excess` is the observed count's place among the replicas, as a normal deviate. With bursts or given ages, the
    model has as many clusters at each age as the catalogue. With injections, the bins are of true values.

    Args:
        result: a fit to one sample.
        seed: of the replicas.

    Returns:
        A DataFrame for each of the three, by bins of log10 years and log10 M☉.
    """
    require_one_sample(result.sample)
    prediction, rng = predicted(result, CHECKED_DRAWS)[0].prediction, np.random.default_rng(seed)
    binned = counts_of(prediction, rng)
    if result.posterior.likelihood != "poisson":
        # A score's β does not match the number of clusters.
        betas = result.spread(CHECKED_DRAWS)[1]
        binned = binned._replace(expected=betas[:, None, None] * volumes(prediction)[:, 0])
    found = {}
    for view, check in compare_counts(binned, takes_ages_as_given(prediction), rng).items():
        cells = [pd.IntervalIndex.from_breaks(x.round(6), closed="left") for x in (check.age_edges, check.mass_edges)]
        means = check.expected.reshape(len(check.expected), -1)
        index = pd.MultiIndex.from_product(cells, names=["log_age", "log_mass"])
        table = band(rng.poisson(np.tile(means, (_REPEATS, 1))), index)
        table.insert(0, "expected", means.mean(axis=0))
        table.insert(0, "observed", check.observed.ravel().astype(int))
        found[view] = table.assign(excess=excess(check.observed.ravel(), means))
    return found


def burst_factors(result: Result, seed: int = 0) -> pd.DataFrame:
    """By bin of measured age, the clusters `observed` and percentiles of the factor on the rate.

    Args:
        result: a fit to one sample, with bursts.
        seed: of the factors' draws.

    Returns:
        A DataFrame by bin of log10 years.
    """
    require_one_sample(result.sample)
    if not result.posterior.settings.get("bursts"):
        raise InputError("this fit has no bursts; fit again with --bursts")
    factors = Factors.of(predicted(result, CHECKED_DRAWS)[0].prediction)
    bins = pd.IntervalIndex.from_arrays(factors.young.round(6), factors.old.round(6), closed="left", name="log_age")
    table = band(factors.draw(_REPEATS, np.random.default_rng(seed)), bins)
    table.insert(0, "observed", factors.observed.astype(int))
    return table
