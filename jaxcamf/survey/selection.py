"""S_eff(τ, μ): the area in which a cluster with those values would have been found."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.parameters import Parameter, Params, Role
from jaxcamf.survey.monte_carlo import Injections

Cell = float | np.ndarray
Bounds = tuple[tuple[float, float], tuple[float, float]]

GAIA_LEAST_MASS = 40.0
SELECTION_ON = ("measured", "true")
TRUE_TABLE_BOUNDS: Bounds = ((4.0, 10.6), (-2.0, 9.5))
NARROWEST_FITTED_WIDTH = 0.03
"""In dex. The integral over a fitted selection has points close enough for a roll-off this sharp."""


@dataclass(frozen=True)
class Completeness:
    """The share of clusters found, about the limit μ = `mass_limit` + `fade_slope` × max(0, τ − `fade_age`).

    With `rolloff` = 0 the limit is sharp. Otherwise the share is 1/(1 + exp(−(μ − limit)/`rolloff`)).

    Args:
        mass_limit: in log10 M☉; or the name of a column that holds each cluster's own.
        fade_slope: in dex of mass for each dex of age.
        fade_age: in log10 years.
        rolloff: in dex.
        fit: the names of those of the four that become parameters of the fit.
        on: `"measured"` if the limit cut the catalogued values; `"true"` if it is the clusters' true ages and
            masses that decided whether they were found.
        keep_above: leave out the clusters whose share, at their measured values, is lower than this.
    """

    mass_limit: float | str
    fade_slope: float = 0.0
    fade_age: float = 7.0
    rolloff: float = 0.0
    fit: tuple[str, ...] = ()
    on: str = "measured"
    keep_above: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fit", (self.fit,) if isinstance(self.fit, str) else tuple(self.fit))
        require_choice("--selection-on", self.on, SELECTION_ON)
        if not (isinstance(self.mass_limit, str) or -2 <= self.mass_limit <= 9):
            raise InputError(f"mass_limit is log10 of solar masses, so {self.mass_limit} cannot be meant")
        if not (self.rolloff >= 0 and self.fade_slope >= 0 and 4 <= self.fade_age <= 11):
            raise InputError("completeness needs rolloff >= 0, fade_slope >= 0 and fade_age in log10 years")
        if not 0 <= self.keep_above < 1:
            raise InputError(f"keep_above is a share of the clusters, from 0 to below 1, not {self.keep_above}")
        for name in self.fit:
            require_choice("completeness parameter", name, ("mass_limit", "fade_slope", "fade_age", "rolloff"))
        if self.fit and self.rolloff < NARROWEST_FITTED_WIDTH:
            raise InputError(
                "a sharp limit cannot be fitted: its likelihood is a cliff at the faintest cluster. "
                f"Set rolloff to at least {NARROWEST_FITTED_WIDTH}"
            )

    @property
    def own_limits(self) -> bool:
        return isinstance(self.mass_limit, str)

    @property
    def cuts(self) -> bool:
        """Whether there is a measured mass below which no cluster enters the sample."""
        return bool(self.keep_above) or (self.on == "measured" and not self.rolloff)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        narrowest, limit = NARROWEST_FITTED_WIDTH, 0.0 if self.own_limits else float(self.mass_limit)
        declared = (
            Parameter(
                "mass_limit", limit - 1, limit + 1, label=r"\mu_\mathrm{lim}", description="mass at 50% completeness"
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
        parts += [f"rising by {self.fade_slope:g} per dex from log age {self.fade_age:g}"] * bool(self.fade_slope)
        parts += [f"with a roll-off of {self.rolloff:g} dex"] * bool(self.rolloff)
        parts += [f"keeping clusters above {self.keep_above:.0%} completeness"] * bool(self.keep_above)
        return ", ".join(parts + [f"fitting {' and '.join(self.fit)}"] * bool(self.fit))

    def limit(self, log_age: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """`own` stands in for a `mass_limit` that is a column, here and below."""
        base = float(self.mass_limit) if own is None else own
        return base + self.fade_slope * np.maximum(0, log_age - self.fade_age)

    def cut(self, log_age: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """The least measured mass that is kept, for a limit that `cuts`."""
        log_odds = math.log(self.keep_above / (1 - self.keep_above)) if self.keep_above else 0.0
        return self.limit(log_age, own) + self.rolloff * log_odds

    def kept(
        self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: np.ndarray | None = None
    ) -> np.ndarray:
        return _step(log_mass - self.cut(log_age, own), cell) if self.cuts else np.ones(())

    def fraction(
        self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: np.ndarray | None = None
    ) -> np.ndarray:
        """The share at the stated values. A sharp limit is averaged over a `cell` of that width in μ."""
        above = log_mass - self.limit(log_age, own)
        return np.exp(-np.logaddexp(0, -above / self.rolloff)) if self.rolloff else _step(above, cell)

    def log_fraction(self, p: Params, log_age: Any, log_mass: Any) -> Any:
        """ln of the share under a roll-off, in JAX, with the fitted fields taken from `p`."""
        from jax import nn

        fields = vars(self) | {name: p[name] for name in self.fit}
        limit = fields["mass_limit"] + fields["fade_slope"] * nn.relu(log_age - fields["fade_age"])
        return nn.log_sigmoid((log_mass - limit) / fields["rolloff"])

    def at(self, p: Params) -> "Completeness":
        """With the fitted fields fixed at their values in `p`."""
        values: dict[str, Any] = {name: float(p[name]) for name in self.fit}
        return replace(self, fit=(), **values)


def _step(above: np.ndarray, cell: Cell) -> np.ndarray:
    return np.clip(above / cell + 0.5, 0, 1) if np.any(cell) else (above >= -1e-9).astype(float)


def look_up(table: np.ndarray, bounds: Bounds, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """The entries of a table of equal cells, which is taken as level beyond its `bounds`."""
    index = tuple(
        np.clip(((values - low) / (high - low) * n).astype(int), 0, n - 1)
        for values, (low, high), n in zip((log_age, log_mass), bounds, table.shape, strict=True)
    )
    return table[index]


def _interpolated(table: np.ndarray, bounds: Bounds, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """Linearly. Taking the nearest cell would shift a limit wherever the points asked for are as even as the cells."""
    corners = []
    for values, (low, high), n in zip((log_age, log_mass), bounds, table.shape, strict=True):
        place = np.clip((np.asarray(values) - low) / (high - low) * n - 0.5, 0, n - 1 - 1e-9)
        below = place.astype(int)
        corners.append([(below, 1 + below - place), (below + 1, place - below)])
    return np.asarray(sum(table[i, j] * in_age * in_mass for i, in_age in corners[0] for j, in_mass in corners[1]))


@dataclass(frozen=True, eq=False)
class Selection:
    """An area, times a completeness.

    The area is `constant`, the `gaia` formula, `estimated` from the areas of the catalogued clusters, or a
    `table` over the window. A user's function is kept as a table so that a stored result needs no code; a
    function of true values is the `true_table`, over `TRUE_TABLE_BOUNDS`.

    With `injections` the fit uses those alone. The `table` is then the selection on measured values that
    reproduces them, which serves simulation and figures.

    `edge_limit` is a sharp, level limit, which the window's lower edge expresses. `area_terms` overrides how many
    terms an estimated area has.
    """

    kind: Literal["constant", "gaia", "estimated", "table"]
    area: float = 1.0
    table: np.ndarray | None = None
    completeness: Completeness | None = None
    true_table: np.ndarray | None = None
    injections: Injections | None = None
    edge_limit: float | None = None
    area_terms: int | None = None

    def acting_on(self, values: str) -> Completeness | None:
        limit = self.completeness
        return limit if limit is not None and limit.on == values else None

    @property
    def fixed_on_truth(self) -> bool:
        """Whether a part of the selection acts on true values, and has nothing to fit."""
        limit = self.acting_on("true")
        return self.true_table is not None or (limit is not None and not limit.fit)

    def true_share(
        self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: np.ndarray | None = None
    ) -> np.ndarray:
        """The part of the selection that acts on true values, at the nominal values of any fitted field."""
        if self.true_table is not None:
            return _interpolated(self.true_table, TRUE_TABLE_BOUNDS, log_age, log_mass)
        limit = self.acting_on("true")
        return np.ones(()) if limit is None else limit.fraction(log_age, log_mass, cell, own)

    def measured_share(
        self,
        log_age: np.ndarray,
        log_mass: np.ndarray,
        cell: Cell = 0.0,
        own: np.ndarray | None = None,
        fitted: bool = True,
    ) -> np.ndarray:
        """The part that acts on measured values. Unless `fitted`, a roll-off that is being fitted is left out."""
        limit = self.completeness
        if limit is None:
            return np.ones(())
        share = limit.kept(log_age, log_mass, cell, own)
        if limit.on == "measured" and limit.rolloff and (fitted or not limit.fit):
            share = share * limit.fraction(log_age, log_mass, cell, own)
        return share


def gaia_reach(log_mass: np.ndarray) -> np.ndarray:
    """The distance in kpc to which Hunt & Reffert (2024) are complete."""
    return np.clip(0.6331 * np.log(10) * log_mass - 1.5826, 0, 2.7929)
