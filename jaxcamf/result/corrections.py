"""How the likelihood has been corrected since each format, as far as that bears on one fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.rounding import find_rounding
from jaxcamf.survey.sample import Sample

_LOSS_BY_AGE_ALONE = ("none", "mass-independent")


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


def _mended_after_format_2(sample: AnySample, settings: Mapping[str, Any]) -> dict[str, Any]:
    members = sample.members.values()
    given_ages = settings["likelihood_settings"].get("given_ages")
    model = settings["model"]
    as_it_is = given_ages and list(model["stellar_evolution"]) == [1] and model["formation"]["name"] == "constant"
    return {
        "each cluster is normalised with its own errors": any(map(_errors_differ, members)),
        "a trend in the errors goes on below the limit": any(map(_trend_in_mass, members)),
        "rounded masses stand for their cells": any(map(_rounding_matters, members)),
        "bursts happen in true age too": settings["likelihood_settings"].get("bursts"),
        "models that destroy every cluster make no false peak": (
            given_ages and model["mass_loss"]["name"] not in _LOSS_BY_AGE_ALONE
        ),
        "a mass function under a fading limit takes its history from the ages": (
            as_it_is and any(member.selection.depends_on_true_age for member in members)
        ),
    }


def _age_errors_differ(sample: Sample) -> bool:
    return len(response_of(sample).circumstances.age.distinct[0]) > 1


def _mended_after_format_3(sample: AnySample, settings: Mapping[str, Any]) -> dict[str, Any]:
    given_ages = settings["likelihood_settings"].get("given_ages")
    loses_mass = settings["model"]["mass_loss"]["name"] not in _LOSS_BY_AGE_ALONE
    return {
        "with the ages given, a cluster at an age that the model all but empties costs no more than it should": (
            given_ages and loses_mass and any(map(_age_errors_differ, sample.members.values()))
        )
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
