"""From the options that describe a survey, and no table, to a planned survey."""

import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.options import ReadOptions, flag
from jaxcamf.catalogue.read_sample import read_sample
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.options.places import refuse_keywords
from jaxcamf.options.reference import with_keywords
from jaxcamf.options.registry import BY_NAME, OF_READING
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.planned import NOT_A_CATALOGUE, PlannedSurvey
from jaxcamf.survey.presets import SURVEYS
from jaxcamf.survey.sample import Provenance, Sample
from jaxcamf.survey.selection import AbsoluteMagnitudeLimit
from jaxcamf.survey.window import Window

_DESCRIPTIONS = {
    "survey": "`gaia`, for the window, errors and reach of the paper's Gaia sample. It goes with no other option.",
    "age_range": "",
    "mass_range": "",
    "age_error": "The error of every age, in dex.",
    "mass_error": "The error of every mass, in dex.",
    "error_correlation": "Of the errors in log age and log mass, from -1 to 1.",
    "area": "The area surveyed, in kpc2. Without it rates are per galaxy.",
    "sfr": "The star formation rate in Msun/yr, per kpc2 if there is an area. Simulated catalogues keep it.",
    "completeness": "",
    "selection_on": "",
    "rolloff": "",
    "magnitude_limit": "The faintest absolute V magnitude that is found.",
    "extinction": "The mean of an exponential A_V, in mag, for that limit.",
    "fading": "",
}
"""The options of `read_sample` that need no table, with new words for those that there may also be a column."""
_OPTIONS = [
    replace(BY_NAME[name], text=text or BY_NAME[name].text, python="" if "magnitude" in name else BY_NAME[name].python)
    for name, text in _DESCRIPTIONS.items()
]
_NUMBERS = ("age_error", "mass_error", "error_correlation", "area", "sfr", "magnitude_limit")
_STAND_INS = 128
_OLDEST_STAND_IN = 10.0
"""In log10 years. An older one would move the age at which the model's first clusters formed."""
_AS_THEY_ARE = {
    "age_unit": "log_yr",
    "mass_unit": "log_msun",
    "age_grid": False,
    "mass_rounding": False,
    "error_trend": False,
}


@with_keywords(_OPTIONS)
def planned_survey(**options: Any) -> PlannedSurvey:
    """Describe a survey that has no data yet, for `expected_counts`, `forecast` and `simulate`.

    The options mean what they do in `read_sample`, and the two ranges must be given. Under a `magnitude_limit` the
    masses follow from the light, so a wrong age moves them too, unless an `error_correlation` is given.

    Args:
        **keywords: one for each option.

    Returns:
        The survey. It cannot be fitted or written, since it has no clusters.

    Examples:
        >>> import jaxcamf
        >>> jaxcamf.planned_survey(
        ...     age_range=(7, 9), mass_range=(3, 7), age_error=0.1, mass_error=0.1,
        ...     completeness=jaxcamf.Completeness(mass_limit=3.5),
        ... )
        <Planned survey of log age 7 to 9 and log mass 3.5 to 7>
    """
    refuse_keywords("planned_survey", options, [option.name for option in OF_READING])
    options = {name: value for name, value in options.items() if value is not None}
    checked = ReadOptions(**options)
    _refuse_columns(checked)
    if checked.survey is not None:
        return _planned(_of_preset(checked))
    if checked.age_range is None or checked.mass_range is None:
        raise InputError("a planned survey needs its window: give both --age-range and --mass-range")

    window = Window(checked.age_range, checked.mass_range)
    follows_light = checked.magnitude_limit is not None and checked.error_correlation is None
    if follows_light:
        # The reader would otherwise judge that by how the stand-ins happen to lie.
        options["error_correlation"] = 0.0
    sample = _read(_detected(window, options), options)
    return _planned(_following_light(sample) if follows_light else sample)


def _refuse_columns(options: ReadOptions) -> None:
    of_tables = tuple(option.name for option in OF_READING if option.name not in _DESCRIPTIONS)
    options.refuse(of_tables, "it describes a catalogue, and a planned survey has none")
    given = {flag(name): getattr(options, name) for name in _NUMBERS}
    given["--mass-limit"] = getattr(options.completeness, "mass_limit", None)
    for name, value in given.items():
        if value is None or (callable(value) and name == "--area"):
            continue
        try:
            float(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} of a planned survey must be one number, not {value!r}") from None


def _of_preset(options: ReadOptions) -> Sample:
    if options.survey != "gaia":
        raise InputError(f"the area of {options.survey} is estimated from its clusters, so read that catalogue instead")
    options.refuse(tuple(name for name in options.given() if name != "survey"), "the gaia preset is a whole survey")
    survey = SURVEYS["gaia"]
    errors = {"age_error": survey.errors.age[0], "mass_error": survey.errors.mass[0]}
    return replace(_read(_spread_over(survey.window), errors), survey=survey)


def _spread_over(window: Window) -> dict[str, np.ndarray]:
    """Evenly in age, and mostly at low masses, as clusters are."""
    (young, old), (light, heavy) = window.age, window.mass
    old = min(old, max(_OLDEST_STAND_IN, young + 0.01))
    steps = np.arange(_STAND_INS) + 0.5
    golden_ratio = (1 + 5**0.5) / 2
    log_age = young + (old - young) * (steps * golden_ratio % 1)
    log_mass = light + (heavy - light) * (0.002 + 0.998 * (steps / _STAND_INS) ** 3)
    return {"log_age": log_age, "log_mass": log_mass}


def _read(table: dict[str, np.ndarray], options: dict[str, Any]) -> Sample:
    return read_sample(table, age="log_age", mass="log_mass", **_AS_THEY_ARE, **options)


def _detected(window: Window, options: dict[str, Any]) -> dict[str, np.ndarray]:
    """The stand-ins that pass the limits. The reader then has no cause to warn of any row."""
    try:
        with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
            kept = _read(_spread_over(window), options | {"age_error": 0.0, "mass_error": 0.0})
    except InputError as error:
        if str(error).startswith("<dict>"):
            raise InputError("the limit leaves next to nothing of the window: raise the top of --mass-range") from None
        raise
    return {"log_age": kept.log_age, "log_mass": kept.log_mass}


def _following_light(sample: Sample) -> Sample:
    """With masses that a wrong age moves along the fading curve, and the rest of their error at a typical age."""
    survey = sample.survey
    sample = replace(sample, correlation=None)
    if not sample.log_age_error.any():
        return sample
    limit = next(x for x in survey.selection.limits if isinstance(x, AbsoluteMagnitudeLimit))
    selection = survey.selection.replacing(replace(limit, photometric=True))
    remaining = limit.fading_curve.remaining_error(sample.log_age, sample.log_age_error, sample.log_mass_error)
    mass_error = np.full(len(sample), np.median(remaining))
    survey = replace(survey, selection=selection, errors=ErrorModel.like(sample.log_age_error, mass_error))
    return replace(sample, survey=survey, log_mass_error=mass_error)


def _planned(sample: Sample) -> PlannedSurvey:
    origin = sample.provenance
    # A fit refuses a sample that has an open question.
    provenance = Provenance(
        "a planned survey", len(sample), warnings=origin.warnings, files=origin.files, questions=(NOT_A_CATALOGUE,)
    )
    own = {field.name: getattr(sample, field.name) for field in fields(sample)}
    return replace(PlannedSurvey(**own), provenance=provenance)
