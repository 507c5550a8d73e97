"""A survey's whole selection: its area, times any limits."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.parameters.parameter import Parameter, Params
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.light import MassToLight
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.selection.areas import Area, ConstantArea, EstimatedArea, GaiaReach, MwscReach, TabulatedArea
from jaxcamf.survey.selection.base import KINDS, Arrays, Cell, Columns, Factor, Fittable, Own, Selection
from jaxcamf.survey.selection.injected import InjectedArea
from jaxcamf.survey.selection.limits import Completeness, Limit, WindowEdge
from jaxcamf.survey.selection.true_function import TrueFunction
from jaxcamf.survey.window import Window

_ALWAYS_STORED = {"area_terms": None, "completeness": None, "edge_limit": None}


@dataclass(frozen=True, eq=False)
class SelectionProduct:
    """It answers for all its parts together. `own_limits` are the clusters' own, once it is bound to a sample."""

    coverage: Area
    limits: tuple[Selection, ...] = ()
    own_limits: Own = None

    @property
    def parts(self) -> tuple[Selection, ...]:
        return *self.limits, self.coverage

    @property
    def _fittable(self) -> list[Fittable]:
        return [part for part in self.parts if isinstance(part, Fittable)]

    def bound_to(self, clusters: Columns, own_limits: Own) -> Self:
        """To the `clusters` of a sample's window."""
        return replace(self, coverage=self.coverage.bound_to(clusters), own_limits=own_limits)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return math.prod((x.measured_share(log_age, log_mass, cell, own) for x in self.limits), start=np.ones(()))

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> Any:
        return math.prod((x.true_share(log_age, log_mass, cell, own) for x in self.limits), start=np.ones(()))

    def most_true_share(self, youngest: np.ndarray, heaviest: np.ndarray, own: Own = None) -> Any:
        bounded = (x for x in self.limits if isinstance(x, Limit))
        return math.prod((x.most_true_share(youngest, heaviest, own) for x in bounded), start=np.ones(()))

    def findable(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Cell = 0.0, own: Own = None) -> np.ndarray:
        """The stated completeness alone, whichever values it acts on, and 0 where there is no area."""
        stated = self.at({})
        covered = self.coverage.covered(log_age, log_mass, cell)
        on_measured = stated.measured_share(log_age, log_mass, cell, own)
        return covered * on_measured * stated.true_share(log_age, log_mass, cell, own)

    @property
    def acts_on_true(self) -> bool:
        return any(part.acts_on_true for part in self.limits)

    @property
    def depends_on_true_age(self) -> bool:
        return Feature.BY_TRUE_AGE in self.features

    @property
    def mass_to_light(self) -> MassToLight | None:
        """The curve along which a wrong age moves a catalogued mass, if a limit in magnitude tells of one."""
        return next((part.mass_to_light for part in self.limits if part.mass_to_light is not None), None)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for part in self._fittable for parameter in part.parameters)

    @property
    def nominal(self) -> dict[str, float]:
        return {name: value for part in self._fittable for name, value in part.nominal.items()}

    def fitted_on_measured(self, log_age: np.ndarray, log_mass: np.ndarray, own: Own = None) -> tuple[Factor, ...]:
        return tuple(factor for part in self._fittable for factor in part.factors("measured", log_age, log_mass, own))

    def fitted_on_true(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[Factor, ...]:
        return tuple(factor for part in self._fittable for factor in part.factors("true", log_age, log_mass))

    @property
    def is_fitted_on_measured(self) -> bool:
        anywhere = np.zeros(1)
        return bool(self.fitted_on_measured(anywhere, anywhere, anywhere))

    def at(self, p: Params) -> Self:
        return replace(self, limits=tuple(part.at(p) if isinstance(part, Fittable) else part for part in self.limits))

    def simplified(self) -> Self:
        """The same in a form that costs less, if there is one."""
        return replace(self, limits=tuple(x.simplified() if isinstance(x, Completeness) else x for x in self.limits))

    @property
    def node_spacing(self) -> float:
        return min((part.node_spacing for part in self._fittable), default=math.inf)

    def least_mass(self, log_age: np.ndarray, own: Own = None) -> np.ndarray | None:
        """The highest of the limits. Of a limit for each cluster it takes the median, unless `own` is given."""
        if own is None and self.own_limits is not None:
            own = np.median(self.own_limits)
        curves = [curve for part in self.limits if (curve := part.least_mass(log_age, own)) is not None]
        return np.max(np.broadcast_arrays(*curves), axis=0) if curves else None

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(feature for part in self.parts for feature in part.features)

    def _first(self, kind: type) -> Any:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    @property
    def limit(self) -> Limit | None:
        """The limit that differs between clusters or is on a column of magnitudes, or else the first."""
        own = (x for x in self.limits if isinstance(x, Limit) and (x.own_limits or Feature.MAGNITUDE in x.features))
        return next(own, self._first(Limit))

    def with_limit(self, limit: Selection) -> Self:
        """In place of `limit`, or beside the rest if there is none."""
        return replace(self, limits=(limit, *(part for part in self.limits if part is not self.limit)))

    def replacing(self, limit: Selection) -> Self:
        """With `limit` in place of the one of its own kind."""
        return replace(self, limits=tuple(limit if type(part) is type(limit) else part for part in self.limits))

    @property
    def completeness(self) -> Completeness | None:
        return self._first(Completeness)

    def acting_on(self, values: str) -> Completeness | None:
        limit = self.completeness
        return limit if limit is not None and limit.on == values else None

    @property
    def kind(self) -> str:
        return self.coverage.kind

    @property
    def area(self) -> float:
        return self.coverage.area

    @property
    def table(self) -> np.ndarray | None:
        return self.coverage.table if isinstance(self.coverage, TabulatedArea) else None

    @property
    def injections(self) -> Injections | None:
        injected = self._first(InjectedArea)
        return None if injected is None else injected.injections

    def stored(self) -> dict[str, Any]:
        """All but its `tables`."""
        entries: dict[str, Any] = {}
        for part in self.parts:
            own = {key: value for key, value in part.stored().items() if not isinstance(value, np.ndarray)}
            # A second limit of one kind joins the list of further limits.
            if (own.keys() - {"limits"}) & entries.keys():
                own = Selection.stored(part)
            if "limits" in own:
                own["limits"] = entries.get("limits", []) + own["limits"]
            entries |= own
        return _ALWAYS_STORED | entries

    def tables(self) -> Arrays:
        return {key: x for part in self.parts for key, x in part.stored().items() if isinstance(x, np.ndarray)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], tables: Arrays, injections: Injections | None) -> "SelectionProduct":
        """From the stored survey. Keys that an older format lacks take the values that it implied."""
        limits: list[Selection] = []
        if stored.get("completeness"):
            limits.append(Completeness(**stored["completeness"]))
        if stored.get("edge_limit") is not None:
            limits.append(WindowEdge(stored["edge_limit"]))
        if "true_table" in tables:
            limits.append(TrueFunction(tables["true_table"]))
        limits += map(_restored, stored.get("limits", ()))
        return cls(_restored_area(stored, tables, injections), tuple(limits))


def _restored(stored: dict[str, Any]) -> Selection:
    fields = {key: tuple(x) if isinstance(x, list) else x for key, x in stored.items()}
    name = fields.pop("kind")
    if name not in KINDS:
        raise InputError(f"this sample has a selection of your own, {name}. Define or import that class first")
    return KINDS[name](**fields)


def _restored_area(stored: dict[str, Any], tables: Arrays, injections: Injections | None) -> Area:
    area = stored["area"]
    if stored["selection"] == TabulatedArea.kind:
        cells: dict[str, Any] = {"table": tables["table"], "window": Window(**stored["window"])}
        return (
            TabulatedArea(area, **cells) if injections is None else InjectedArea(area, **cells, injections=injections)
        )
    if stored["selection"] == EstimatedArea.kind:
        estimated = MwscReach if stored["preset"] == "mwsc" else EstimatedArea
        return estimated(area, stored.get("area_terms"))
    return {ConstantArea.kind: ConstantArea, GaiaReach.kind: GaiaReach}[stored["selection"]](area)
