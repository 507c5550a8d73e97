"""Refit a result under each variation that applies."""

import hashlib
import json
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcamf.checks.one_sided import quoted_names
from jaxcamf.compute.devices import is_first_process, working_on
from jaxcamf.compute.executor import Executor, local_executor
from jaxcamf.errors import InputError, JaxcamfWarning, require_choice
from jaxcamf.fitting.identity import data_identity
from jaxcamf.fitting.plan import Plan, check_device, make_executor
from jaxcamf.options.places import explains_keywords
from jaxcamf.parameters.grouping import base_name
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior, current_engine
from jaxcamf.result.result import Result
from jaxcamf.result.storage import fingerprint
from jaxcamf.studies.robustness.answer import Robustness
from jaxcamf.studies.robustness.changes import as_fitted_today
from jaxcamf.studies.robustness.outcome import Outcome, Relation
from jaxcamf.studies.robustness.refit import R_HAT, Refit, estimates, is_rival, merit
from jaxcamf.studies.robustness.variations import STANDARD, DoesNotApply, Own, Variation
from jaxcamf.studies.robustness.warm_start import positions_of
from jaxcamf.studies.sharing import Finished, share_out, wait_for_all_processes
from jaxcamf.studies.standard import AgeFunction, MassFunction
from jaxcamf.studies.standard.fitter import prepared
from jaxcamf.version import __version__

_ORIGINAL = "original"
_APPROXIMATIONS = ("laplace", "svi")


class _Job(NamedTuple):
    """A fit to make, and its outcome but for what the fit will find."""

    posterior: Posterior
    blank: Outcome


@explains_keywords
def robustness(
    result: Result | MassFunction | AgeFunction,
    variations: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    only: str | Sequence[str] | None = None,
    sampler: str = "auto",
    seed: int = 0,
    ess: int = 200,
    max_draws: int | None = None,
    device: str = "auto",
    precision: int | None = None,
    checkpoint: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Robustness:
    """Refit under other assumptions, to see how far the answer would move, and whether the data contradict the fit.

    The fits are shared among cores, devices and the processes of `jax.distributed`. One that fails or does not
    converge is listed as such, and the rest go on.

    Args:
        result: from `fit` or `load_result`, under the `poisson` likelihood. Of a `mass_function` or an
            `age_function`, the preferred form is taken.
        variations: your own, by name, besides the standard ones. Each holds keywords of `Posterior`: `sample`,
            `model`, `groups` and `grid_refinement` replace the fit's, and `priors` and `settings` are added to them.
        only: the names of the variations to try, such as `"limit+0.2"`. By default all are tried.
        sampler: as for `fit`, but no approximation.
        seed: of all random numbers.
        ess: the least effective sample size of each fit. At 200 a median is good to 0.09 of its deviation.
        max_draws: as for `fit`, for each one.
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default, that of the result.
        checkpoint: a folder that keeps each finished fit. A later call makes only those that it lacks.
        overwrite: whether to drop the fits that it holds.
        progress: whether to show it on standard error.

    Returns:
        An object with `findings`, `systematic`, `contradicted`, `summary()`, `table()`, `describe()`, `to_latex()`
        and `save()`.

    Examples:
        >>> import jaxcamf, numpy as np
        >>> masses = 3 + np.random.default_rng(0).exponential(0.43, 3000)
        >>> table = {"log_age": np.full(2000, 8.0), "log_mass": np.sort(masses)[1000:] - 0.05}
        >>> sample = jaxcamf.read_sample(table, age_range=(7.5, 8.5), completeness=jaxcamf.Completeness(3))
        >>> found = jaxcamf.mass_function(sample, forms="power-law", ess=200, progress=False)
        >>> jaxcamf.robustness(found, only="limit+0.2", progress=False).contradicted
        ['limit+0.2']
    """
    result = _fit_to_vary(result)
    plan = Plan(sampler, seed, ess, max_draws=max_draws, r_hat=R_HAT)
    check_device(device, precision)
    if sampler in _APPROXIMATIONS:
        raise InputError(f"--sampler {sampler} is an approximation, whose own error would pass for a shift")
    original = as_fitted_today(result)
    chosen = _chosen(result, variations or {}, only)
    names = quoted_names(result.posterior.engine, result.flat_draws)
    if not names:
        raise InputError("this fit has no quantity to compare: all that it fits belongs to the survey or to a curve")

    with working_on(device):
        engine = current_engine(original, thorough=True)
        reasons = _reasons_to_refit(result)
        positions = None if reasons else positions_of(result, engine)
        refit = Refit(engine, names, positions, plan)
        # Weights are padded to earlier shapes, so with the original's made first the smaller samples share one program.
        _ = engine.target
        jobs, skipped = _jobs(original, chosen)
        as_fitted = Outcome(_ORIGINAL, "as fitted", Relation.OTHER_ASSUMPTION, _n_used(original))
        if reasons:
            jobs.insert(0, _Job(original, as_fitted))
        whole = make_executor(original, device, precision or result.metadata["settings"]["fit"]["precision"])
        finished = Finished(checkpoint)
        if overwrite and is_first_process():
            finished.remove("fit-*")
        wait_for_all_processes()

        def work(index: int, executor: Executor) -> dict[str, Any]:
            return _outcome(jobs[index], refit, executor, finished).stored()

        found = share_out(work, len(jobs), whole, f"making {len(jobs)} fits under other assumptions", progress)
        outcomes = [Outcome.from_stored(stored) for stored in found]
        if reasons:
            as_fitted = replace(outcomes.pop(0), description="refitted")
        else:
            quantities = estimates(engine, result.flat_draws, names, local_executor())
            thetas = np.stack([result.flat_draws[name] for name in engine.prior.names], axis=-1)
            own_merit = merit(engine, thetas, result.sample_stats["lp"], local_executor())
            as_fitted = replace(as_fitted, quantities=quantities, merit=own_merit)

    bases = dict.fromkeys(map(base_name, names))
    answer = Robustness(
        original=as_fitted,
        variations=tuple(outcomes),
        skipped=skipped,
        refitted=tuple(reasons),
        labels={name: result.metadata["labels"][name] for name in bases},
        units={name: result.metadata["units"][name] for name in bases},
        form=result.metadata["settings"].get("command", {}).get("form"),
        of_result=fingerprint(result.sample_stats["lp"]),
    )
    return replace(answer, advice=_advice(answer, original, chosen))


def _fit_to_vary(given: Any) -> Result:
    result = given.preferred if isinstance(given, MassFunction | AgeFunction) else given
    if not isinstance(result, Result):
        raise InputError(
            f"robustness takes what fit, load_result, mass_function or age_function gave, not a {type(given).__name__}"
        )
    likelihood = result.metadata["settings"]["likelihood"]
    if likelihood != "poisson":
        raise InputError(
            f"this result is from {likelihood}, a score, whose intervals are not error bars and so cannot tell a "
            "shift from chance. Fit again with --likelihood poisson"
        )
    if "member_of" in result.metadata:
        raise InputError("this is one group's share of a fit to several; pass the whole result")
    return result


def _chosen(result: Result, own: Mapping[str, Mapping[str, Any]], only: str | Sequence[str] | None) -> list[Variation]:
    if not isinstance(own, Mapping):
        raise InputError(f"variations must map each name to keywords of Posterior, not be a {type(own).__name__}")
    for name in own:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a variation's name must be text that is not blank, not {name!r}")
        if name in (_ORIGINAL, *(variation.name for variation in STANDARD)):
            raise InputError(f"the variation's name {name!r} is taken; choose another")
    prepare = prepared if "command" in result.metadata["settings"] else lambda sample: sample
    variations = [*STANDARD, *(Own(name, keywords, prepare) for name, keywords in own.items())]
    if only is None:
        return variations
    wanted = [name.strip() for name in only.split(",")] if isinstance(only, str) else list(only)
    for name in wanted:
        require_choice("variation in --only", name, (variation.name for variation in variations))
    return [variation for variation in variations if variation.name in wanted]


def _n_used(posterior: Posterior) -> int:
    return int(sum(member.inside.sum() for member in posterior.sample.members.values()))


def _jobs(original: Posterior, variations: Sequence[Variation]) -> tuple[list[_Job], dict[str, str]]:
    """The fits to make, and by name why the others do not apply. Bad input is refused before any fit starts."""
    jobs = []
    skipped = {}
    for variation in variations:
        try:
            # What a posterior warns of, it did when the original was fitted.
            with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
                posterior = variation.posterior(original)
        except DoesNotApply as reason:
            skipped[variation.name] = str(reason)
            continue
        relation = variation.relation_to(original, posterior)
        blank = Outcome(variation.name, variation.description(original), relation, _n_used(posterior))
        jobs.append(_Job(posterior, replace(blank, watched=variation.watched)))
    return jobs, skipped


def _reasons_to_refit(result: Result) -> list[str]:
    """A stored posterior that is not today's would make every variation look like a shift."""
    reasons = []
    if corrections := result.metadata.get("corrected"):
        reasons.append(f"its likelihood has been corrected (now {'; '.join(corrections)})")
    if result.metadata["approximate"]:
        reasons.append("it is an approximation")
    elif result.metadata["faults"]:
        reasons.append("it had not converged")
    return reasons


def _identity(job: _Job, refit: Refit, precision: int) -> str:
    """A digest of all that a fit's outcome depends on, but for its cap on the draws."""
    model = job.posterior.engine.model
    facts = {
        "version": __version__,
        "variation": job.blank.stored(),
        "posterior": specification.describe(job.posterior),
        "own components": model.stamp and model.stamp.fingerprint,
        "data": data_identity(job.posterior.sample),
        "original": [data_identity(refit.original.sample), refit.original.model.lower_mass, refit.names],
        "run": [refit.plan.sampler, int(refit.plan.ess), int(refit.plan.seed), precision],
    }
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]


def _outcome(job: _Job, refit: Refit, executor: Executor, finished: Finished) -> Outcome:
    file = f"fit-{_identity(job, refit, executor.precision)}"
    kept = finished.read(file)
    # Format 1 did not record how well a rival model fits.
    if (
        kept is not None
        and kept["converged"]
        and "merit" not in kept
        and is_rival(job.posterior.engine, refit.original)
    ):
        kept = None
    if kept is not None and (kept["converged"] or kept["max_draws"] == refit.plan.max_draws):
        return Outcome.from_stored(kept)
    # A variation's draws depend on its name, and not on which others are tried.
    own_seed = int(np.random.default_rng([refit.plan.seed, zlib.crc32(job.blank.name.encode())]).integers(2**62))
    try:
        outcome = refit(job.posterior.engine, executor, own_seed, job.blank)
    except Exception as error:
        # The others are still worth having. It is not kept, so that a later run tries it again.
        return replace(job.blank, faults=(f"{type(error).__name__}: {error}",))
    finished.write(file, outcome.stored() | {"max_draws": refit.plan.max_draws})
    return outcome


def _advice(answer: Robustness, original: Posterior, variations: Sequence[Variation]) -> tuple[str, ...]:
    """Once for each kind of variation that is contradicted."""
    foreseen = {excess.variation for excess in answer.excesses if excess.foreseen}
    contradicted = [variation for variation in variations if variation.name in answer.contradicted]
    kinds_foreseen = {type(variation) for variation in contradicted if variation.name in foreseen}
    advice = (variation.advice(original, type(variation) in kinds_foreseen) for variation in contradicted)
    return tuple(dict.fromkeys(advice))
