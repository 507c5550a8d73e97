"""From a sampler's draws and the checks' findings to a result."""

import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from jaxcamf.checks.bounds import check_followers
from jaxcamf.checks.checker import spread_index
from jaxcamf.checks.efficiency import check_efficiency, check_unseen_mass
from jaxcamf.checks.findings import Findings
from jaxcamf.checks.one_sided import check_lifetimes
from jaxcamf.model.stellar_evolution import describe_stellar_evolution
from jaxcamf.parameters.grouping import base_name, by_member
from jaxcamf.parameters.parameter import Role
from jaxcamf.posterior.declared import shown_order
from jaxcamf.posterior.derived import DERIVED, LEAST_FOR_EFFICIENCY, RATES, Derivation
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.record import Record
from jaxcamf.result.metadata import BestFit, Metadata
from jaxcamf.result.result import Result
from jaxcamf.result.sentences import Context
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from jaxcamf.version import __version__

_LIBRARIES = ("jax", "numpy", "numpyro", "blackjax", "optax", "emcee", "arviz-stats")
_STARTS_AMONG_DRAWS = 2
_DRAWS_FOR_MASS = 1000
_NEAR_THE_SUN = ("gaia", "mwsc")


def _peak(run: Run, drawn: loop.Draws) -> tuple[Record, str]:
    if run.target.has_funnel and drawn.peak is not None:
        return run.records(drawn.peak), "the peak of the shared parameters, with each group at its median there"
    if run.target.has_funnel:
        return run.records(run.modes[0].position), "the peak in the non-centred form"
    rows = Record(*(x.reshape(-1, *x.shape[2:]) for x in drawn.records))
    ranked = np.unique(np.nan_to_num(rows.log_prob, nan=-np.inf), return_index=True)[1][::-1]
    highest = rows.at(ranked[0])
    if drawn.peak is not None:
        starts = np.stack([drawn.peak, highest.position])
    elif run.optimised:
        starts = np.stack([run.modes[0].position, highest.position])
    else:
        starts = rows.position[ranked[:_STARTS_AMONG_DRAWS]]
    peak = run.records(run.optimiser.best_fit(starts))
    better = peak.log_prob > highest.log_prob and np.isfinite(peak.log_density)
    return (peak, "BFGS") if better else (highest, "the highest draw")


def _in_order(posterior: Posterior, values: dict[str, Any]) -> dict[str, Any]:
    """The model's parameters in the order that its components show them; then the rest as they are declared."""
    first = shown_order(posterior.model, posterior.engine.prior.declared)
    ordered = {name: values[name] for name in first if name in values} | values
    if not posterior.engine.age_counts.measures_rate:
        return {name: x for name, x in ordered.items() if name not in RATES}
    return ordered


def _remarks(posterior: Posterior, draws: dict[str, np.ndarray]) -> list[str]:
    model = posterior.model
    with_sfr = [x.survey.sfr is not None for x in posterior.sample.members.values()]
    remarks = [describe_stellar_evolution(model.stellar_evolution)]
    if posterior.settings.get("given_ages"):
        remarks.append(
            "With the ages given, the counts say nothing, so the formation rates and the efficiency are left out."
        )
    if any(with_sfr) and not all(with_sfr):
        remarks.append("The efficiency is left out, since only some groups have a star formation rate.")
    if "efficiency" in draws and model.lower_mass > LEAST_FOR_EFFICIENCY:
        remarks.append(f"The efficiency extends the mass function below lower_mass, to {LEAST_FOR_EFFICIENCY:g} Msun.")
    return remarks


def _context(posterior: Posterior, command: str) -> Context:
    samples = list(posterior.sample.members.values())
    log_age = np.concatenate([x.log_age[x.inside] for x in samples])
    log_mass = np.concatenate([x.log_mass[x.inside] for x in samples])
    return Context(
        command=command,
        near_the_sun=all(x.survey.preset in _NEAR_THE_SUN for x in samples),
        loss_by_age_alone=posterior.model.mass_loss.acts_by_age_alone,
        initial_mass=[x.name for x in posterior.model.initial_mass.parameters if x.role is Role.PHYSICAL],
        selection=[x.name for x in posterior.engine.prior.declared if x.role is Role.SELECTION and x.hyper is None],
        log_mass_range=[float(log_mass.min()), float(log_mass.max())],
        oldest_log_age=float(log_age.max()),
    )


def _check_derived(
    findings: Findings, derive: Derivation, records: Record, draws: dict[str, np.ndarray], groups: list[str]
) -> None:
    if derive.engine.likelihood.calibrated:
        check_lifetimes(findings, derive, by_member(draws, groups, depth=2))
    total = records.log_prob.size
    index = spread_index(total, _DRAWS_FOR_MASS)
    some = {name: x.reshape(total, *x.shape[2:])[index] for name, x in draws.items()}
    check_unseen_mass(findings, derive, records.theta.reshape(total, -1)[index], some)
    if "efficiency" in draws:
        check_efficiency(findings, by_member({"efficiency": draws["efficiency"]}, groups, depth=2))
    check_followers(findings, derive.engine.model, derive.engine.prior.free, draws)


@cache
def _versions() -> dict[str, str]:
    versions = {"jaxcamf": __version__, "python": sys.version.split()[0]}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def assemble(
    posterior: Posterior,
    run: Run,
    drawn: loop.Draws,
    derive: Derivation,
    findings: Findings,
    settings: dict[str, Any],
    command: str = "fit",
) -> Result:
    """The result of a run. Of the commands only `fit` models formation, and so quotes the derived quantities."""
    engine = posterior.engine
    found = drawn.diagnostics
    groups = list(engine.sample.members) if engine.grouped else []
    everything = derive(drawn.records, run.rng("beta"))
    draws = _in_order(posterior, everything)
    remarks = []
    if command == "fit":
        _check_derived(findings, derive, drawn.records, draws, groups)
        remarks = _remarks(posterior, draws)
    peak, method = _peak(run, drawn)
    at_peak = derive(peak, like=draws)
    best = {name: float(x) for name, x in by_member({name: at_peak[name] for name in draws}, groups).items()}
    area = "kpc2" if next(iter(engine.sample.members.values())).survey.per_area else "galaxy"
    quantities: dict[str, Any] = {x.name: x for x in engine.prior.declared}
    quantities |= {name: x._replace(unit=x.unit.format(area)) for name, x in DERIVED.items() if name in draws}
    of_model = {x.name for x in posterior.model.parameters}
    about = Metadata(
        settings=settings | {"context": _context(posterior, command)},
        seed=run.seed,
        sampler=drawn.status.sampler,
        sample_hash=engine.sample.digest,
        versions=dict(_versions()),
        device=run.executor.description,
        names=list(posterior.names),
        model_names=[name for name in posterior.names if base_name(name) in of_model],
        groups=groups,
        labels={name: x.label for name, x in quantities.items()},
        units={name: x.unit for name, x in quantities.items()},
        descriptions={name: x.description for name, x in quantities.items()},
        approximate=drawn.approximate,
        faults=[] if drawn.approximate else drawn.faults,
        diagnostics={
            "ess": found.ess,
            "tail_ess": found.tail_ess,
            "r_hat": found.r_hat,
            "divergences": int(drawn.stats["diverging"].sum()),
            "max_draws": drawn.max_draws,
        },
        evaluations=drawn.status.evaluations,
        seconds=dict(drawn.status.seconds),
        best_fit=BestFit(values=best, log_prob=float(peak.log_prob), method=method),
        checks=findings.numbers,
        warnings=findings.warnings,
        remarks=[*remarks, *posterior._remarks, *findings.remarks],
        advice=findings.advice,
        notes=findings.notes,
        limits=findings.limits,
    )
    stats = {"lp": drawn.records.log_prob, **drawn.stats}
    if "beta" not in draws:
        stats["nominal_beta"] = everything["beta"]
    result = Result(draws, stats, engine.sample, about, posterior.model.components)
    # Its weights are made already, so the analyses need not rebuild it.
    vars(result)["_posterior"] = posterior
    return result
