"""How far a variation moves a quantity, and how much of that chance explains.

Under one right model, the estimate from a part of a sample is that from the whole plus independent noise. So the two
differ by √(σ₂² − σ₁²) by chance (Hausman 1978), which is far less than either's error suggests.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri

from jaxcamf.parameters.grouping import base_name
from jaxcamf.posterior.derived import RATES
from jaxcamf.studies.robustness.outcome import Estimate, Outcome, Relation

FALSE_ALARM = 0.05
"""For all the tests of one study together."""
_CLEAR_LEAD = 5.0
"""In ln L: 10 in Akaike's criterion, beyond which a model has next to no support."""
_FLOOR = 0.3
"""In deviations. A difference of two variances can vanish, since each changes with the estimate."""
_MEDIAN_ERROR = math.sqrt(math.pi / 2)
"""The Monte Carlo error of a Gaussian's median, in deviations, from one effective draw."""
_VARIANCE_ERROR = 1.92
"""The same of its variance, as a share, when that is taken from the 68% interval."""


class Shift(NamedTuple):
    """One test: a quantity moves by so many `sigmas` of chance, where `allowed` are.

    `foreseen` says that this quantity, and this direction, are those that the variation is made to catch.
    """

    variation: str
    quantity: str
    sigmas: float
    allowed: float
    foreseen: bool

    @property
    def contradicts(self) -> bool:
        return abs(self.sigmas) > self.allowed


class Systematic(NamedTuple):
    """A systematic error, and the variation that sets it; None if chance explains every shift."""

    error: float
    variation: str | None


def _deviations(original: Estimate, varied: Estimate) -> tuple[float, float]:
    """Of a skewed posterior, it is the side on which the original's median lies that the varied one must reach."""
    upwards = original.median > varied.median
    return original.reach(upwards), varied.reach(upwards)


def _monte_carlo_error(original: Estimate, varied: Estimate) -> float:
    return _MEDIAN_ERROR * math.sqrt(sum(x.deviation**2 / x.ess for x in (original, varied)))


def sigmas(original: Estimate, part: Estimate) -> float:
    """The shift of the median between a sample and a `part` of it, over what chance allows."""
    before, after = _deviations(original, part)
    if original.bounded and part.bounded:
        # Each variance is known only as well as its draws allow, and their difference must not come out too small.
        noise = _VARIANCE_ERROR * math.sqrt(before**4 / original.ess + after**4 / part.ess)
        floor = (_FLOOR * max(before, after)) ** 2
        chance = math.sqrt(abs(after**2 - before**2) + noise + floor)
    else:
        # A median that rests on the prior's end is nothing like Gaussian, so the two count as independent.
        chance = math.hypot(original.reach(part.median > original.median), after)
    chance = math.hypot(chance, _monte_carlo_error(original, part))
    return (part.median - original.median) / chance if chance else 0.0


def _sigmas_of(name: str, whole: Estimate, part: Estimate) -> float:
    if base_name(name) in RATES:
        # It is a rate's logarithm that is nearly Gaussian.
        return sigmas(whole.logarithm(), part.logarithm())
    return sigmas(whole, part)


def _threshold(chance: float, tails: int) -> float:
    """The sigmas beyond which so many tails of a Gaussian together hold that `chance` (Bonferroni)."""
    return float(-ndtri(chance / max(tails, 1)))


def nested_tests(original: Outcome, variations: Sequence[Outcome]) -> list[Shift]:
    """Every quantity of every converged variation that only drops clusters.

    Half of `FALSE_ALARM` is spent on the few falls that are foreseen, and the rest on all shifts either way. Spread
    evenly, the many other tests would blunt the one that matters most: of a slope that steepens above the limit.
    """
    nested = [x for x in variations if x.relation is Relation.FEWER_CLUSTERS and x.converged]
    pairs = [(variation, name) for variation in nested for name in variation.quantities]
    watched = sum(base_name(name) in variation.watched for variation, name in pairs)
    chance = FALSE_ALARM / 2 if watched else FALSE_ALARM
    usual = _threshold(chance, 2 * len(pairs))
    keen = _threshold(chance, watched)
    tests = []
    for variation, name in pairs:
        shift = _sigmas_of(name, original.quantities[name], variation.quantities[name])
        foreseen = shift < 0 and base_name(name) in variation.watched
        tests.append(Shift(variation.name, name, shift, keen if foreseen else usual, foreseen))
    return tests


def lead(first: Outcome, second: Outcome) -> float:
    """How much better the `first` fits than the `second`, in ln L, if that is clear; and otherwise 0."""
    if first.merit is None or second.merit is None or not (first.converged and second.converged):
        return 0.0
    gap = first.merit.value - second.merit.value
    return gap if gap > _CLEAR_LEAD + 2 * math.hypot(first.merit.error, second.merit.error) else 0.0


def unexplained(original: Estimate, varied: Estimate, relation: Relation) -> float:
    """The shift of the median, less in quadrature what chance and the Monte Carlo error explain."""
    explained = _monte_carlo_error(original, varied) ** 2
    if relation is not Relation.OTHER_ASSUMPTION:
        before, after = _deviations(original, varied)
        explained += max(after**2 - before**2, 0)
    return math.sqrt(max((varied.median - original.median) ** 2 - explained, 0))


def systematic(original: Outcome, variations: Sequence[Outcome], quantity: str) -> Systematic:
    """The largest `unexplained` shift of a quantity. It is NaN if no converged variation has that quantity."""
    shifts = {
        variation.name: unexplained(original.quantities[quantity], variation.quantities[quantity], variation.relation)
        for variation in variations
        if variation.converged and quantity in variation.quantities
    }
    if not shifts:
        return Systematic(math.nan, None)
    largest = max(shifts, key=lambda name: shifts[name])
    return Systematic(shifts[largest], largest if shifts[largest] else None)
