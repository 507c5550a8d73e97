"""A posterior like another, but for some changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.model.camf import Model
from jaxcamf.parameters.grouping import Groups, member_name
from jaxcamf.posterior.allowances import Allowances
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.corrections import FROM_THE_TABLE
from jaxcamf.result.result import Result
from jaxcamf.studies.standard.history import depends_on_true_ages, free_history
from jaxcamf.survey.bursts import HISTORY_SCATTER, LENGTH
from jaxcamf.survey.doubted_limit import as_stated, may_roll_off
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.rounding import find_rounding
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.trend_finding import with_trends_found

KEYWORDS = ("sample", "model", "priors", "settings", "groups", "grid_refinement")


def _needs_a_history(sample: AnySample, model: Model, settings: Mapping[str, Any]) -> bool:
    """A fit of the masses alone has only a stand-in for the history, which matters once true ages select."""
    masses_alone = settings["given_ages"] and not model.formation.parameters and not model.mass_loss.parameters
    return bool(masses_alone and depends_on_true_ages(sample))


def _with_free_history(sample: AnySample, model: Model, settings: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    return replace(model, formation=free_history(sample).formation), {**settings, "given_ages": False}


def changed(
    original: Posterior,
    sample: Sample | Mapping[str, Sample] | None = None,
    model: Model | None = None,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float | None = None,
) -> Posterior:
    """The `original` with other keywords.

    `priors` and `settings` are added to its own, and the rest replace its own. What it says of a parameter that
    the new posterior lacks is left out.
    """
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model must be a Model, not {model!r}")
    if sample is None:
        sample = original.sample
    sample = sample if isinstance(sample, Sample) else GroupedSample.of(sample)
    if not may_roll_off(original.sample):
        # Or what a roll-off does would pass for the effect of the change.
        sample = as_stated(sample)
    model = model or original.model
    inherited = dict(original.settings)
    settings = dict(settings or {})
    if settings.get("given_ages", inherited["given_ages"]) != inherited["given_ages"]:
        # Bursts go with ages that are counted, so they return to their default.
        del inherited["bursts"]
    settings = inherited | settings
    if _needs_a_history(sample, model, settings) and not depends_on_true_ages(original.sample):
        model, settings = _with_free_history(sample, model, settings)

    allowed = Allowances.of(sample, original.likelihood, model, settings)
    added = original.engine.likelihood.parameters(allowed.sample, allowed.settings)
    names = {parameter.name for parameter in (*model.parameters, *added)}
    if groups is None and original.groups is not None and isinstance(sample, GroupedSample):
        groups = original.groups.without(set(original.groups.varying) - names)
    if groups is not None:
        names |= groups.all_hyperparameters
        # A new prior for all groups replaces those of single ones.
        separate = set(groups.separate) - set(priors or ())
        names |= {member_name(name, group) for name in separate for group in sample.members}
    kept = {name: choice for name, choice in original.priors.items() if name in names}
    return Posterior(
        sample,
        model=model,
        priors=kept | dict(priors or {}),
        settings=settings,
        groups=groups,
        grid_refinement=original.grid_refinement if grid_refinement is None else grid_refinement,
    )


def _as_read_today(sample: Sample) -> Sample:
    """An older release did not look for rounded masses, and held a trend in the errors level past the data."""
    survey = sample.survey
    if survey.preset is None and sample.provenance.truth is None and survey.lacks != "mass":
        sample = replace(sample, survey=replace(survey, mass_rounding=find_rounding(sample.log_mass)))
    return sample if survey.trended is None else with_trends_found(sample)


def as_fitted_today(result: Result) -> Posterior:
    """The result's posterior; or if its likelihood has since been corrected, the one that its options now give."""
    stored = result.posterior
    if not result.metadata.get("corrected"):
        return stored
    if any(reason in FROM_THE_TABLE for reason in result.metadata["corrected"]):
        raise InputError(
            "this result's limit in magnitude has since been corrected, which takes the table itself: "
            "fit that again, and then run robustness"
        )
    members = {name: _as_read_today(member) for name, member in stored.sample.members.items()}
    sample = replace(stored.sample, members=members) if stored.engine.grouped else members[""]
    # Opening the result chose the Milky Way's lifetimes, which no option did.
    model = replace(stored.model, milky_way_lifetimes=None)
    settings = stored.settings
    if _needs_a_history(sample, model, settings):
        model, settings = _with_free_history(sample, model, settings)
    # Opening the result fixed these at 0, to describe its old draws.
    priors = {name: choice for name, choice in stored.priors.items() if name not in (HISTORY_SCATTER.name, LENGTH.name)}
    return Posterior(
        sample,
        model=model,
        priors=priors,
        settings=settings,
        groups=stored.groups,
        grid_refinement=stored.grid_refinement,
    )
