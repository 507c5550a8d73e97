"""A whole fit: sample the posterior, check the draws, and assemble the result."""

import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxcamf.catalogue.exchange import survey_to_dict
from jaxcamf.checks.bounds import check_bounds
from jaxcamf.checks.counts import check_counts, compare_counts, expected_counts
from jaxcamf.checks.degeneracy import check_degeneracy
from jaxcamf.checks.findings import CHECKED_DRAWS, Findings
from jaxcamf.checks.grid import GridCheck
from jaxcamf.checks.modes import check_modes
from jaxcamf.compute.executor import Executor, choose_devices
from jaxcamf.compute.progress import progress_bar
from jaxcamf.errors import InputError, JaxcamfWarning, require_count, require_seed
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.target import DERIVED
from jaxcamf.result.result import Result, spread_draws, spread_index
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.optimum import climb
from jaxcamf.sampling.run import Run
from jaxcamf.version import __version__

_LIBRARIES = ("jax", "numpy", "numpyro", "blackjax", "optax", "emcee", "arviz-stats")
_MOST_CLUSTERS_FOR_FLOAT32 = 10_000
_DIVERGENT_WARNING = 0.001


def make_executor(posterior: Posterior, device: str, precision: int | None) -> Executor:
    """Float32 takes half the time, and its rounding is far below Monte Carlo error for all but huge samples."""
    if precision not in (None, 32, 64):
        raise InputError(f"--precision must be 32 or 64, not {precision}")
    large = posterior.likelihood == "poisson" and len(posterior.sample) > _MOST_CLUSTERS_FOR_FLOAT32
    return Executor(choose_devices(device), precision or (64 if large else 32))


def fit(
    posterior: Posterior,
    sampler: str = "auto",
    *,
    seed: int = 0,
    ess: int = 1000,
    chains: int | None = None,
    max_draws: int | None = None,
    device: str = "auto",
    precision: int | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Sample until every parameter's bulk effective sample size reaches `ess` and R-hat is below 1.01.

    Args:
        sampler: `auto`, `mixture`, `nuts`, `blackjax-nuts`, `chees`, `mclmc`, `smc` or `emcee`; or the
            approximations `laplace` and `svi`.
        chains: by default, enough for the sampler and for every core.
        max_draws: the cap on stored draws, all chains together: by default 40 × `ess`, and at least 40,000.
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default 32, or 64 for `poisson` on more than 10,000 clusters.
        checkpoint: a file that holds the run's progress. If it exists, the run goes on from it.

    A run that does not converge still returns its draws, with a warning and `converged` false.
    """
    started = time.perf_counter()
    loop.check_sampler(sampler)
    require_seed(seed)
    require_count("--ess", ess, 10, 10**6)
    require_count("--chains", chains, 2, 4096)
    require_count("--max-draws", max_draws, 100, 10**8)
    executor = make_executor(posterior, device, precision)
    asked = {"sampler": sampler, "ess": ess, "chains": chains, "precision": executor.precision}
    settings = specification.describe(posterior) | {"fit": asked | {"max_draws": max_draws}}
    # NumPy's idle BLAS threads would spin on the cores that the compiled code needs.
    with progress_bar(progress) as report, threadpool_limits(1, "blas"):
        report("compiling", 0)
        run = Run(posterior.engine.target, executor, int(seed), int(ess), chains, report)
        run.prepare()
        grid_check = GridCheck(posterior, executor)
        # These imports take as long as the compilation, which now runs beside them.
        import_module("arviz_stats.base")
        store = None if checkpoint is None else Checkpoint(Path(checkpoint), _identity(posterior, run, settings))
        drawn = loop.sample(run, sampler, max_draws, store)
        report("checking the fit", 0)
        result = _assemble(posterior, run, drawn, grid_check, settings)
    result.metadata["seconds"] |= {"compilation": executor.compile_seconds, "total": time.perf_counter() - started}
    flagged = [not result.converged, bool(result.metadata["checks"].get("misfit"))]
    for message in [line for line, shown in zip(result.verdict, flagged, strict=True) if shown] + result.metadata[
        "warnings"
    ]:
        warnings.warn(message, JaxcamfWarning, stacklevel=2)
    return result


def _identity(posterior: Posterior, run: Run, settings: dict[str, Any]) -> dict[str, Any]:
    """`max_draws` is left out, so that an unconverged run can be resumed with a higher cap."""
    sample, asked = posterior.sample, dict(settings["fit"])
    del asked["max_draws"]
    # One value of the density notices a change in a user's own code, which no setting records.
    probe = float(np.nan_to_num(run.records(np.zeros((1, run.target.dim)))[0, 0], neginf=0))
    described = {key: value for key, value in settings.items() if key != "fit"}
    data = {"data": sample.digest, "survey": survey_to_dict(sample.survey)}
    return data | described | asked | {"seed": run.seed, "log density": probe}


def named_draws(posterior: Posterior, records: np.ndarray, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
    """Given the other parameters, a Poisson β is Gamma(N, rate V). With `rng` it is drawn, not the best one."""
    draws = dict(zip((*posterior.names, *DERIVED), np.moveaxis(records[..., 1:-1], -1, 0), strict=True))
    if rng is not None and posterior.likelihood == "poisson":
        count = int(posterior.sample.inside.sum())
        factor = rng.gamma(count, 1 / count, records.shape[:-1])
        draws |= {name: draws[name] * factor for name in ("beta", "mass_formation_rate")}
    return draws


def _best_fit(posterior: Posterior, run: Run, drawn: loop.Draws) -> dict[str, Any]:
    records = drawn.records.reshape(-1, drawn.records.shape[-1])
    heights, first = np.unique(np.nan_to_num(records[:, -1], nan=-np.inf), return_index=True)
    ranked = drawn.positions.reshape(len(records), -1)[first[::-1]]
    best, method = records[first[-1]], "the highest draw"
    if run.optimised:
        peak, how = run.optimiser.best_fit(np.stack([run.modes[0].position, ranked[0]])), "L-BFGS"
    else:
        peak, how = climb(lambda x: run.records(x)[:, -1], ranked, run.rng("climb")), "differential evolution"
    if (optimum := run.records(peak[None])[0])[-1] > heights[-1] and np.isfinite(optimum[0]):
        best, method = optimum, how
    values = {name: float(value) for name, value in named_draws(posterior, best, None).items()}
    return {"values": values, "log_prob": float(best[-1]), "method": method}


def _check(
    posterior: Posterior, run: Run, drawn: loop.Draws, draws: dict[str, np.ndarray], grid_check: GridCheck
) -> Findings:
    findings = Findings(warnings=[f"{reason}." for reason in drawn.status.abandoned])
    thetas, betas = spread_draws(draws, posterior.names, CHECKED_DRAWS)
    grid_check(findings, thetas, drawn.records[..., -1].ravel()[spread_index(drawn.diverging.size, len(thetas))])
    check_bounds(findings, posterior.names, drawn.positions)
    check_degeneracy(findings, posterior, draws)
    if run.optimised:
        check_modes(findings, run.modes)
    if posterior.likelihood == "poisson":
        expected = expected_counts(posterior, run.executor, thetas, betas)
        check_counts(findings, compare_counts(posterior, expected, run.rng("replicas")))
    if (share := drawn.diagnostics.divergent_share) > _DIVERGENT_WARNING:
        findings.warnings.append(f"{share:.2%} of the steps diverged, so the tails may be slightly off.")
    return findings


def _assemble(
    posterior: Posterior, run: Run, drawn: loop.Draws, grid_check: GridCheck, settings: dict[str, Any]
) -> Result:
    draws = named_draws(posterior, drawn.records, run.rng("beta"))
    findings, found = _check(posterior, run, drawn, draws, grid_check), drawn.diagnostics
    rate = "/Myr/kpc2" if posterior.sample.survey.per_area else "/Myr/galaxy"
    free = posterior.engine.prior.free
    labels = (r"\beta", r"\log k", r"\langle M \rangle", r"\beta \langle M \rangle")
    units = (f"1{rate}", "log 1/Msun", "Msun", f"Msun{rate}")
    versions = {"jaxcamf": __version__, "python": sys.version.split()[0]}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    about = {
        "settings": settings,
        "seed": run.seed,
        "sampler": drawn.status.sampler,
        "sample_hash": posterior.sample.digest,
        "versions": versions,
        "device": run.executor.description,
        "names": list(posterior.names),
        "model_names": [x.name for x in posterior.model.parameters if x.name in posterior.names],
        "labels": {x.name: x.label for x in free} | dict(zip(DERIVED, labels, strict=True)),
        "units": {x.name: x.unit for x in free} | dict(zip(DERIVED, units, strict=True)),
        "approximate": drawn.approximate,
        "faults": [] if drawn.approximate else drawn.faults,
        "diagnostics": {"ess": found.ess, "r_hat": found.r_hat, "divergences": int(drawn.diverging.sum())},
        "evaluations": drawn.status.evaluations,
        "seconds": dict(drawn.status.seconds),
        "best_fit": _best_fit(posterior, run, drawn),
        "checks": findings.numbers,
        "warnings": findings.warnings,
        "notes": findings.notes,
    }
    stats = {"lp": drawn.records[..., -1], "diverging": drawn.diverging}
    return Result(draws, stats, posterior.sample, about, posterior.model.components)
