"""The area, in kpc², within which a cluster of some measured age and mass would have been found."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxcamf.parameters.parameter import Parameter
from jaxcamf.survey.area_fit import AreaFit, fit_area
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.selection.base import Cell, Columns, EstimateError, Factor, Fittable, Own, Selection, step_share
from jaxcamf.survey.window import Window, centres

GAIA_LEAST_MASS = 40.0
_MWSC_DISC_RADIUS = 7.0


@dataclass(frozen=True, eq=False)
class Area(Selection):
    """Every survey has exactly one. `kind` is its stored name, and `area` its size if that is one number."""

    kind: ClassVar[str]
    cuts_on_truth: ClassVar[bool] = False
    """Whether synthetic samples for the paper's scores are drawn inside the window, and not cut again."""

    area: float = 1.0

    def searched(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        return np.full(np.broadcast(log_age, log_mass).shape, self.area)

    def bound_to(self, clusters: Columns) -> "Area":
        """Complete, for a kind that is estimated from the `clusters` of the window."""
        return self

    def with_terms(self, terms: int | None) -> "Area":
        """For a kind that is estimated: with so many terms, or as many as the clusters earn."""
        return self

    def of_clusters(self, clusters: Columns) -> np.ndarray:
        """The area in each cluster's own term of the likelihood."""
        return self.searched(clusters["log_age"], clusters["log_mass"])

    def covered(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        """The completeness that the area implies."""
        return self.searched(log_age, log_mass, cell) > 0

    def uncorrected(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """The completeness that is left after each cluster is weighted by 1/area."""
        return self.searched(log_age, log_mass) > 0

    def widest(self, like: Columns, window: Window) -> float:
        """The area over which synthetic clusters are spread: none is found beyond it."""
        ages, masses = map(centres, window.fine_edges())
        return 1.02 * float(self.searched(ages[:, None], masses).max())

    def draw(self, like: Columns, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The areas of synthetic clusters that are `like` some real ones."""
        return self.searched(log_age, log_mass)

    @property
    def can_be_widened(self) -> bool:
        """Whether it is known beyond the window."""
        return True

    @property
    def features(self) -> tuple[Feature, ...]:
        return ()

    def stored(self) -> dict[str, Any]:
        return {"selection": self.kind, "area": self.area}


@dataclass(frozen=True, eq=False)
class ConstantArea(Area):
    kind = "constant"


@dataclass(frozen=True, eq=False)
class GaiaReach(Area):
    """π d², with d the distance to which Hunt & Reffert (2024) are complete."""

    kind = "gaia"

    def searched(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        area = np.pi * gaia_reach(log_mass) ** 2
        heavy_enough = step_share(log_mass - math.log10(GAIA_LEAST_MASS), cell)
        return area * heavy_enough * np.ones(np.shape(log_age))


def gaia_reach(log_mass: np.ndarray) -> np.ndarray:
    """In kpc."""
    return np.clip(0.6331 * np.log(10) * log_mass - 1.5826, 0, 2.7929)


@dataclass(frozen=True, eq=False)
class EstimatedArea(Area, Fittable):
    """A regression on the clusters' own areas. `terms` overrides how many terms it has."""

    kind = "estimated"

    terms: int | None = None
    fit: AreaFit | None = None

    def with_terms(self, terms: int | None) -> "EstimatedArea":
        return replace(self, terms=terms, fit=None)

    def bound_to(self, clusters: Columns) -> "EstimatedArea":
        if not len(clusters["area"]):
            return self
        return replace(self, fit=fit_area(clusters["log_age"], clusters["log_mass"], clusters["area"], self.terms))

    def searched(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        assert self.fit is not None
        return self.fit.area(*np.broadcast_arrays(log_age, log_mass))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return () if self.fit is None else self.fit.parameters

    @property
    def nominal(self) -> dict[str, float]:
        return {parameter.name: 0.0 for parameter in self.parameters}

    def factors(self, on: str, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        if on != "measured":
            return ()
        assert self.fit is not None
        modes = self.fit.modes(*np.broadcast_arrays(log_age, log_mass))
        return (EstimateError(modes, tuple(self.nominal)),)

    def _ratios(self, clusters: Columns) -> np.ndarray:
        """Own areas over the regression's, scaled so that their mean is 1 among all clusters, found or not."""
        ratios = clusters["area"] / self.of_clusters(clusters)
        return ratios * np.mean(1 / ratios)

    def widest(self, like: Columns, window: Window) -> float:
        return super().widest(like, window) * self._ratios(like).max()

    def draw(self, like: Columns, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        ratios = self._ratios(like)
        shares = 1 / ratios / np.sum(1 / ratios)
        return self.searched(log_age, log_mass) * rng.choice(ratios, len(log_age), p=shares)

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.ESTIMATED_AREA,)

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"area_terms": self.terms}


@dataclass(frozen=True, eq=False)
class MwscReach(EstimatedArea):
    """Synthetic clusters get the reach of Klos et al. (2025), which follows luminosity and so scatters."""

    cuts_on_truth = True

    def widest(self, like: Columns, window: Window) -> float:
        return math.pi * _MWSC_DISC_RADIUS**2

    def draw(self, like: Columns, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        reach = rng.normal(0.60 + 0.84 * log_mass, np.abs(0.43 + 0.12 * log_mass))
        return math.pi * np.clip(reach, 0.2, _MWSC_DISC_RADIUS) ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedArea(Area):
    """A user's function of measured values, in equal cells over `window`, so that a stored result needs no code."""

    kind = "table"

    table: np.ndarray
    window: Window

    def searched(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        rows = _cell_index(log_age, self.window.age, self.table.shape[0])
        columns = _cell_index(log_mass, self.window.mass, self.table.shape[1])
        return self.table[rows, columns]

    def of_clusters(self, clusters: Columns) -> np.ndarray:
        # A cluster beside a step of the function keeps the function's own value.
        return clusters["area"]

    def covered(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0) -> np.ndarray:
        return self.searched(log_age, log_mass) / self.table.max()

    @property
    def can_be_widened(self) -> bool:
        return False

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.COMPLETENESS,) if self.table.min() == 0 else ()

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"table": self.table}


def _cell_index(values: np.ndarray, bounds: tuple[float, float], count: int) -> np.ndarray:
    """A table is taken as level beyond its bounds."""
    low, high = bounds
    place = (np.asarray(values) - low) / (high - low) * count
    return np.clip(place.astype(int), 0, count - 1)
