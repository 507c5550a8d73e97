"""Which options cannot go together. Each kind of response, selection and age count declares its own."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import ClassVar

from jaxcamf.errors import InputError


class Feature(StrEnum):
    """What a user can ask for, in the words of the error and of the manual."""

    SCORE = "a score (kld, chi2 or ell)"
    BURSTS = "--bursts"
    GIVEN_AGES = "--given-ages"
    SAMPLES = "--samples"
    CORRELATION = "--error-correlation"
    INJECTIONS = "--injections"
    ESTIMATED_AREA = "an --area column"
    OWN_LIMITS = "a --mass-limit for each cluster"
    OWN_TRUE_LIMITS = "a --mass-limit for each cluster with --selection-on true"
    FITTED_LIMIT = "a fitted mass_limit"
    FITTED_COMPLETENESS = "a fitted completeness"
    ON_TRUE_VALUES = "a selection on true values"
    BY_TRUE_AGE = "a selection that depends on true age"
    BUILT_IN_FADING = "the built-in fading curve"
    COMPLETENESS = "a completeness other than a sharp, level limit"
    MAGNITUDE = "--magnitude"
    ABSOLUTE_MAGNITUDE = "a --magnitude-limit without a column"


Refusals = Mapping[tuple[Feature, Feature], str]
"""By pair of features, the reason."""

REFUSALS: dict[tuple[Feature, Feature], str] = {}


def first_conflict(features: Iterable[Feature]) -> str | None:
    present = set(features)
    for (first, second), reason in REFUSALS.items():
        if first in present and second in present:
            return f"{first} cannot be used with {second}: {reason}"
    return None


def refuse_conflicts(features: Iterable[Feature]) -> None:
    if message := first_conflict(features):
        raise InputError(message)


class Option:
    """A kind of response, selection or age count.

    `features` are those that this instance stands for. `refusals` are gathered from every subclass.
    """

    refusals: ClassVar[Refusals] = {}

    def __init_subclass__(cls) -> None:
        REFUSALS.update(cls.refusals)

    @property
    def features(self) -> tuple[Feature, ...]:
        return ()
