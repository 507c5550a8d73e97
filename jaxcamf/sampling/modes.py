"""The posterior's modes: where many ascents from all over the prior end."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcamf.errors import InputError

STARTS = 16
_MANY_PARAMETERS = 40
_RIVAL_GAP = 8.0
LEAST_CURVATURE = 0.5
"""No direction is much wider than the prior, which is about a standard normal."""


@dataclass(frozen=True)
class Mode:
    """A peak of the unconstrained density, with the covariance of its Laplace approximation."""

    position: np.ndarray
    log_density: float
    covariance: np.ndarray
    starts: int

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * np.linalg.slogdet(self.covariance)[1]


class Starts(NamedTuple):
    """Draws of an earlier fit, by row, in the unconstrained coordinates that are these `columns` of the present one.

    Ascents from all over the prior take far longer, and at its far corners a likelihood is least accurate.
    """

    positions: np.ndarray
    columns: list[int]


class Ends(NamedTuple):
    """Where ascents ended, by row. `curvature` gives minus the Hessian at the end of that number."""

    positions: np.ndarray
    values: np.ndarray
    curvature: Callable[[int], np.ndarray]


class Optimiser(ABC):
    """Finds the peaks of a density on unconstrained space."""

    @abstractmethod
    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """−∞ where no ascent could start."""

    @abstractmethod
    def ascend(self, starts: np.ndarray) -> Ends: ...

    @abstractmethod
    def best_fit(self, starts: np.ndarray) -> np.ndarray:
        """The position at which the density of the physical parameters peaks."""


def find_modes(optimiser: Optimiser, dim: int, rng: np.random.Generator, known: Starts | None = None) -> list[Mode]:
    """The distinct ends of several ascents, highest first."""
    count = STARTS if dim <= _MANY_PARAMETERS else STARTS // 8
    candidates = rng.standard_normal((4 * count, dim))
    if known is not None:
        candidates[:, known.columns] = np.resize(known.positions, (len(candidates), len(known.columns)))
    values = optimiser.log_densities(candidates)
    usable = np.flatnonzero(np.isfinite(values))
    if not len(usable):
        raise InputError(
            "the posterior or its gradient is not finite anywhere it was tried: the model puts no "
            "clusters in the window under these priors, or a component returns NaN"
        )
    # Half are the best of the candidates, and half are left to chance so that other modes are found.
    ranked = usable[np.argsort(-values[usable])]
    half = count // 2
    return _distinct(optimiser.ascend(candidates[[*ranked[:half], *np.sort(ranked[half:])[:half]]]))


def _distinct(ends: Ends) -> list[Mode]:
    modes: list[Mode] = []
    left = np.ones(len(ends.values), dtype=bool)
    while left.any():
        best = np.flatnonzero(left)[np.argmax(ends.values[left])]
        curvatures, axes = np.linalg.eigh(ends.curvature(best))
        curvatures = np.maximum(np.abs(curvatures), LEAST_CURVATURE)
        offsets = (ends.positions - ends.positions[best]) @ axes
        same = left & (offsets**2 @ curvatures < 1)
        covariance = (axes / curvatures) @ axes.T
        modes.append(Mode(ends.positions[best], float(ends.values[best]), covariance, int(same.sum())))
        left &= ~same
    return modes


def substantial_modes(modes: list[Mode]) -> list[Mode]:
    """The modes that could hold a noticeable share of the posterior."""
    heaviest = max(mode.log_mass for mode in modes)
    return [mode for mode in modes if mode.log_mass > heaviest - _RIVAL_GAP]
