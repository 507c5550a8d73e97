"""S_eff(τ, μ): the area in which a cluster with those measured values would have been found."""

from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.errors import InputError, require_choice
from jaxcamf.parameters import Parameter, Params

GAIA_LEAST_MASS = 40.0
NARROWEST_FITTED_WIDTH = 0.03
"""In dex. The integral over a fitted selection has points close enough for a roll-off this sharp."""


@dataclass(frozen=True)
class Completeness:
    """The share of clusters found, about the limit μ = `mass_limit` + `fade_slope` × max(0, τ − `fade_age`).

    With `rolloff` = 0 the limit is sharp. Otherwise the share is 1/(1 + exp(−(μ − limit)/`rolloff`)).
    All are in log10 of solar masses and years. The fields named in `fit` become parameters of the fit.
    """

    mass_limit: float
    fade_slope: float = 0.0
    fade_age: float = 7.0
    rolloff: float = 0.0
    fit: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "fit", (self.fit,) if isinstance(self.fit, str) else tuple(self.fit))
        if not -2 <= self.mass_limit <= 9:
            raise InputError(f"mass_limit is log10 of solar masses, so {self.mass_limit} cannot be meant")
        if not (self.rolloff >= 0 and self.fade_slope >= 0 and 4 <= self.fade_age <= 11):
            raise InputError("completeness needs rolloff >= 0, fade_slope >= 0 and fade_age in log10 years")
        for name in self.fit:
            require_choice("completeness parameter", name, ("mass_limit", "fade_slope", "fade_age", "rolloff"))
        if self.fit and self.rolloff < NARROWEST_FITTED_WIDTH:
            raise InputError(
                "a sharp limit cannot be fitted: its likelihood is a cliff at the faintest cluster. "
                f"Set rolloff to at least {NARROWEST_FITTED_WIDTH}"
            )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        narrowest = NARROWEST_FITTED_WIDTH
        declared = (
            Parameter("mass_limit", self.mass_limit - 1, self.mass_limit + 1, label=r"\mu_\mathrm{lim}"),
            Parameter("fade_slope", 0, max(2, 2 * self.fade_slope), label=r"b_\mathrm{fade}"),
            Parameter("fade_age", self.fade_age - 1, self.fade_age + 1, label=r"\tau_\mathrm{fade}"),
            Parameter("rolloff", narrowest, 0.6, label="w", unit="dex", limits=(narrowest, np.inf)),
        )
        return tuple(parameter for parameter in declared if parameter.name in self.fit)

    def __str__(self) -> str:
        parts = [f"a limit at log mass {self.mass_limit:g}"]
        parts += [f"rising by {self.fade_slope:g} per dex from log age {self.fade_age:g}"] * bool(self.fade_slope)
        parts += [f"with a roll-off of {self.rolloff:g} dex"] * bool(self.rolloff)
        return ", ".join(parts + [f"fitting {' and '.join(self.fit)}"] * bool(self.fit))

    def limit(self, log_age: np.ndarray) -> np.ndarray:
        return self.mass_limit + self.fade_slope * np.maximum(0, log_age - self.fade_age)

    def fraction(self, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0) -> np.ndarray:
        """The share at the stated values. A sharp limit is averaged over a `cell` of that width in μ."""
        above = log_mass - self.limit(log_age)
        if self.rolloff:
            return np.exp(-np.logaddexp(0, -above / self.rolloff))
        return np.clip(above / cell + 0.5, 0, 1) if cell else (above >= -1e-9).astype(float)

    def log_fraction(self, p: Params, log_age: ArrayLike, log_mass: ArrayLike) -> Array:
        """ln of the share, with the fitted fields taken from `p`."""
        v = vars(self) | {name: p[name] for name in self.fit}
        limit = v["mass_limit"] + v["fade_slope"] * jnp.maximum(0, log_age - v["fade_age"])
        return jax.nn.log_sigmoid((log_mass - limit) / v["rolloff"])


@dataclass(frozen=True, eq=False)
class Selection:
    """An area, times a completeness.

    The area is `constant`, the `gaia` formula, `estimated` from the areas of the catalogued clusters, or a
    `table` over the window. A user's function is kept as a table so that a stored result needs no code.
    """

    kind: Literal["constant", "gaia", "estimated", "table"]
    area: float = 1.0
    table: np.ndarray | None = None
    completeness: Completeness | None = None


def gaia_reach(log_mass: np.ndarray) -> np.ndarray:
    """The distance in kpc to which Hunt & Reffert (2024) are complete."""
    return np.clip(0.6331 * np.log(10) * log_mass - 1.5826, 0, 2.7929)
