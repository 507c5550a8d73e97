"""Which of several models the data prefer: leave-one-out cross-validation, and the evidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcamf.analysis.marginal_likelihood import UnreliableEvidence, evidence, require_posterior
from jaxcamf.errors import InputError
from jaxcamf.posterior.engine import pointwise_log_likelihood
from jaxcamf.result.result import Result
from jaxcamf.sampling.diagnostics import MOST_PARETO_K, arviz_statistic
from jaxcamf.survey.doubted_limit import may_roll_off

_LOO_DRAWS = 1000
_MOST_LOO_VALUES = 50_000_000
_CLEAR = 3.0
"""A log Bayes factor that counts as a preference: odds of 20 to 1."""


def _leave_one_out(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """By cluster: the log predictive density, and Pareto's k."""
    thetas = result.spread(int(np.clip(_MOST_LOO_VALUES / result.sample.size, 200, _LOO_DRAWS)))[0]
    values = pointwise_log_likelihood(result.posterior.engine, thetas).T
    # A cluster at the likelihood's floor has one value in every draw, and no tail to fit.
    varies = np.ptp(values, axis=1) > 1e-9
    density, k = values[:, 0].copy(), np.zeros(len(values))
    efficiency = min(1.0, result.metadata["diagnostics"]["ess"] / len(thetas))
    density[varies], k[varies], _ = arviz_statistic("loo", values[varies, None], r_eff=efficiency)
    return density, k


def _by_evidence(best: pd.Series, second: pd.Series, predicts_best: str) -> list[str]:
    gap, error = -second["log_bayes_factor"], math.hypot(best["evidence_error"], second["evidence_error"])
    lead, clear = f"by {gap:.1f} ± {error:.2f} in ln Z", gap > _CLEAR + 2 * error
    sentences = [
        f"The evidence prefers {best.name}, {lead}." if clear else f"No clear preference: {best.name} leads {lead}."
    ]
    if best["elpd_difference"] < -2 * best["difference_error"]:
        sentences.append(f"Cross-validation disagrees, and prefers {predicts_best}.")
    return sentences


def _by_cross_validation(best: pd.Series, second: pd.Series, reason: str) -> list[str]:
    gap, error = -second["elpd_difference"], second["difference_error"]
    lead, clear = f"by {gap:.1f} ± {error:.1f} in elpd", gap > max(2 * error, _CLEAR)
    return [
        f"The runs are ranked by leave-one-out alone, since {reason}.",
        f"It prefers {best.name}, {lead}." if clear else f"No clear preference: {best.name} leads {lead}.",
    ]


def _evidences(results: Mapping[str, Result], seed: int) -> tuple[np.ndarray, str | None]:
    """ln Z and its error by run; or NaN for all, and the reason."""
    found = {}
    for name in sorted(results, key=lambda name: -len(results[name].names)):
        try:
            found[name] = evidence(results[name], seed)
        except UnreliableEvidence as error:
            return np.full((2, len(results)), np.nan), f"for {name} {error}"
    return np.transpose([found[name] for name in results]), None


def _taken_as_given(result: Result) -> dict[str, Any]:
    """Densities compare only if they are of the same data, given the same things."""
    surveys = [sample.survey for sample in result.sample.members.values()]
    return {
        "different samples or windows": (result.sample.digest, [survey.window for survey in surveys]),
        "different grids of ages": [survey.coarse_ages for survey in surveys],
        "differently rounded masses": [survey.coarse_masses for survey in surveys],
        "different data: only one has --given-ages": result.metadata["settings"]["likelihood_settings"]["given_ages"],
    }


def _verdict(table: pd.DataFrame, no_evidence: str | None) -> str:
    best, second = table.iloc[0], table.iloc[1]
    if no_evidence:
        sentences = _by_cross_validation(best, second, no_evidence)
    else:
        sentences = _by_evidence(best, second, str(table["elpd_loo"].idxmax()))
    if table["high_pareto_k"].any():
        sentences.append("Single clusters sway some fits (high_pareto_k), which makes their elpd_loo unreliable.")
    if not best["fits_data"]:
        sentences.append("Even that model does not fit the data.")
    return " ".join(sentences)


def compare(results: Mapping[str, Result], *, seed: int = 0) -> pd.DataFrame:
    """Rank converged poisson fits of one sample, by name, best evidence first.

    Args:
        results: two or more fits, by any names.
        seed: of the random numbers behind the evidence.

    Returns:
        A DataFrame with a row for each. `log_bayes_factor` and `elpd_difference` are from the best of each, and
        `attrs["verdict"]` says it in words. Where the evidence cannot be had reliably it is NaN, and leave-one-out
        ranks the fits.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("compare needs two or more different runs: in Python, a dict of results by name")
    first_name, first = next(iter(results.items()))
    for name, result in results.items():
        require_posterior(name, result)
        for what, own in _taken_as_given(result).items():
            if own != _taken_as_given(first)[what]:
                raise InputError(f"{first_name} and {name} were fitted to {what}")
    posteriors = [result.posterior for result in results.values()]
    densities, ks = map(np.array, zip(*map(_leave_one_out, results.values()), strict=True))
    gaps, root_n = densities - densities[densities.sum(axis=1).argmax()], math.sqrt(densities.shape[1])
    (log_evidence, error), no_evidence = _evidences(results, seed)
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
    table = pd.DataFrame(columns, pd.Index(list(results), name="run"))
    table = table.sort_values("elpd_loo" if no_evidence else "log_evidence", ascending=False)
    verdict = _verdict(table, no_evidence)
    if len({may_roll_off(result.sample) for result in results.values()}) > 1:
        verdict += " Only some of these runs allow the limit to roll off, so that is compared too."
    table.attrs = {"verdict": verdict}
    return table
