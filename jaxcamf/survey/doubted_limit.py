"""A sample whose limit may roll off, and the same sample with its limit as stated."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.compute.remembering import remembered
from jaxcamf.parameters.parameter import Params
from jaxcamf.survey.groups import AnySample, each_sample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Limit, PossibleRolloff, Selection, WindowEdge
from jaxcamf.survey.selection.rolloff import LOG_WIDTH, MIDPOINT
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import even_edges

ROLLOFF_NAMES = (MIDPOINT.name, LOG_WIDTH.name)
_AGE_STEP = 0.05
"""In dex, between the points at which a limit that fades is taken."""
_DIGITS = 6


def rolloff_of(sample: Sample) -> PossibleRolloff | None:
    return next((x for x in sample.survey.selection.limits if isinstance(x, PossibleRolloff)), None)


def _about_the_limit(survey: Survey) -> PossibleRolloff:
    """That is the highest of the limits, or with none the window's least mass."""
    limits = [x for x in survey.selection.limits if isinstance(x, Limit)] or [WindowEdge(survey.window.mass[0])]
    ages = even_edges(survey.age_span, _AGE_STEP)
    curves = {x: np.broadcast_to(x.least_mass(ages, np.zeros(1)), ages.shape) for x in limits}
    points = slice(None) if any(map(np.ptp, curves.values())) else slice(1)

    def highest(are_own: bool) -> tuple[float, ...]:
        chosen = [curve for limit, curve in curves.items() if limit.own_limits == are_own]
        return tuple(np.max(chosen, axis=0)[points].round(_DIGITS).tolist()) if chosen else ()

    return PossibleRolloff(tuple(ages[points].round(_DIGITS).tolist()), highest(False), highest(True))


@remembered
def _replaced(sample: Sample, rolloff: Selection | None, may_roll_off: bool) -> Sample:
    """It is remembered so that the forms of one command have one sample, and share their weights."""
    survey = sample.survey
    if rolloff_of(sample) == rolloff and survey.may_roll_off == may_roll_off:
        return sample
    limits = [x for x in survey.selection.limits if not isinstance(x, PossibleRolloff)]
    selection = replace(survey.selection, limits=(*limits, rolloff) if rolloff else tuple(limits))
    return replace(sample, survey=replace(survey, selection=selection, may_roll_off=may_roll_off))


def may_roll_off(sample: AnySample) -> bool:
    """Groups share their parameters, so all of them must."""
    return all(member.survey.may_roll_off for member in sample.members.values())


def with_rolloff(sample: AnySample) -> Any:
    """With a roll-off to be fitted, about the limit as it now is."""
    return each_sample(lambda member: _replaced(member, _about_the_limit(member.survey), True), sample)


def as_stated(sample: AnySample) -> Any:
    """As if it had been read with a `rolloff` of 0."""
    return each_sample(lambda member: _replaced(member, None, False), sample)


def rolling_off_as_in(values: Params, sample: Sample) -> Sample:
    """With a roll-off only if the `values` place one, and the sample allows it."""
    return with_rolloff(sample) if MIDPOINT.name in values and may_roll_off(sample) else as_stated(sample)
