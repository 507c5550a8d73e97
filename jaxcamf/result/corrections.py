"""How the likelihood has been corrected since each format, as far as that bears on one fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.faint_edge import masses_follow_light
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.rounding import find_rounding
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit, MagnitudeLimit
from jaxcamf.survey.trend_finding import find_trends

_LIGHT_SCATTERS = "a limit in magnitude allows for light that scatters more at some ages and masses"
_MASSES_MOVE = "a wrong age moves a mass along the fading curve"
FROM_THE_TABLE = (_LIGHT_SCATTERS, _MASSES_MOVE)
"""The corrections that a stored sample holds too little to make."""
_LOSS_BY_AGE_ALONE = ("none", "mass-independent")
_BEYOND = 0.5
"""In dex, past the data."""
_OTHER_TREND = 0.2
_ONCE_DROPPED = 0.1
"""In ln of an error: the range of a change that matters, and the spread below which a trend was left out."""
_GAINED = 1.01
_MANY_GAINED = 0.02
_SURELY_EMPTY = 5
"""Clusters, in as wide a strip beside it."""


def _rounding_matters(sample: Sample) -> bool:
    if sample.survey.preset or sample.provenance.truth is not None:
        return False
    rounded = replace(sample.survey, mass_rounding=find_rounding(sample.log_mass))
    return bool(rounded.coarse_masses) or not np.isclose(rounded.mass_span[0], rounded.window.mass[0], atol=1e-4)


def _errors_differ(sample: Sample) -> bool:
    return response_of(sample).circumstances.errors_differ


def _trend_in_mass(sample: Sample) -> bool:
    trend = sample.survey.scatter.mass_trend
    return trend is not None and trend.by_mass.varies


def _mended_after_format_1(sample: AnySample, settings: Mapping[str, Any]) -> dict[str, Any]:
    selections = [member.survey.selection for member in sample.members.values()]
    uneven = any(selection.completeness or selection.table is not None for selection in selections)
    outliers = settings["likelihood_settings"].get("outliers")
    return {"outliers are spread over where clusters can be found": outliers and uneven}


def _fits_masses_alone(settings: Mapping[str, Any]) -> bool:
    model = settings["model"]
    is_steady = list(model["stellar_evolution"]) == [1] and model["formation"]["name"] == "constant"
    return bool(is_steady and settings["likelihood_settings"].get("given_ages"))


def _mended_after_format_2(sample: AnySample, settings: Mapping[str, Any]) -> dict[str, Any]:
    members = sample.members.values()
    given_ages = settings["likelihood_settings"].get("given_ages")
    model = settings["model"]
    return {
        "each cluster is normalised with its own errors": any(map(_errors_differ, members)),
        "a trend in the errors goes on below the limit": any(map(_trend_in_mass, members)),
        "rounded masses stand for their cells": any(map(_rounding_matters, members)),
        "bursts happen in true age too": settings["likelihood_settings"].get("bursts"),
        "models that destroy every cluster make no false peak": (
            given_ages and model["mass_loss"]["name"] not in _LOSS_BY_AGE_ALONE
        ),
        "a mass function under a fading limit takes its history from the ages": (
            _fits_masses_alone(settings) and any(member.selection.depends_on_true_age for member in members)
        ),
    }


def _age_errors_differ(sample: Sample) -> bool:
    return len(response_of(sample).circumstances.age.distinct[0]) > 1


def _has_empty_strip(sample: Sample, given_ages: bool) -> bool:
    """Whether a window that was rounded outwards ends in a strip where several clusters would have been."""
    young, old = sample.survey.age_span
    strips = []
    if "age" in sample.provenance.default_ranges and not given_ages and sample.survey.coarse_ages is None:
        strips += [sample.log_age - young, old - sample.log_age]
    if "mass" in sample.provenance.default_ranges and not sample.survey.selection.limits:
        strips.append(sample.log_mass - sample.survey.mass_span[0])
    return any(np.sum(inwards < 2 * inwards.min()) > _SURELY_EMPTY for inwards in strips)


def _has_other_trends(sample: Sample) -> bool:
    """Whether its errors are now taken to be otherwise, among the clusters or where those scatter in from."""
    then = sample.survey.scatter
    if sample.survey.stated_errors or (now := find_trends(sample)) is None:
        return False
    beyond = np.quantile(sample.log_age, 0.99) + _BEYOND, np.quantile(sample.log_mass, 0.01) - _BEYOND
    log_age = np.append(sample.log_age, [beyond[0], np.median(sample.log_age)])
    log_mass = np.append(sample.log_mass, [np.median(sample.log_mass), beyond[1]])
    for earlier, later in ((then.age_trend, now.age_trend), (then.mass_trend, now.mass_trend)):
        if later is None:
            continue
        change = np.log(later(log_age, log_mass) / (earlier(log_age, log_mass) if earlier else 1))
        # A trend too strong to have been dropped was switched off by the user.
        if np.ptp(change) > _OTHER_TREND and (earlier or np.std(change) < _ONCE_DROPPED):
            return True
    return False


def _took_own_limits(sample: Sample) -> bool:
    """A synthetic catalogue was drawn with them, and so is fitted rightly."""
    return sample.provenance.truth is None and any(isinstance(x, MagnitudeLimit) for x in sample.selection.limits)


def _took_errors_as_independent(sample: Sample) -> bool:
    """Whether its masses are now taken to follow from the light."""
    limit = next((x for x in sample.selection.limits if isinstance(x, AbsoluteMagnitudeLimit)), None)
    is_told = sample.correlation is not None or sample.survey.preset or sample.provenance.truth is not None
    if limit is None or is_told:
        return False
    return masses_follow_light(limit, sample.columns, limit.faintest, sample.log_mass.min())


def _gained_mass(sample: AnySample, settings: Mapping[str, Any]) -> bool:
    """Whether many clusters are so young that the polynomial of the stellar evolution is well above 1."""
    log_age = np.concatenate([member.log_age for member in sample.members.values()])
    retained = np.polyval(settings["model"]["stellar_evolution"][::-1], log_age - 6)
    return bool(np.mean(retained > _GAINED) > _MANY_GAINED)


def _mended_after_format_3(sample: AnySample, settings: Mapping[str, Any]) -> dict[str, Any]:
    given_ages = settings["likelihood_settings"].get("given_ages")
    loses_mass = settings["model"]["mass_loss"]["name"] not in _LOSS_BY_AGE_ALONE
    return {
        "a window that you do not give ends at the data": (
            isinstance(sample, Sample) and _has_empty_strip(sample, given_ages)
        ),
        "a weak trend in the errors is kept, and one that levels off stays level": (
            isinstance(sample, Sample) and _has_other_trends(sample)
        ),
        "the built-in fading curve is turned to the model's present masses": (
            list(settings["model"]["stellar_evolution"]) != [1]
            and any(Feature.BUILT_IN_FADING in member.features for member in sample.members.values())
        ),
        _LIGHT_SCATTERS: any(map(_took_own_limits, sample.members.values())),
        _MASSES_MOVE: any(map(_took_errors_as_independent, sample.members.values())),
        "stellar evolution adds no mass to the youngest clusters": _gained_mass(sample, settings),
        "with the ages given, a cluster at an age that the model all but empties costs no more than it should": (
            given_ages and loses_mass and any(map(_age_errors_differ, sample.members.values()))
        ),
    }


_MENDED_AFTER = {1: _mended_after_format_1, 2: _mended_after_format_2, 3: _mended_after_format_3}
"""By the last format that had the faults: each correction, and whether it applies to a fit."""


def corrections(sample: AnySample, settings: Mapping[str, Any], version: int) -> list[str]:
    """What has changed for a fit that was stored with these `settings`, in that format. Each completes "now ..."."""
    if settings["likelihood"] != "poisson":
        return []
    since = (mended(sample, settings) for last, mended in _MENDED_AFTER.items() if version <= last)
    return [reason for applies in since for reason in applies if applies[reason]]


def corrected_sentence(reasons: list[str]) -> str:
    return (
        f"The likelihood behind this fit has since been corrected: now {'; '.join(reasons)}. "
        "Its numbers may be biased, so fit again before you quote or compare them."
    )


def refuse_if_corrected(name: str, metadata: Mapping[str, Any]) -> None:
    """Draws from an older likelihood must not be weighed by today's."""
    if reasons := metadata.get("corrected"):
        raise InputError(f"{name}: {corrected_sentence(reasons)}")
