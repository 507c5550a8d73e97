"""What every kind of selection answers."""

import math
from abc import abstractmethod
from dataclasses import asdict
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxcamf.parameters.parameter import Parameter, Params
from jaxcamf.survey.conflicts import Feature, Option
from jaxcamf.survey.light import MassToLight

Cell = float | np.ndarray
"""The width in log mass over which a sharp edge is averaged, so that a quadrature sees where it lies."""
Own = np.ndarray | None
"""Each cluster's own limit, for a selection that has one."""
Arrays = dict[str, np.ndarray]
Columns = dict[str, np.ndarray]
"""Of some clusters, under the names that a `Sample` gives them."""

KINDS: dict[str, type["Selection"]] = {}
"""Every subclass by its name, which is what a stored result calls it."""


class Factor(eqx.Module):
    """A fitted part of a selection, at ages and masses that were fixed when it was made."""

    @abstractmethod
    def __call__(self, p: Params, xp: Any) -> Any:
        """Its values, by `xp`: NumPy or JAX's NumPy."""


class EstimateError(Factor):
    """The error of a selection that was estimated: exp(Σ εₖ modeₖ), with k along the first axis of `modes`."""

    modes: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, p: Params, xp: Any) -> Any:
        return xp.exp(sum(p[name] * self.modes[k] for k, name in enumerate(self.names)))


class Selection(Option):
    """The share of clusters that enter the catalogue. The defaults keep them all.

    A subclass is a frozen dataclass of plain values. It overrides `measured_share`, or else `true_share` and
    `acts_on_true`. Ages are log10 years, masses log10 M☉, and all arrays broadcast against each other.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        KINDS[cls.__name__] = cls

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        """The share kept by catalogued age and mass, leaving out any part that is fitted."""
        return np.ones(())

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        """The share found by true age and mass, leaving out any part that is fitted."""
        return np.ones(())

    @property
    def acts_on_true(self) -> bool:
        """Whether `true_share` is other than 1."""
        return False

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray | None:
        """The log mass at which half are found, if there is such a limit. Figures draw it."""
        return None

    @property
    def mass_to_light(self) -> MassToLight | None:
        """The curve along which a wrong age moves a catalogued mass, if this selection tells of one."""
        return None

    @property
    def features(self) -> tuple[Feature, ...]:
        if self.acts_on_true:
            return Feature.COMPLETENESS, Feature.ON_TRUE_VALUES, Feature.BY_TRUE_AGE
        return (Feature.COMPLETENESS,)

    def stored(self) -> dict[str, Any]:
        """Its entries in the stored survey: plain data, and arrays."""
        fields = asdict(self)  # type: ignore[call-overload]
        return {"limits": [{"kind": type(self).__name__, **fields}]}


class Fittable(Selection):
    """A selection of which a part may be fitted. That part is left out of its two shares."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abstractmethod
    def nominal(self) -> dict[str, float]:
        """The stated value of each of the `parameters`."""

    @abstractmethod
    def factors(self, on: str, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        """The fitted part at those places, as far as it acts `on` "measured" or on "true" values."""

    def at(self, p: Params) -> Self:
        """For a simulation: each parameter is fixed at its value in `p`, or else at its stated one."""
        return self

    @property
    def node_spacing(self) -> float:
        """The widest step in true log mass that resolves its `factors` on true values."""
        return math.inf


def step_share(above: np.ndarray, cell: Cell) -> np.ndarray:
    """The share of a cell that lies beyond a sharp edge, given how far its centre is `above` that."""
    if np.any(cell):
        return np.clip(above / cell + 0.5, 0, 1)
    return (above >= -1e-9).astype(float)
