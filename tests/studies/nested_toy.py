"""A study of nested samples with no sampler: exact masses from a Schechter function, and posteriors by quadrature."""

from functools import cache

import numpy as np
from scipy.special import expit

from jaxcamf.checks.bounds import parameter_support
from jaxcamf.parameters.parameter import Parameter
from jaxcamf.studies.robustness.answer import Robustness
from jaxcamf.studies.robustness.outcome import Estimate, Outcome, Relation

LIMIT = 3.5
PARAMETERS = Parameter("alpha", -4, 0), Parameter("log_m_c", 3, 8)
STEP = 0.025
ALPHA = np.arange(-4 + STEP / 2, 0, STEP)[:, None]
LOG_M_C = np.arange(3 + STEP / 2, 8, STEP)


@cache
def log_number_above(least):
    """ln ∫ m^α exp(−m/M_c) dm, by α and M_c."""
    edges = np.linspace(least, 9.5, 3001)
    masses = 10 ** (edges[1:] / 2 + edges[:-1] / 2)
    return np.log(masses ** (ALPHA + 1) @ np.exp(-masses[:, None] / 10**LOG_M_C) * np.log(10) * (edges[1] - edges[0]))


def masses(rng, n, log_m_c, half_complete):
    edges = np.linspace(LIMIT, 9.5, 6001)
    density = 10**-edges * np.exp(-(10 ** (edges - log_m_c)))
    if half_complete is not None:
        density *= expit((edges - half_complete) / 0.1)
    cumulative = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(rng.random(rng.poisson(n)) * cumulative[-1], cumulative, edges)


def fitted(rng, log_mass, least, ess):
    """Estimates from `ess` independent draws, so that they carry a sampler's noise."""
    kept = 10 ** log_mass[log_mass >= least]
    log_density = ALPHA * np.log(kept).sum() - kept.sum() / 10**LOG_M_C - len(kept) * log_number_above(least)
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    cells = np.searchsorted(cumulative, cumulative[-1] * rng.random((4, ess // 4)))
    rows, columns = np.unravel_index(cells, log_density.shape)
    estimates = {}
    for parameter, centres in zip(PARAMETERS, (ALPHA[rows, 0], LOG_M_C[columns]), strict=True):
        draws = centres + STEP * (rng.random(centres.shape) - 0.5)
        support = parameter_support(parameter, draws.ravel())
        estimates[parameter.name] = Estimate.of(draws, bounded=support is None or None not in support)
    ratio = np.exp(log_number_above(LIMIT) - log_number_above(least))[rows, columns]
    return len(kept), estimates | {"rate_above_limit": Estimate.of(rng.gamma(len(kept), size=ratio.shape) * ratio)}


def toy_study(rng, n, log_m_c, half_complete=None, ess=400):
    """Of about `n` clusters with α = −2, above a stated limit of 3.5 that holds unless `half_complete` is given."""
    log_mass = masses(rng, n, log_m_c, half_complete)
    original, *variations = (
        Outcome(
            f"limit+{dex}", "", Relation.FEWER_CLUSTERS, *fitted(rng, log_mass, LIMIT + dex, ess), watched=("alpha",)
        )
        for dex in (0, 0.1, 0.2, 0.3)
    )
    blank = dict.fromkeys(original.quantities, "")
    return Robustness(original, tuple(variations), {}, (), blank, blank, None, "")
