"""What a measurement says of a cluster's true values, as weights at points around it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxcamf.response.splines import Basis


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
    def on_splines(self, basis: Basis) -> np.ndarray:
        """That sum for each spline in place of σ̃: by cluster, spline in age and spline in mass."""

    @abstractmethod
    def evaluated(self, basis: Basis, coefficients: np.ndarray) -> np.ndarray:
        """The density that has those `coefficients`, at the points."""

    def posterior(self, basis: Basis, coefficients: np.ndarray) -> Self:
        """With the population's density as the prior."""
        return replace(self, weight=self.weight * self.evaluated(basis, coefficients))

    def subset(self, kept: np.ndarray) -> Self:
        return type(self)(self.at[kept], self.log_age[kept], self.log_mass[kept], self.weight[kept])

    def flattened(self) -> list[np.ndarray]:
        """Log age, log mass and weight, by cluster and point."""
        return [x.reshape(len(self.at), -1) for x in np.broadcast_arrays(self.log_age, self.log_mass, self.weight)]


class Lattice(Patch):
    """Ages run along the second axis, and masses along the third."""

    def on_splines(self, basis: Basis) -> np.ndarray:
        by_mass = self.weight.astype(np.float32, copy=False) @ basis.mass.values(self.log_mass[:, 0])
        return basis.age.values(self.log_age[:, :, 0]).mT @ by_mass

    def evaluated(self, basis: Basis, coefficients: np.ndarray) -> np.ndarray:
        at_ages = basis.age.values(self.log_age[:, :, 0], float) @ coefficients
        return at_ages @ basis.mass.values(self.log_mass[:, 0], float).mT


class Scattered(Patch):
    """Points in no order run along the second axis. Spare ones have no weight."""

    def on_splines(self, basis: Basis) -> np.ndarray:
        age, mass = basis.age, basis.mass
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

    def evaluated(self, basis: Basis, coefficients: np.ndarray) -> np.ndarray:
        return basis.density_at(coefficients, self.log_age, self.log_mass)
