"""What a measurement says of a cluster's true values, as weights at points around it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxcamf.survey.splines import Splines


@dataclass(frozen=True, eq=False)
class Patch(ABC):
    """For some of the clusters asked for, given by their positions `at` among those.

    Σ `weight` × σ̃(`log_age`, `log_mass`) is the density of a cluster's measured values. The three arrays have three
    axes, of which the first is the clusters', and broadcast against each other.
    """

    at: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    weight: np.ndarray

    @abstractmethod
    def on_splines(self, age: Splines, mass: Splines) -> np.ndarray:
        """That sum for each spline in place of σ̃: by cluster, spline in age and spline in mass."""

    @abstractmethod
    def evaluated(self, age: Splines, mass: Splines, coefficients: np.ndarray) -> np.ndarray:
        """The density that has those `coefficients`, at the points."""

    def posterior(self, age: Splines, mass: Splines, coefficients: np.ndarray) -> Self:
        """With the population's density as the prior."""
        return replace(self, weight=self.weight * self.evaluated(age, mass, coefficients))

    def subset(self, kept: np.ndarray) -> Self:
        return type(self)(self.at[kept], self.log_age[kept], self.log_mass[kept], self.weight[kept])

    def flattened(self) -> list[np.ndarray]:
        """Log age, log mass and weight, by cluster and point."""
        return [x.reshape(len(self.at), -1) for x in np.broadcast_arrays(self.log_age, self.log_mass, self.weight)]


class Lattice(Patch):
    """Ages run along the second axis, and masses along the third."""

    def on_splines(self, age: Splines, mass: Splines) -> np.ndarray:
        by_mass = self.weight.astype(np.float32, copy=False) @ mass.basis(self.log_mass[:, 0])
        return age.basis(self.log_age[:, :, 0]).mT @ by_mass

    def evaluated(self, age: Splines, mass: Splines, coefficients: np.ndarray) -> np.ndarray:
        return age.basis(self.log_age[:, :, 0], float) @ coefficients @ mass.basis(self.log_mass[:, 0], float).mT


class Scattered(Patch):
    """Points in no order run along the second axis. Spare ones have no weight."""

    def on_splines(self, age: Splines, mass: Splines) -> np.ndarray:
        first_age, in_age = age.stencil(self.log_age.ravel())
        first_mass, in_mass = mass.stencil(self.log_mass.ravel())
        cluster = np.repeat(np.arange(len(self.at)), self.weight.shape[1])
        first_node = (cluster * len(age) + first_age) * len(mass) + first_mass
        nodes = first_node + np.arange(len(in_mass))[:, None]
        total = np.zeros(len(self.at) * len(age) * len(mass))
        for j, age_value in enumerate(in_age):
            weight = self.weight.ravel() * age_value * in_mass
            total += np.bincount((nodes + j * len(mass)).ravel(), weight.ravel(), len(total))
        return total.reshape(len(self.at), len(age), len(mass))

    def evaluated(self, age: Splines, mass: Splines, coefficients: np.ndarray) -> np.ndarray:
        return density_at(age, mass, coefficients, self.log_age, self.log_mass)


def density_at(
    age: Splines, mass: Splines, coefficients: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray
) -> np.ndarray:
    """The density that has those `coefficients`. It is 0 beyond the splines."""
    first_age, in_age = age.stencil(log_age)
    first_mass, in_mass = mass.stencil(log_mass)
    total = np.zeros(np.broadcast(log_age, log_mass).shape)
    for j, age_value in enumerate(in_age):
        total += age_value * sum(value * coefficients[first_age + j, first_mass + k] for k, value in enumerate(in_mass))
    return total
