"""How a component or a selection declares its parameters, their priors and their joint constraints."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from jaxcamf.errors import InputError, require_choice
from jaxcamf.parameters.distribution import Distribution

Params = Mapping[str, Any]
"""Parameter values by name: floats or JAX scalars."""


@dataclass(frozen=True)
class Uniform:
    """A flat prior.

    Args:
        low: the lower bound, in the parameter's unit.
        high: the upper bound.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low < self.high):
            raise InputError(f"a prior needs finite bounds with low < high, not {self.low} and {self.high}")


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior, cut to a range.

    Args:
        mean: of the Gaussian before it is cut, in the parameter's unit.
        sd: its standard deviation.
        low: the lower bound; by default, the parameter's own.
        high: the upper bound; likewise.
    """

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
    ALLOWANCE = "allowance"
    """Of a fault that the catalogue may not have. Most of its prior changes nothing, so its bounds mean nothing."""
    KNOT = "knot"
    """One of many that together trace a free curve, which says more than any one of them does."""


HyperKind = Literal["mean", "scatter", "slope"]


class Hyper(NamedTuple):
    """Marks a hyperparameter: the mean, the scatter or the trend's slope `of` a parameter's values in the groups."""

    of: str
    kind: HyperKind

    @property
    def name(self) -> str:
        """What the hyperparameter is called."""
        return f"{self.of}_{self.kind}"


@dataclass(frozen=True)
class Parameter:
    """A named number with its default prior: flat from `low` to `high`, times a Gaussian if `sd` is set.

    Args:
        name: its key in the mapping that a component's methods receive.
        low: the prior's lower bound, in `unit`, as are the next three.
        high: the prior's upper bound.
        mean: of the Gaussian.
        sd: the Gaussian's standard deviation.
        label: its symbol in LaTeX, without dollar signs.
        unit: as tables show it, such as `"log yr"`.
        limits: the range in which the formulas hold. No prior or fixed value may leave it.
        description: a few words on what it is.
        role: `"physical"`, `"selection"`, `"scatter"` (a spread that may be nil), `"nuisance"` (never quoted),
            `"allowance"` (for a fault that may be absent) or `"knot"` (one of many that trace a curve).
        for_survey: if the default prior depends on the survey, a function that takes this parameter and the
            preset's name (`"mwsc"`, `"gaia"` or None), and returns the parameter to use.
        hyper: set by a fit to groups on the means, scatters and slopes that it adds.
        distribution: set by a prior from NumPyro, in place of the Gaussian.

    Examples:
        >>> Parameter("log_t_tide", 8, 11, unit="log yr", role="physical").high
        11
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
    role: Role | str = Role.PHYSICAL
    for_survey: "Callable[[Parameter, str | None], Parameter] | None" = None
    hyper: Hyper | None = None
    distribution: Distribution | None = None

    def __post_init__(self) -> None:
        require_choice(f"role of {self.name}", self.role, [role.value for role in Role])
        object.__setattr__(self, "role", Role(self.role))

    @property
    def width(self) -> float:
        """The Gaussian's `sd`, or half of the 68% interval of a `distribution`."""
        return self.sd if self.distribution is None else self.distribution.half_interval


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
