"""From a sampler's draws and the checks' findings to a result."""

import sys
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from jaxcamf.checks.bounds import check_lifetime
from jaxcamf.checks.findings import Findings
from jaxcamf.grouping import base_name, by_member
from jaxcamf.model.published import NAMES
from jaxcamf.model.stellar_evolution import describe_stellar_evolution
from jaxcamf.posterior.density import Record
from jaxcamf.posterior.derived import DERIVED, LEAST_FOR_EFFICIENCY, RATES, Derivation
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.metadata import BestFit, Metadata
from jaxcamf.result.result import Result
from jaxcamf.sampling import loop
from jaxcamf.sampling.optimum import climb
from jaxcamf.sampling.run import Run
from jaxcamf.version import __version__

_LIBRARIES = ("jax", "numpy", "numpyro", "blackjax", "optax", "emcee", "arviz-stats")


def _peak(run: Run, drawn: Record) -> tuple[Record, str]:
    if run.target.has_funnel:
        return run.few_records(run.modes[0].position), "L-BFGS, in the non-centred form"
    rows = Record(*(x.reshape(-1, *x.shape[2:]) for x in drawn))
    ranked = np.unique(np.nan_to_num(rows.log_prob, nan=-np.inf), return_index=True)[1][::-1]
    highest = rows.at(ranked[0])
    if run.optimised:
        peak, method = run.optimiser.best_fit(np.stack([run.modes[0].position, highest.position])), "L-BFGS"
    else:
        position = climb(lambda x: run.records(x).log_prob, rows.position[ranked], run.rng("climb"))
        peak, method = run.records(position), "differential evolution"
    better = peak.log_prob > highest.log_prob and np.isfinite(peak.log_density)
    return (peak, method) if better else (highest, "the highest draw")


def _in_order(posterior: Posterior, values: dict[str, Any]) -> dict[str, Any]:
    """The model's parameters, in the paper's order where they are the paper's; then the rest as they are declared."""
    model = [x.name for x in posterior.model.parameters]
    published = iter(name for name in NAMES if name in model)
    first = [next(published) if name in NAMES else name for name in model]
    first = [name + suffix for name in first for suffix in ("_mean", "_scatter", "_slope", "")]
    ordered = {name: values[name] for name in first if name in values} | values
    if posterior.settings.get("given_ages"):
        return {name: x for name, x in ordered.items() if name not in RATES}
    return ordered


def _remarks(posterior: Posterior, draws: dict[str, np.ndarray]) -> list[str]:
    model, with_sfr = posterior.model, [x.survey.sfr is not None for x in posterior.sample.members.values()]
    remarks = {
        describe_stellar_evolution(model.stellar_evolution): True,
        "With the ages given, the counts say nothing, so the formation rates and the efficiency are left out.": (
            posterior.settings.get("given_ages")
        ),
        "The efficiency is left out, since only some groups have a star formation rate.": any(with_sfr) > all(with_sfr),
        f"The efficiency extends the mass function below lower_mass, to {LEAST_FOR_EFFICIENCY:g} Msun.": (
            "efficiency" in draws and model.lower_mass > LEAST_FOR_EFFICIENCY
        ),
    }
    return [text for text, applies in remarks.items() if applies]


def _versions() -> dict[str, str]:
    versions = {"jaxcamf": __version__, "python": sys.version.split()[0]}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def assemble(
    posterior: Posterior, run: Run, drawn: loop.Draws, derive: Derivation, findings: Findings, settings: dict[str, Any]
) -> Result:
    engine, found = posterior.engine, drawn.diagnostics
    everything = derive(drawn.records, run.rng("beta"))
    draws, groups = _in_order(posterior, everything), list(engine.sample.members) if engine.grouped else []
    check_lifetime(findings, draws)
    peak, method = _peak(run, drawn.records)
    at_peak = derive(peak, like=draws)
    best = {name: float(x) for name, x in by_member({name: at_peak[name] for name in draws}, groups).items()}
    area = "kpc2" if next(iter(engine.sample.members.values())).survey.per_area else "galaxy"
    quantities: dict[str, Any] = {x.name: x for x in engine.prior.declared}
    quantities |= {name: x._replace(unit=x.unit.format(area)) for name, x in DERIVED.items() if name in draws}
    of_model = {x.name for x in posterior.model.parameters}
    about = Metadata(
        settings=settings,
        seed=run.seed,
        sampler=drawn.status.sampler,
        sample_hash=engine.sample.digest,
        versions=_versions(),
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
        },
        evaluations=drawn.status.evaluations,
        seconds=dict(drawn.status.seconds),
        best_fit=BestFit(values=best, log_prob=float(peak.log_prob), method=method),
        checks=findings.numbers,
        warnings=findings.warnings,
        remarks=[*_remarks(posterior, draws), *findings.remarks],
        advice=findings.advice,
        notes=findings.notes,
        limits=findings.limits,
    )
    stats = {"lp": drawn.records.log_prob, **drawn.stats} | (
        {} if "beta" in draws else {"nominal_beta": everything["beta"]}
    )
    result = Result(draws, stats, engine.sample, about, posterior.model.components)
    # Its weights are made already, so the analyses need not rebuild it.
    vars(result)["posterior"] = posterior
    return result
