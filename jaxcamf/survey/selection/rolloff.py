"""The doubt that every stated limit is under: clusters may be missing just above it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Parameter, Params, Role
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.selection.base import Cell, Factor, Fittable, Own
from jaxcamf.survey.selection.limits import NARROWEST_FITTED_WIDTH

AS_STATED_BELOW = -0.4
"""A midpoint below this changes nothing. That is half of its prior."""
MIDPOINT = Parameter(
    "rolloff_midpoint",
    -1.2,
    0.4,
    label=r"\Delta\mu_{50}",
    unit="dex",
    description="half-complete mass, above the stated limit",
    role=Role.ALLOWANCE,
)
LOG_WIDTH = Parameter(
    "log_rolloff_width",
    math.log10(NARROWEST_FITTED_WIDTH),
    math.log10(0.3),
    label=r"\log w",
    unit="log dex",
    limits=(math.log10(NARROWEST_FITTED_WIDTH), 1.0),
    description="width of that roll-off",
    role=Role.ALLOWANCE,
)
AS_STATED = {MIDPOINT.name: MIDPOINT.low, LOG_WIDTH.name: -1.0}
_ONSET = 0.1
"""In dex of the midpoint. The roll-off sets in over this much, so that ln L has no step for a gradient to miss."""


def has_no_rolloff(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each of some points, whether every group's limit is as stated. The `values` go by each group's names."""
    midpoints = [x for name, x in values.items() if base_name(name) == MIDPOINT.name]
    return np.all(np.array(midpoints) <= AS_STATED_BELOW, axis=0)


def _share(above: Any, midpoint: Any, log_width: Any, xp: Any) -> Any:
    """Of the clusters that are so many dex `above` the limit."""
    from jax import nn

    onset = xp.clip((midpoint - AS_STATED_BELOW) / _ONSET, 0, 1)
    strength = onset**2 * (3 - 2 * onset)
    log_odds = (above - midpoint) * 10**-log_width
    return (1 - strength) + strength * (expit(log_odds) if xp is np else nn.sigmoid(log_odds))


class _Share(Factor):
    above: np.ndarray

    def __call__(self, p: Params, xp: Any) -> Any:
        return _share(self.above, p[MIDPOINT.name], p[LOG_WIDTH.name], xp)


@dataclass(frozen=True)
class PossibleRolloff(Fittable):
    """A logistic in measured mass about a limit, which itself cuts as it did.

    Args:
        log_ages: those at which the limits are given, in log10 years. They are level beyond them.
        shared: the limit of all clusters at each, in log10 M☉, if they have one.
        above_own: if the clusters have limits of their own, how far the limit at each age lies above that.
        fixed: for a simulation, the midpoint and the log of the width. Otherwise they are fitted.
    """

    log_ages: tuple[float, ...]
    shared: tuple[float, ...]
    above_own: tuple[float, ...]
    fixed: tuple[float, ...] = ()

    def __str__(self) -> str:
        return "a possible roll-off at that limit"

    def _above(self, log_age: np.ndarray, log_mass: np.ndarray, own: Own) -> np.ndarray:
        """In dex, above the higher of the two limits."""
        # Level limits give no axis of ages, which spares much work.
        place = log_age if len(self.log_ages) > 1 else self.log_ages[0]
        limit: Any = np.interp(place, self.log_ages, self.shared) if self.shared else -np.inf
        if self.above_own:
            assert own is not None
            limit = np.maximum(limit, own + np.interp(place, self.log_ages, self.above_own))
        return log_mass - limit

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return () if self.fixed else (MIDPOINT, LOG_WIDTH)

    @property
    def nominal(self) -> dict[str, float]:
        return {} if self.fixed else dict(AS_STATED)

    def factors(self, on: str, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        if on != "measured" or self.fixed:
            return ()
        return (_Share(self._above(log_age, log_mass, own)),)

    def at(self, p: Params) -> "PossibleRolloff":
        values = tuple(float(p.get(name, stated)) for name, stated in AS_STATED.items())
        return replace(self, fixed=self.fixed or values)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        if not self.fixed or self.fixed[0] <= AS_STATED_BELOW:
            return np.ones(())
        midpoint, log_width = self.fixed
        return _share(self._above(log_age, log_mass, own), midpoint, log_width, np)

    @property
    def features(self) -> tuple[Feature, ...]:
        return ()
