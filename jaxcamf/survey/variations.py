"""A sample under other assumptions: a higher limit, a limit on the other values, other errors, or fewer ages.

Each function raises `InputError` if it cannot make its change, with a reason that completes "not tried, because".
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Completeness, Selection, SelectionProduct, WindowEdge
from jaxcamf.survey.selection.base import Cell, Own, step_share
from jaxcamf.survey.trend import Trend
from jaxcamf.survey.window import BIN_WIDTH, NUDGE, Window

_NARROWEST_WINDOW = 0.1


@dataclass(frozen=True, eq=False)
class CutAboveLimit(Selection):
    """A sharp cut on measured values, `dex` above the least mass of another `selection` and above a `floor`."""

    selection: SelectionProduct
    floor: float
    dex: float

    def __str__(self) -> str:
        return f"a cut on measured values, {self.dex:g} dex above the limit"

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        limit = self.selection.least_mass(log_age, own)
        assert limit is not None
        return np.maximum(limit, self.floor) + self.dex

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return step_share(log_mass - self.least_mass(log_age, own), cell)

    def stored(self) -> dict[str, Any]:
        """It names the cut in a checkpoint. No result is stored with one."""
        return {"cut_above_limit": self.dex}


def completeness_of(sample: Sample) -> Completeness | None:
    """The sample's limit in a form that can act on either kind of values, if it has one."""
    limit = sample.survey.selection.limit
    return None if limit is None else limit.as_completeness()


def allows_for_true_limit(sample: Sample) -> bool:
    """To a cut on measured values, a limit on true ones is one more roll-off."""
    limit = completeness_of(sample)
    return sample.survey.may_roll_off and limit is not None and limit.on == "measured"


def _restricted(sample: Sample, kept: np.ndarray, selection: SelectionProduct, window: Window) -> Sample:
    """The clusters that are `kept`, in a survey with that selection and window."""
    if not np.any(kept & sample.inside):
        raise InputError("it would leave no cluster")
    # An estimated area keeps its terms, so that both fits have the same parameters.
    coverage = selection.coverage.with_terms(len(sample.area_fit.parameters) if sample.area_fit else None)
    survey = replace(sample.survey, selection=replace(selection, coverage=coverage), window=window)
    return replace(sample.subset(np.flatnonzero(kept)), survey=survey)


def with_limit_flipped(sample: Sample) -> Sample:
    """The sample with a limit on true values moved to measured ones, or the reverse."""
    if sample.survey.selection.limit is None:
        raise InputError("no mass limit is stated")
    limit = completeness_of(sample)
    if limit is None:
        raise InputError("this kind of limit can act on only one kind of values")
    if allows_for_true_limit(sample):
        raise InputError("the fit allows for a roll-off, which covers that")
    other = replace(limit, on="true" if limit.on == "measured" else "measured")
    kept = np.broadcast_to(other.kept(sample.log_age, sample.log_mass, own=sample.mass_limit), len(sample)) > 0
    return _restricted(sample, kept, sample.survey.selection.with_limit(other), sample.survey.window)


def _require_cuttable(sample: Sample, quantity: str) -> None:
    if sample.survey.lacks == quantity:
        raise InputError(f"the table gives no {quantity}")
    if sample.survey.selection.injections is not None:
        raise InputError(f"the injections do not say at what {quantity} a cluster is measured")


def _narrowed(sample: Sample, selection: SelectionProduct, passes: Any = True, **ranges: tuple[float, float]) -> Sample:
    """The clusters that lie within new `ranges` of the window, and that `passes` marks."""
    if any(high - low < _NARROWEST_WINDOW - NUDGE for low, high in ranges.values()):
        raise InputError("the window is too narrow")
    window = replace(sample.survey.window, **ranges)
    kept = sample.inside & window.contains(sample.log_age, sample.log_mass) & passes
    if kept.sum() == sample.inside.sum():
        raise InputError("it would drop no cluster")
    return _restricted(sample, kept, selection, window)


def with_limit_raised(sample: Sample, dex: float) -> Sample:
    """The clusters measured at least `dex` above both the limit, of whatever kind, and the window's least mass."""
    _require_cuttable(sample, "mass")
    selection = sample.survey.selection
    lightest, heaviest = sample.survey.window.mass
    own = None if sample.mass_limit is None else np.array([sample.mass_limit.min(), sample.mass_limit.max()])
    ages, _ = sample.survey.window.fine_edges()
    limits = selection.least_mass(ages[:, None], own)
    floors = np.array([lightest]) if limits is None else np.maximum(limits, lightest)
    raised = round(float(floors.min()) + dex, 6), heaviest
    if limits is None and sample.survey.may_roll_off:
        # The roll-off stays about the old edge, so that this is the same model of fewer clusters.
        selection = replace(selection, limits=(*selection.limits, WindowEdge(lightest)))
    if np.ptp(floors) < NUDGE:
        # The window's edge says all of a level limit, and needs no other compiled code.
        return _narrowed(sample, selection, mass=raised)
    limit = selection.acting_on("measured")
    if sample.mass_limit is not None and limit is not None and limit.own_limits and not limit.rolloff:
        # The clusters' own sharp limits can simply move, and then meet any rounding of the masses as they did.
        moved = replace(sample, mass_limit=sample.mass_limit + dex)
        passes = limit.kept(moved.log_age, moved.log_mass, own=moved.mass_limit) > 0
        return _narrowed(moved, selection, passes, mass=raised)
    cut = CutAboveLimit(selection, lightest, dex)
    passes = cut.measured_share(sample.log_age, sample.log_mass, own=sample.mass_limit) > 0
    return _narrowed(sample, replace(selection, limits=(*selection.limits, cut)), passes)


def without_ages(sample: Sample, youngest: float = 0.0, oldest: float = 0.0) -> Sample:
    """The sample less its `youngest` and its `oldest` so many dex. Empty ends of the window do not count."""
    _require_cuttable(sample, "age")
    low, high = sample.survey.window.age
    ages = sample.log_age[sample.inside]
    # Steps of whole bins keep the bins of age where they were.
    if youngest:
        low += BIN_WIDTH * math.floor((ages.min() - low) / BIN_WIDTH + NUDGE) + youngest
    if oldest:
        high -= BIN_WIDTH * math.floor((high - ages.max()) / BIN_WIDTH + NUDGE) + oldest
    return _narrowed(sample, sample.survey.selection, age=(round(low, 6), round(high, 6)))


def older_than(sample: Sample, log_age: float) -> Sample:
    """The sample from the first edge of its bins of age that is no younger than `log_age`."""
    _require_cuttable(sample, "age")
    low, high = sample.survey.window.age
    low += BIN_WIDTH * max(math.ceil((log_age - low) / BIN_WIDTH - NUDGE), 0)
    return _narrowed(sample, sample.survey.selection, age=(round(low, 6), high))


def _scaled_widths(widths: tuple[float, ...], trend: Trend | None, factor: float) -> tuple[Any, Trend | None]:
    """Beside a trend the `widths` are ratios to it, and it is the trend that is scaled."""
    if trend is None:
        return tuple(factor * width for width in widths), None
    by_age = replace(trend.by_age, log_factors=tuple(np.add(trend.by_age.log_factors, math.log(factor))))
    return widths, replace(trend, by_age=by_age, widest=factor * trend.widest)


def _scaled_model(errors: ErrorModel, of_age: float, of_mass: float) -> ErrorModel:
    age, age_trend = _scaled_widths(errors.age, errors.age_trend, of_age)
    mass, mass_trend = _scaled_widths(errors.mass, errors.mass_trend, of_mass)
    mass_slope = of_mass * errors.mass_slope
    return replace(errors, age=age, mass=mass, mass_slope=mass_slope, age_trend=age_trend, mass_trend=mass_trend)


def with_errors_scaled(sample: Sample, factor: float) -> Sample:
    """The sample with every error, and its model of the errors, `factor` times as wide in dex."""
    survey = sample.survey
    # The stand-in for a quantity that the table lacks stays as it is.
    of_age = 1.0 if survey.lacks == "age" else factor
    of_mass = 1.0 if survey.lacks == "mass" else factor
    age_error = of_age * sample.log_age_error
    mass_error = of_mass * sample.log_mass_error
    if np.array_equal(age_error, sample.log_age_error) and np.array_equal(mass_error, sample.log_mass_error):
        raise InputError("the ages and masses are taken as exact")

    draws = sample.samples
    if draws is not None:
        log_age = sample.log_age[draws.cluster]
        log_mass = sample.log_mass[draws.cluster]
        draws = draws._replace(
            log_age=log_age + of_age * (draws.log_age - log_age),
            log_mass=log_mass + of_mass * (draws.log_mass - log_mass),
        )
    errors = _scaled_model(survey.errors, of_age, of_mass)
    trended = survey.trended and _scaled_model(survey.trended, of_age, of_mass)
    survey = replace(survey, errors=errors, trended=trended)
    return replace(sample, log_age_error=age_error, log_mass_error=mass_error, samples=draws, survey=survey)


def with_trend_levelled(sample: Sample) -> Sample:
    """The sample with the trend of its errors held level where there are no clusters to show it."""
    trended = sample.survey.trended
    if trended is None:
        raise InputError("the errors have no trend")
    levelled = trended.levelled()
    if levelled == trended:
        raise InputError("the trend of the errors is level past the data already")
    return replace(sample, survey=replace(sample.survey, trended=levelled))
