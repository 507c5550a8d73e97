"""The trends of a sample's errors, as its own clusters show them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.trend_weights import regression_weights

_PASSES = 2


def _columns(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return sample.log_age, sample.log_mass, sample.log_age_error, sample.log_mass_error


def _weighted_trends(sample: Sample) -> tuple[ErrorModel | None, np.ndarray]:
    weights = np.ones(len(sample))
    plain = ErrorModel.with_trends(*_columns(sample))
    # A cutoff can only add a trend, but a limit on true values can also hide one.
    may_hide = Feature.ON_TRUE_VALUES in sample.features
    if plain is None and not may_hide:
        return None, weights
    found: ErrorModel | None = None
    for _ in range(_PASSES):
        weights = regression_weights(sample, None if found is None else found.mass_trend)
        found = ErrorModel.with_trends(*_columns(sample), weights)
        if found is not None and plain is not None and not may_hide:
            found = _only_those_of(plain, found, sample)
        if found is None or found.mass_trend is None:
            break
    return found, weights


def _only_those_of(plain: ErrorModel, found: ErrorModel, sample: Sample) -> ErrorModel | None:
    age_trend = plain.age_trend and found.age_trend
    mass_trend = plain.mass_trend and found.mass_trend
    shared = replace(found, age_trend=age_trend, mass_trend=mass_trend)
    return shared.scaled_to(*_columns(sample)) if shared.has_trend else None


def find_trends(sample: Sample) -> ErrorModel | None:
    """The errors about their trends, or None if they show none."""
    found = _weighted_trends(sample)[0]
    return found and replace(found, correlation=sample.survey.errors.correlation)


def find_common_trends(samples: Sequence[Sample]) -> ErrorModel | None:
    """The shape of the trends in all groups together."""
    each = []
    for sample in samples:
        log_age, log_mass, *errors = _columns(sample)
        # Each group's errors are scaled to one size, so that differences between groups do not pass for a trend.
        scaled = [0.1 * own / (own.mean() or 1.0) for own in errors]
        each.append((log_age, log_mass, *scaled, _weighted_trends(sample)[1]))
    return ErrorModel.with_trends(*map(np.concatenate, zip(*each, strict=True)))


def with_trends_found(sample: Sample) -> Sample:
    found = find_trends(sample)
    stated = sample.survey.stated_errors and found is None
    return replace(sample, survey=replace(sample.survey, trended=found, stated_errors=stated))
