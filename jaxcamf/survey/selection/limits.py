"""Limits in mass, which may rise with age, roll off, differ between clusters, and be fitted."""

import math
from abc import abstractmethod
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from jaxcamf.errors import InputError, require_choice
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import make_plain
from jaxcamf.parameters.parameter import Parameter, Params, Role
from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.rounding import Rounding
from jaxcamf.survey.selection.base import Cell, Factor, Fittable, Own, Selection, step_share
from jaxcamf.survey.window import Window

SELECTION_ON = ("measured", "true")
NARROWEST_FITTED_WIDTH = 0.03
"""In dex. The integral over a fitted selection has points close enough for a roll-off this sharp."""
_FIELDS = ("mass_limit", "fade_slope", "fade_age", "rolloff")
_NEEDS_A_GRID_EACH = "every cluster would need a model of its own at each step"


class Limit(Selection):
    """A selection that has a least mass at each age."""

    @abstractmethod
    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray: ...

    @property
    def own_limits(self) -> bool:
        """Whether it differs between clusters, as `Sample.mass_limit` says."""
        return False

    def acting_limits(self, own: np.ndarray, window: Window, rounding: Rounding | None) -> np.ndarray:
        """Each cluster's `own` limit, moved to where it takes effect, so that V is a smooth function of it."""
        return own

    def most_true_share(self, youngest: np.ndarray, heaviest: np.ndarray, own: Own = None) -> Any:
        """A bound on `true_share` over all that is older and lighter. The simulator thins its births by it."""
        return np.ones(())

    def as_completeness(self) -> "Completeness | None":
        """The same limit in a form that can act on either kind of values, if it has one."""
        return None


class _Rolloff(Factor):
    """`stated` holds those fields of a completeness that are not fitted."""

    log_age: np.ndarray
    log_mass: np.ndarray
    stated: dict[str, np.ndarray]

    def __call__(self, p: Params, xp: Any) -> Any:
        from jax import nn

        values = {**p, **self.stated}
        faded = values["fade_slope"] * xp.maximum(0, self.log_age - values["fade_age"])
        # A padded entry has a roll-off of 0, and must stay finite.
        width = xp.maximum(values["rolloff"], NARROWEST_FITTED_WIDTH / 2)
        log_odds = (self.log_mass - values["mass_limit"] - faded) / width
        return expit(log_odds) if xp is np else nn.sigmoid(log_odds)


@explains_keywords
@dataclass(frozen=True)
class Completeness(Limit, Fittable):
    """The share of clusters found, about the limit μ = `mass_limit` + `fade_slope` × max(0, τ − `fade_age`).

    With `rolloff` = 0 the limit is sharp. Otherwise the share is 1/(1 + exp(−(μ − limit)/`rolloff`)).

    Args:
        mass_limit: in log10 M☉; or the name of a column that holds each cluster's own.
        fade_slope: in dex of mass for each dex of age.
        fade_age: in log10 years.
        rolloff: in dex. Left out, the limit cuts sharply, and a fit allows that clusters are missing just above it.
        fit: the names of those of the four that become parameters of the fit.
        on: `"measured"` if the limit cut the catalogued values; `"true"` if it is the clusters' true ages and
            masses that decided whether they were found.
        keep_above: leave out the clusters whose share, at their measured values, is lower than this.

    Examples:
        >>> import jaxcamf
        >>> fading = jaxcamf.Completeness(mass_limit=3, fade_slope=0.5, rolloff=0.1)
        >>> float(fading.limit(9.0))
        4.0
        >>> float(fading.fraction(9.0, 4.0))
        0.5
    """

    refusals: ClassVar[Refusals] = {
        (Feature.FITTED_LIMIT, Feature.OWN_LIMITS): "the limits are known",
        (Feature.FITTED_COMPLETENESS, Feature.OWN_TRUE_LIMITS): _NEEDS_A_GRID_EACH,
        (Feature.ESTIMATED_AREA, Feature.OWN_TRUE_LIMITS): _NEEDS_A_GRID_EACH,
        (Feature.SCORE, Feature.COMPLETENESS): "weights of 1/area cannot make up for it. Use --likelihood poisson",
    }

    mass_limit: float | str
    fade_slope: float = 0.0
    fade_age: float = 7.0
    rolloff: float | None = None
    fit: tuple[str, ...] = ()
    on: str = "measured"
    keep_above: float = 0.0

    def __post_init__(self) -> None:
        make_plain(self)
        object.__setattr__(self, "fit", (self.fit,) if isinstance(self.fit, str) else tuple(self.fit))
        require_choice("--selection-on", self.on, SELECTION_ON)
        if not (isinstance(self.mass_limit, str) or -2 <= self.mass_limit <= 9):
            raise InputError(f"--mass-limit is log10 of solar masses, so {self.mass_limit} cannot be meant")
        if not (self.width >= 0 and self.fade_slope >= 0 and 4 <= self.fade_age <= 11):
            raise InputError("completeness needs rolloff >= 0, fade_slope >= 0 and fade_age in log10 years")
        if not 0 <= self.keep_above < 1:
            raise InputError(f"keep_above is a share of the clusters, from 0 to below 1, not {self.keep_above}")
        for name in self.fit:
            require_choice("completeness parameter", name, ("mass_limit", "fade_slope", "fade_age", "rolloff"))
        if self.fit and self.width < NARROWEST_FITTED_WIDTH:
            raise InputError(
                "a sharp limit cannot be fitted: its likelihood is a cliff at the faintest cluster. "
                f"Set rolloff to at least {NARROWEST_FITTED_WIDTH}"
            )

    @property
    def own_limits(self) -> bool:
        return isinstance(self.mass_limit, str)

    @property
    def width(self) -> float:
        """That of the stated roll-off, in dex."""
        return self.rolloff or 0.0

    @property
    def cuts(self) -> bool:
        """Whether there is a measured mass below which no cluster enters the sample."""
        return bool(self.keep_above) or (self.on == "measured" and not self.rolloff)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        narrowest = NARROWEST_FITTED_WIDTH
        limit = 0.0 if self.own_limits else float(self.mass_limit)
        declared = (
            Parameter(
                "mass_limit",
                limit - 1,
                limit + 1,
                label=r"\mu_\mathrm{lim}",
                unit="log Msun",
                description="mass at 50% completeness",
            ),
            Parameter(
                "fade_slope",
                0,
                max(2, 2 * self.fade_slope),
                label=r"b_\mathrm{fade}",
                description="rise of the limit with age",
            ),
            Parameter(
                "fade_age",
                self.fade_age - 1,
                self.fade_age + 1,
                label=r"\tau_\mathrm{fade}",
                unit="log yr",
                description="age from which it rises",
            ),
            Parameter(
                "rolloff",
                narrowest,
                0.6,
                label="w",
                unit="dex",
                limits=(narrowest, np.inf),
                description="width of the limit",
            ),
        )
        return tuple(replace(parameter, role=Role.SELECTION) for parameter in declared if parameter.name in self.fit)

    def __str__(self) -> str:
        where = f"each cluster's {self.mass_limit!r}" if self.own_limits else f"log mass {self.mass_limit:g}"
        parts = [f"a limit on {self.on} values at {where}"]
        if self.fade_slope:
            parts.append(f"rising by {self.fade_slope:g} per dex from log age {self.fade_age:g}")
        if self.rolloff:
            parts.append(f"with a roll-off of {self.rolloff:g} dex")
        if self.keep_above:
            parts.append(f"keeping clusters above {self.keep_above:.0%} completeness")
        if self.fit:
            parts.append(f"fitting {' and '.join(self.fit)}")
        return ", ".join(parts)

    def limit(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        """The log10 M☉ at which half are found, at `log_age` in log10 years.

        `own` stands in for a `mass_limit` that is a column, here and below.
        """
        base = float(self.mass_limit) if own is None or not self.own_limits else own
        return base + self.fade_slope * np.maximum(0, log_age - self.fade_age)

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        return self.limit(log_age, own)

    def cut(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        """The least measured mass that is kept, for a limit that `cuts`."""
        log_odds = math.log(self.keep_above / (1 - self.keep_above)) if self.keep_above else 0.0
        return self.limit(log_age, own) + self.width * log_odds

    def kept(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> np.ndarray:
        """1 above the `cut`, and 0 below it."""
        return step_share(log_mass - self.cut(log_age, own), cell) if self.cuts else np.ones(())

    def fraction(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> np.ndarray:
        """The share of clusters that are found, at the stated values.

        Args:
            log_age: in log10 years.
            log_mass: in log10 M☉. It broadcasts against the ages.
            cell: the width in dex of mass over which a sharp limit is averaged.
            own: a cluster's own limit in log10 M☉, if `mass_limit` is a column.

        Returns:
            Values from 0 to 1.
        """
        above = log_mass - self.limit(log_age, own)
        return expit(above / self.rolloff) if self.rolloff else step_share(above, cell)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        share = self.kept(log_age, log_mass, cell, own)
        if self.on == "measured" and self.rolloff and not self.fit:
            return share * self.fraction(log_age, log_mass, cell, own)
        return share

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return self.fraction(log_age, log_mass, cell, own) if self.acts_on_true else np.ones(())

    def most_true_share(self, youngest: np.ndarray, heaviest: np.ndarray, own: Own = None) -> Any:
        return self.true_share(youngest, heaviest, own=own)

    @property
    def acts_on_true(self) -> bool:
        return self.on == "true" and not self.fit

    @property
    def fades(self) -> bool:
        return self.fade_slope > 0 or "fade_slope" in self.fit

    @property
    def nominal(self) -> dict[str, float]:
        return {parameter.name: getattr(self, parameter.name) for parameter in self.parameters}

    def factors(self, on: str, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        if self.on != on or not self.fit:
            return ()
        fields = vars(self) | ({"mass_limit": own} if self.own_limits else {})
        stated = {name: np.asarray(fields[name], float) for name in _FIELDS if name not in self.fit}
        return (_Rolloff(log_age, log_mass, stated),)

    def at(self, p: Params) -> "Completeness":
        """With the fitted fields fixed at their values in `p`, or as they are stated if it lacks them."""
        values: dict[str, Any] = {name: float(p[name]) for name in self.fit if name in p}
        return replace(self, fit=(), **values)

    @property
    def node_spacing(self) -> float:
        if self.on != "true" or not self.fit:
            return math.inf
        return 0.05 if "rolloff" in self.fit else max(0.7 * self.width, 0.04)

    def acting_limits(self, own: np.ndarray, window: Window, rounding: Rounding | None) -> np.ndarray:
        if not self.cuts or self.fades:
            return own
        cut = self.cut(np.zeros(1), own)
        acting = cut if self.rolloff or self.on == "true" else np.maximum(cut, window.mass[0])
        if rounding is not None:
            acting = rounding.first_edge(acting)
        return own + acting - cut

    def as_completeness(self) -> "Completeness":
        return self

    @property
    def features(self) -> tuple[Feature, ...]:
        applies = {
            Feature.COMPLETENESS: True,
            Feature.ON_TRUE_VALUES: self.on == "true",
            Feature.BY_TRUE_AGE: self.on == "true" and self.fades,
            Feature.OWN_LIMITS: self.own_limits,
            Feature.OWN_TRUE_LIMITS: self.own_limits and self.on == "true",
            Feature.FITTED_COMPLETENESS: bool(self.fit),
            Feature.FITTED_LIMIT: "mass_limit" in self.fit,
        }
        return tuple(feature for feature in applies if applies[feature])

    def stored(self) -> dict[str, Any]:
        return {"completeness": asdict(self)}

    def simplified(self) -> Limit:
        """A level, sharp limit on measured values is wholly expressed by the window's lower edge."""
        if self.rolloff or self.fade_slope or self.own_limits or self.on == "true":
            return self
        return WindowEdge(float(self.mass_limit))


@dataclass(frozen=True)
class WindowEdge(Limit):
    """The record that the window's least mass is a limit. It keeps all that lies in the window."""

    mass_limit: float

    def __str__(self) -> str:
        return str(self.as_completeness())

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray:
        return np.full(np.shape(log_age), self.mass_limit)

    def as_completeness(self) -> Completeness:
        return Completeness(self.mass_limit, rolloff=0.0)

    @property
    def features(self) -> tuple[Feature, ...]:
        return ()

    def stored(self) -> dict[str, Any]:
        return {"edge_limit": self.mass_limit}
