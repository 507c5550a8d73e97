"""Which of several models the data prefer: leave-one-out cross-validation, and the evidence."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from jaxcamf.analysis.tables import run_rows
from jaxcamf.checks.strays import cluster_log_densities
from jaxcamf.compute.executor import Layout
from jaxcamf.errors import InputError, require_seed
from jaxcamf.fitting import make_executor
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.result.result import Result
from jaxcamf.sampling.diagnostics import MOST_PARETO_K, arviz_statistic
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.run import Run

_POPULATIONS = 8
_LOO_DRAWS = 1000
_MOST_LOO_VALUES = 50_000_000
_CLEAR = 3.0
"""A log Bayes factor that counts as a preference: odds of 20 to 1."""


class Evidence(NamedTuple):
    log_evidence: float
    error: float


def _require_posterior(name: str, result: Result) -> None:
    if (likelihood := result.metadata["settings"]["likelihood"]) != "poisson":
        raise InputError(f"{name} used {likelihood}, a score scaled by hand; models compare only under poisson")
    if not result.converged:
        raise InputError(
            f"{name} is {'approximate' if result.metadata['approximate'] else 'not converged'}; fit it again"
        )


def _unconstrain(target: CamfTarget, theta: Array) -> Array:
    return target.prior.unconstrain(theta)


def integrate(run: Run, points: np.ndarray) -> Evidence:
    """ln ∫ of the run's density, by independent SMC populations tempered from a mixture fitted to `points`."""
    # Importing BlackJAX starts JAX's backend, which fixes the device count.
    from jaxcamf.sampling.samplers.smc import run_populations

    dim = points.shape[1]
    first = Mixture.of(np.ones(1), points.mean(axis=0)[None], np.atleast_2d(np.cov(points.T))[None])
    parts = int(np.clip(len(points) / (30 * dim), 1, 12))
    mixture = first.refitted(points, np.ones(len(points)), parts, run.rng("reference")).guarded()
    _, estimates, arrived = run_populations(run, mixture, run.keys("evidence", 0, _POPULATIONS))
    if not arrived:
        raise InputError("the evidence could not be computed: the tempering did not reach the posterior")
    # Each population's Z is unbiased, so the Z are averaged, and not their logarithms.
    mean = float(logsumexp(estimates.astype(float)) - math.log(len(estimates)))
    return Evidence(mean, float(np.exp(estimates - mean).std(ddof=1) / math.sqrt(len(estimates))))


def evidence(result: Result, seed: int = 0) -> Evidence:
    """ln Z of a poisson fit and its Monte Carlo error, with the constrained prior normalised.

    Z is the probability density of the clusters' ages and masses given their number. It leaves out the factor
    from β's log-uniform prior, which is the same for every model of one sample.
    """
    _require_posterior("this result", result)
    require_seed(seed)
    posterior = result.posterior
    run = Run(posterior.engine.target, make_executor(posterior, "auto", None), seed, ess=0)
    with threadpool_limits(1, "blas"):
        found = integrate(
            run, run_rows(_unconstrain, posterior.engine.target, result.spread(8000)[0], Layout(512, quick=True))
        )
    log_normaliser, error = posterior.engine.prior.log_normaliser(run.rng("normaliser"))
    return Evidence(found.log_evidence - log_normaliser, math.hypot(found.error, error))


def _leave_one_out(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """By cluster: the log predictive density, and Pareto's k."""
    target = result.posterior.engine.target
    assert isinstance(target.likelihood, Poisson)
    thetas = result.spread(int(np.clip(_MOST_LOO_VALUES / len(result.sample), 200, _LOO_DRAWS)))[0]
    values = target.likelihood.kernel.in_sample_order(run_rows(cluster_log_densities, target, thetas, Layout(8))).T
    # A cluster at the likelihood's floor has one value in every draw, and no tail to fit.
    varies = np.ptp(values, axis=1) > 1e-9
    density, k = values[:, 0].copy(), np.zeros(len(values))
    efficiency = min(1.0, result.metadata["diagnostics"]["ess"] / len(thetas))
    density[varies], k[varies], _ = arviz_statistic("loo", values[varies, None], r_eff=efficiency)
    return density, k


def _verdict(table: pd.DataFrame) -> str:
    best, second = table.iloc[0], table.iloc[1]
    gap, error = -second["log_bayes_factor"], math.hypot(best["evidence_error"], second["evidence_error"])
    lead = f"by {gap:.1f} ± {error:.2f} in ln Z"
    clear = gap > _CLEAR + 2 * error
    sentences = [
        f"The evidence prefers {best.name}, {lead}." if clear else f"No clear preference: {best.name} leads {lead}."
    ]
    if best["elpd_difference"] < -2 * best["difference_error"]:
        sentences.append(f"Cross-validation disagrees, and prefers {table['elpd_loo'].idxmax()}.")
    if table["high_pareto_k"].any():
        sentences.append("Single clusters sway some fits (high_pareto_k), which makes their elpd_loo unreliable.")
    if not best["fits_data"]:
        sentences.append("Even that model does not fit the data.")
    return " ".join(sentences)


def compare(results: Mapping[str, Result], *, seed: int = 0) -> pd.DataFrame:
    """Rank converged poisson fits of one sample, by name, best evidence first.

    `log_bayes_factor` and `elpd_difference` are from the best of each. `attrs["verdict"]` says it in words.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("compare needs two or more different runs: in Python, a dict of results by name")
    first_name, first = next(iter(results.items()))
    for name, result in results.items():
        _require_posterior(name, result)
        if (result.sample.digest, result.sample.survey.window) != (first.sample.digest, first.sample.survey.window):
            raise InputError(f"{first_name} and {name} were fitted to different samples or windows")
    posteriors = [result.posterior for result in results.values()]
    densities, ks = map(np.array, zip(*map(_leave_one_out, results.values()), strict=True))
    gaps, root_n = densities - densities[densities.sum(axis=1).argmax()], math.sqrt(densities.shape[1])
    log_evidence, error = np.array([evidence(result, seed) for result in results.values()]).T
    columns = {
        "parameters": [len(posterior.names) for posterior in posteriors],
        "log_evidence": log_evidence,
        "evidence_error": error,
        "log_bayes_factor": log_evidence - log_evidence.max(),
        "elpd_loo": densities.sum(axis=1),
        "elpd_error": root_n * densities.std(axis=1),
        "elpd_difference": gaps.sum(axis=1),
        "difference_error": root_n * gaps.std(axis=1),
        "high_pareto_k": np.sum(ks > MOST_PARETO_K, axis=1),
        "fits_data": [not result.metadata["checks"]["misfit"] for result in results.values()],
    }
    table = pd.DataFrame(columns, pd.Index(list(results), name="run")).sort_values("log_evidence", ascending=False)
    table.attrs = {"verdict": _verdict(table)}
    return table
