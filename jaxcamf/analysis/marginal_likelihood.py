"""The evidence of a fit: by importance sampling where that is reliable, and otherwise by tempering."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from jaxcamf.analysis.tables import run_rows
from jaxcamf.compute.devices import local_devices
from jaxcamf.compute.executor import Executor, Layout, Static
from jaxcamf.compute.progress import silent
from jaxcamf.errors import InputError, require_seed
from jaxcamf.fitting.plan import make_executor
from jaxcamf.result.corrections import refuse_if_corrected
from jaxcamf.result.result import Result
from jaxcamf.sampling.diagnostics import alarming_pareto_k
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.proposal import efficiency_of, fit_proposal
from jaxcamf.sampling.run import Run

_POPULATIONS = 8
_DRAWS = 2048
_MOST_ROUNDS = 8
_PRECISE = 0.025
_ROUGH = 0.1
"""An error that tempering would take minutes to better."""
_WORTH_REFITTING = 0.1
_MOST_ERROR = 0.5
_MOST_IN_GROUPS = 30
"""Parameters. Beyond that, neither method's own error can be trusted."""


class Evidence(NamedTuple):
    """ln Z, and its Monte Carlo error."""

    log_evidence: float
    error: float


class UnreliableEvidence(InputError):
    """The evidence cannot be had, though the fit is sound."""


def require_posterior(name: str, result: Result) -> None:
    """Refuse a result, which messages call `name`, unless it holds converged draws of a whole poisson fit."""
    if (likelihood := result.metadata["settings"]["likelihood"]) != "poisson":
        raise InputError(f"{name} used {likelihood}, a score scaled by hand; models compare only under poisson")
    refuse_if_corrected(name, result.metadata)
    if not result.converged:
        state = "approximate" if result.metadata["approximate"] else "not converged"
        raise InputError(f"{name} is {state}; fit it again")
    if "member_of" in result.metadata:
        raise InputError(f"{name} is one group of a fit; compare whole fits")


def _mean(log_estimates: np.ndarray) -> Evidence:
    """Each estimate of Z is unbiased, so they are averaged, and not their logarithms."""
    mean = float(logsumexp(log_estimates.astype(float)) - math.log(len(log_estimates)))
    return Evidence(mean, float(np.exp(log_estimates - mean).std(ddof=1) / math.sqrt(len(log_estimates))))


def reference_mixture(run: Run, points: np.ndarray) -> Mixture:
    """A mixture with guarded tails, fitted to rows of unconstrained `points`."""
    first = Mixture.of(np.ones(1), points.mean(axis=0)[None], np.atleast_2d(np.cov(points.T))[None])
    parts = int(np.clip(len(points) / (30 * points.shape[1]), 1, 12))
    return first.refitted(points, np.ones(len(points)), parts, run.rng("reference")).guarded()


def tempered(run: Run, mixture: Mixture) -> Evidence:
    """From independent SMC populations."""
    # Importing BlackJAX starts JAX's backend, which fixes the device count.
    from jaxcamf.sampling.samplers.smc import run_populations

    _, estimates, arrived = run_populations(run, mixture, run.keys("evidence", 0, _POPULATIONS))
    if not arrived:
        raise UnreliableEvidence("the evidence could not be computed: the tempering did not reach the posterior")
    return _mean(estimates)


def integrate(run: Run, points: np.ndarray) -> Evidence:
    """ln ∫ of the run's density, starting from a mixture fitted to `points`."""

    def log_densities(points: np.ndarray) -> np.ndarray:
        return run.records(points).log_density

    mixture = reference_mixture(run, points)
    log_weights = np.empty(0)
    # A mixture fits one or two parameters so closely that fewer draws reach the same error.
    count = _DRAWS // 4 if run.target.dim <= 2 else _DRAWS
    for number in range(_MOST_ROUNDS * _DRAWS // count):
        drawn = mixture.draw(count, run.rng("importance", number))
        log_weights = np.append(log_weights, log_densities(drawn) - mixture.log_prob(drawn))
        if number == 0 and efficiency_of(log_weights) < _WORTH_REFITTING:
            # The fit's draws were too few to shape a mixture in so many dimensions, so it learns from its own.
            mixture = fit_proposal(mixture, log_densities, _DRAWS, run.rng("refitting"), silent).mixture
            log_weights = np.empty(0)
            continue
        found = _mean(log_weights)
        is_sound = alarming_pareto_k(log_weights, _PRECISE / 5) is None
        if is_sound and found.error < _PRECISE:
            return found
    return found if is_sound and found.error < _ROUGH else tempered(run, mixture)


def _unconstrain(prior: Static, theta: Array) -> Array:
    return prior.value.unconstrain(theta)


def evidence(result: Result, seed: int = 0) -> Evidence:
    """ln Z of a poisson fit and its Monte Carlo error, with the constrained prior normalised.

    Z is the probability density of the clusters' ages and masses given their number. It leaves out the factor
    from β's log-uniform prior, which is the same for every model of one sample.

    Args:
        result: a converged fit.
        seed: of the random numbers.

    Returns:
        `log_evidence` and its `error`. The densities are per dex².
    """
    require_posterior("this result", result)
    require_seed(seed)
    posterior = result.posterior
    engine = posterior.engine
    if engine.grouped and len(result.names) > _MOST_IN_GROUPS:
        raise UnreliableEvidence(
            f"the evidence cannot be had reliably for groups with over {_MOST_IN_GROUPS} parameters"
        )
    # A fit that needed 64 bits needs them here too.
    usual = make_executor(posterior, "auto", None).precision
    precision = max(usual, result.metadata["settings"]["fit"]["precision"])
    run = Run(engine.target, Executor(local_devices(), precision), seed, ess=0)
    thetas, _ = result.spread(8000)
    with threadpool_limits(1, "blas"):
        found = integrate(run, run_rows(_unconstrain, Static(engine.prior), thetas, Layout(512, effort="least")))
    log_normaliser, error = engine.prior.log_normaliser(run.rng("normaliser"))
    found = Evidence(found.log_evidence - log_normaliser, math.hypot(found.error, error))
    if engine.grouped and found.error > _MOST_ERROR:
        raise UnreliableEvidence(f"the evidence cannot be had reliably: its error is {found.error:.1f} or more")
    return found
