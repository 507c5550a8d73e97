"""What every kind of selection answers."""

import math
from abc import abstractmethod
from dataclasses import asdict
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.conflicts import Feature, Option
from jaxcamf.survey.light import MassToLight

Cell = float | np.ndarray
"""The width in log mass over which a sharp edge is averaged, so that a quadrature sees where it lies."""
Own = np.ndarray | None
"""Each cluster's own limit, for a selection that has one."""
Arrays = dict[str, np.ndarray]

KINDS: dict[str, type["Selection"]] = {}
"""Every subclass by its name, which is what a stored result calls it."""


class Factor(eqx.Module):
    """A fitted part of a selection, at ages and masses that were fixed when it was made."""

    @abstractmethod
    def __call__(self, p: Params, xp: Any) -> Any:
        """Its values, by `xp`: NumPy or JAX's NumPy."""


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

    @property
    def depends_on_true_age(self) -> bool:
        """Whether a cluster's true age bears on whether it is found."""
        return self.acts_on_true

    @property
    def mass_to_light(self) -> MassToLight | None:
        """The curve along which a wrong age moves a catalogued mass, if the selection knows of one."""
        return None

    @property
    def assumes_birth_masses(self) -> bool:
        """Whether it is right only for masses from which stellar evolution has taken nothing."""
        return False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def nominal(self) -> dict[str, float]:
        """The stated value of each of the `parameters`."""
        return {}

    def fitted_on_measured(self, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        return ()

    def fitted_on_true(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[Factor, ...]:
        return ()

    def at(self, p: Params) -> Self:
        """With nothing to fit: each parameter is fixed at its value in `p`, or else at its stated one."""
        return self

    def simplified(self) -> "Selection":
        """The same selection in a form that costs less, if there is one."""
        return self

    @property
    def node_spacing(self) -> float:
        """The widest step in true log mass that resolves `fitted_on_true`."""
        return math.inf

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray | None:
        """The log mass at which half are found, if there is such a limit. Figures draw it."""
        return None

    def most_true_share(self, youngest: np.ndarray, heaviest: np.ndarray, own: Own = None) -> Any:
        """A bound on `true_share` over all that is older and lighter. The simulator thins its births by it."""
        return np.ones(())

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.COMPLETENESS, Feature.ON_TRUE_VALUES) if self.acts_on_true else (Feature.COMPLETENESS,)

    def stored(self) -> dict[str, Any]:
        """Its entries in the stored survey, as plain data."""
        fields = asdict(self)  # type: ignore[call-overload]
        return {"limits": [{"kind": type(self).__name__, **fields}]}

    def tables(self) -> Arrays:
        """Any arrays that are too large for `stored`."""
        return {}


def step_share(above: np.ndarray, cell: Cell) -> np.ndarray:
    """The share of a cell that lies beyond a sharp edge, given how far its centre is `above` that."""
    if np.any(cell):
        return np.clip(above / cell + 0.5, 0, 1)
    return (above >= -1e-9).astype(float)
