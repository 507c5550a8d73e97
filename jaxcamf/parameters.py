"""How a component or a selection declares its parameters, their priors and their joint constraints."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from jaxcamf.errors import InputError

Params = Mapping[str, Any]
"""Parameter values by name: floats or JAX scalars."""


@dataclass(frozen=True)
class Uniform:
    """A flat prior between `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low < self.high):
            raise InputError(f"a prior needs finite bounds with low < high, not {self.low} and {self.high}")


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior cut to `low` and `high`. A bound left out is the parameter's default one."""

    mean: float
    sd: float
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.mean) and 0 < self.sd < math.inf):
            raise InputError(f"a Gaussian prior needs a finite mean and sd > 0, not {self.mean}, {self.sd}")


class Role(StrEnum):
    """What a parameter is for, which decides how it is checked, grouped and shown."""

    PHYSICAL = "physical"
    """Of the clusters themselves."""
    SELECTION = "selection"
    """Of the survey, such as a fitted limit."""
    SCATTER = "scatter"
    """A spread that may be nil, so that draws at its lower bound are no cause for a warning."""
    NUISANCE = "nuisance"
    """Carries an uncertainty into the fit. It is never quoted, and each group has its own."""


@dataclass(frozen=True)
class Parameter:
    """A named number with its default prior: flat from `low` to `high`, times a Gaussian if `sd` is set.

    `limits` is the range in which the formulas hold; no prior or fixed value may leave it.
    `label` is its symbol in LaTeX, without dollar signs, and `description` a few words on what it is.
    """

    name: str
    low: float
    high: float
    mean: float = 0.0
    sd: float = math.inf
    label: str = ""
    unit: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    description: str = ""
    role: Role = Role.PHYSICAL


@dataclass(frozen=True)
class LinearConstraint:
    """Σ coefficient × parameter > minimum."""

    text: str
    terms: tuple[tuple[str, float], ...]
    minimum: float

    def holds(self, p: Params) -> Any:
        return sum(coefficient * p[name] for name, coefficient in self.terms) > self.minimum


@dataclass(frozen=True)
class IntervalConstraint:
    """Parameter `name` lies in an interval that is a function of parameters declared before it."""

    text: str
    name: str
    interval: Callable[[Params], tuple[Any, Any]]

    def holds(self, p: Params) -> Any:
        low, high = self.interval(p)
        return (low < p[self.name]) & (p[self.name] < high)


Constraint = LinearConstraint | IntervalConstraint
