"""What a sample asks of a model: the ages and masses that it must cover, and the kind of its masses."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcamf.model.camf import Model
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.survey.groups import AnySample, each_sample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit, MagnitudeCompleteness

_ERRORS = 4.0
"""A cluster may be this many errors younger than it was measured to be."""
_MOST_GROUPS_WITH_LIGHT_ERRORS = 3
"""Each group has three such parameters. Those of more would need NUTS, since no table of ln L could hold them."""


def covering(model: Model | None, sample: AnySample | str) -> Model:
    """The model with which a sample is fitted or simulated.

    Args:
        model: by default, that of Klos et al. (2025).
        sample: a sample or groups of them; or a preset's name, which has no clusters to cover.

    Returns:
        `Model.covering` the clusters in the sample's windows.
    """
    model = model or Model()
    if isinstance(sample, str):
        return model
    members = list(sample.members.values())
    log_age = np.concatenate([member.log_age[member.inside] for member in members])
    log_mass = np.concatenate([member.log_mass[member.inside] for member in members])
    margin = np.concatenate([_age_margin(member)[member.inside] for member in members])
    at_birth = np.concatenate([np.full(member.inside.sum(), member.survey.birth_masses) for member in members])
    return model.covering(log_age, log_mass, margin, at_birth)


def _age_margin(sample: Sample) -> np.ndarray:
    """How much younger than its catalogued age each cluster may be, in dex."""
    if sample.survey.preset is not None:
        # The presets keep the model of the paper.
        return np.full(len(sample), np.inf)
    margin = _ERRORS * sample.log_age_error
    if (grid := sample.survey.coarse_ages) is not None:
        cell_start, _ = grid.cell_bounds(sample.log_age)
        margin = margin + sample.log_age - cell_start
    return margin


def with_masses_of(model: Model, sample: AnySample) -> Any:
    """The `sample`, with any built-in fading curve turned to the masses that the model's stellar evolution leaves."""
    return each_sample(partial(_with_masses_of, model), sample)


def _with_masses_of(model: Model, sample: Sample) -> Sample:
    if sample.survey.birth_masses and model.stellar_evolution != SWITCHED_OFF:
        # The user has overruled the column's name, also for catalogues that are simulated like it.
        sample = replace(sample, survey=replace(sample.survey, birth_masses=False))
    selection = sample.survey.selection
    limit = next((x for x in selection.limits if isinstance(x, AbsoluteMagnitudeLimit)), None)
    if limit is None or limit == (converted := limit.for_present_masses(tuple(model.stellar_evolution))):
        return sample
    return replace(sample, survey=replace(sample.survey, selection=selection.replacing(converted)))


def with_exact_light(sample: Sample) -> Sample:
    """The `sample`, with any fitted scatter of the light taken as exact."""
    selection = sample.survey.selection
    if not (isinstance(limit := selection.limit, MagnitudeCompleteness) and limit.errors):
        return sample
    return replace(sample, survey=replace(sample.survey, selection=selection.replacing(limit.with_errors(()))))


def with_few_light_errors(sample: AnySample) -> AnySample:
    """The `sample`, with the scatter of the light taken as exact if the groups are many, or only some have one."""
    members = sample.members.values()
    all_have_errors = all(with_exact_light(member) is not member for member in members)
    if all_have_errors and len(members) <= _MOST_GROUPS_WITH_LIGHT_ERRORS:
        return sample
    return each_sample(with_exact_light, sample)
