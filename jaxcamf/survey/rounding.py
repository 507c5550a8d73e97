"""Masses that were rounded. A catalogued mass then stands for the cell of masses that round to it."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxcamf.survey.age_grid import FINE_STEP
from jaxcamf.survey.window import NUDGE

_LEAST_CLUSTERS = 15
_DEX_STEPS = (0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01)
_SOLAR_STEPS = (1e4, 5e3, 1e3, 500.0, 100.0, 50.0, 10.0)
_NARROWEST = 0.0099
"""In dex. A limit inside a narrower cell moves a slope by under 1%."""
_ON_A_VALUE = 1e-5


@dataclass(frozen=True)
class Rounding(ABC):
    """All masses here are log10 M☉."""

    @abstractmethod
    def rounded(self, log_mass: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def cell_bounds(self, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def width(self, log_mass: np.ndarray) -> np.ndarray:
        low, high = self.cell_bounds(log_mass)
        return high - low

    def is_coarse(self, log_mass: np.ndarray) -> bool:
        """Finer cells change nothing but where a limit lies."""
        return bool(np.max(self.width(log_mass)) > FINE_STEP)

    def first_edge(self, least: np.ndarray) -> np.ndarray:
        """Where the cells begin that a cut at `least` keeps."""
        low, high = self.cell_bounds(least)
        return np.where(self.rounded(least) >= least - NUDGE, low, high)

    def last_edge(self, greatest: np.ndarray) -> np.ndarray:
        low, high = self.cell_bounds(greatest)
        return np.where(self.rounded(greatest) <= greatest + NUDGE, high, low)

    def snapped(self, edges: np.ndarray) -> np.ndarray:
        """Those `edges`, whose ends are boundaries of cells already, moved so that they split no cell."""
        inner = self.first_edge(edges[1:-1])
        inner = inner[(inner > edges[0] + NUDGE) & (inner < edges[-1] - NUDGE)]
        return np.concatenate([edges[:1], np.unique(inner.round(9)), edges[-1:]])

    def stored(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **asdict(self)}

    @staticmethod
    def from_stored(stored: dict[str, Any]) -> "Rounding":
        kinds = {kind.__name__: kind for kind in (InDex, InSolarMasses, ToFigures)}
        return kinds[stored["kind"]](**{key: value for key, value in stored.items() if key != "kind"})


@dataclass(frozen=True)
class InDex(Rounding):
    step: float
    origin: float

    def rounded(self, log_mass: np.ndarray) -> np.ndarray:
        return (self.origin + self.step * np.round((log_mass - self.origin) / self.step)).round(9)

    def cell_bounds(self, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = self.rounded(log_mass)
        return value - self.step / 2, value + self.step / 2

    def __str__(self) -> str:
        return f"rounded to {self.step:g} dex"


@dataclass(frozen=True)
class InSolarMasses(Rounding):
    """What would round to 0 is given a small mass, and so lies below any window."""

    step: float

    def _multiple(self, log_mass: np.ndarray) -> np.ndarray:
        return np.round(10.0**log_mass / self.step)

    def _log_mass(self, multiple: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(multiple * self.step, 1e-3))

    def rounded(self, log_mass: np.ndarray) -> np.ndarray:
        return self._log_mass(self._multiple(log_mass))

    def cell_bounds(self, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        multiple = self._multiple(log_mass)
        return self._log_mass(multiple - 0.5), self._log_mass(multiple + 0.5)

    def __str__(self) -> str:
        return f"rounded to {self.step:g} Msun"


@dataclass(frozen=True)
class ToFigures(Rounding):
    figures: int

    def _unit(self, log_mass: np.ndarray) -> np.ndarray:
        return 10.0 ** (np.floor(log_mass) + 1 - self.figures)

    def rounded(self, log_mass: np.ndarray) -> np.ndarray:
        unit = self._unit(log_mass)
        return np.log10(np.round(10.0**log_mass / unit) * unit)

    def cell_bounds(self, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = self.rounded(log_mass)
        # Just below a power of ten, the steps are ten times finer than above it.
        below = self._unit(value - NUDGE) / 2
        above = self._unit(value + NUDGE) / 2
        return np.log10(10.0**value - below), np.log10(10.0**value + above)

    def __str__(self) -> str:
        return f"rounded to {self.figures} significant figure(s)"


def find_rounding(log_mass: np.ndarray) -> Rounding | None:
    """The coarsest rounding that every mass obeys, if it is coarse enough to matter."""
    values = np.unique(log_mass)
    if len(log_mass) < _LEAST_CLUSTERS or len(values) < 3:
        return None
    candidates: list[Rounding] = [InDex(step, round(float(values[0]), 4)) for step in _DEX_STEPS]
    candidates += [InSolarMasses(step) for step in _SOLAR_STEPS]
    candidates += [ToFigures(1), ToFigures(2)]
    obeyed = [x for x in candidates if np.abs(x.rounded(values) - values).max() < _ON_A_VALUE]
    telling = [x for x in obeyed if x.width(values).max() > _NARROWEST]
    return max(telling, key=lambda x: np.log(x.width(log_mass)).mean(), default=None)
