"""What a measurement says of a cluster's true values, as weights at points around it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from jaxcamf.survey.axis import Axis


class Nearby(NamedTuple):
    """By cluster: the first nodes of a rectangle of the grid, and the weights in it."""

    first_age: np.ndarray
    first_mass: np.ndarray
    weights: np.ndarray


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
    def on_near_nodes(self, age: Axis, mass: Axis, multiple: int) -> Nearby:
        """The weights at a grid's nodes that stand for the points. The rectangles' edges are on every `multiple`th."""

    @abstractmethod
    def interpolated(self, age: Axis, mass: Axis, values: np.ndarray) -> np.ndarray:
        """`values` at a grid's nodes, at the points."""

    def posterior(self, age: Axis, mass: Axis, density: np.ndarray) -> Self:
        """With the population's `density` as the prior."""
        return replace(self, weight=self.weight * np.maximum(self.interpolated(age, mass, density), 0))

    def subset(self, kept: np.ndarray) -> Self:
        return type(self)(self.at[kept], self.log_age[kept], self.log_mass[kept], self.weight[kept])

    def flattened(self) -> list[np.ndarray]:
        """Log age, log mass and weight, by cluster and point."""
        return [x.reshape(len(self.at), -1) for x in np.broadcast_arrays(self.log_age, self.log_mass, self.weight)]


class Lattice(Patch):
    """Ages run along the second axis, and masses along the third."""

    def on_near_nodes(self, age: Axis, mass: Axis, multiple: int) -> Nearby:
        first_age, in_age = age.local_basis(self.log_age[:, :, 0], multiple)
        first_mass, in_mass = mass.local_basis(self.log_mass[:, 0], multiple)
        return Nearby(first_age, first_mass, in_age.mT @ self.weight @ in_mass)

    def interpolated(self, age: Axis, mass: Axis, values: np.ndarray) -> np.ndarray:
        return age.basis(self.log_age[:, :, 0]) @ values @ mass.basis(self.log_mass[:, 0]).mT


class Scattered(Patch):
    """Points in no order run along the second axis. Spare ones have no weight."""

    def on_near_nodes(self, age: Axis, mass: Axis, multiple: int) -> Nearby:
        origin = np.zeros(len(self.at), dtype=int)
        return Nearby(origin, origin, self.on_nodes(age, mass))

    def on_nodes(self, age: Axis, mass: Axis) -> np.ndarray:
        """By cluster, the weights at all of a grid's nodes."""
        first_age, in_age = age.stencil(self.log_age.ravel())
        first_mass, in_mass = mass.stencil(self.log_mass.ravel())
        weight = (self.weight * age.covers(self.log_age) * mass.covers(self.log_mass)).ravel()
        cluster = np.repeat(np.arange(len(self.at)), self.weight.shape[1])
        first_node = (cluster * len(age) + first_age) * len(mass) + first_mass
        nodes = first_node + np.arange(len(in_mass))[:, None]
        total = np.zeros(len(self.at) * len(age) * len(mass))
        for j, age_weight in enumerate(in_age):
            total += np.bincount((nodes + j * len(mass)).ravel(), (weight * age_weight * in_mass).ravel(), len(total))
        return total.reshape(len(self.at), len(age), len(mass))

    def interpolated(self, age: Axis, mass: Axis, values: np.ndarray) -> np.ndarray:
        return interpolate(age, mass, values, self.log_age, self.log_mass)


def interpolate(age: Axis, mass: Axis, values: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """`values` at a grid's nodes, at other points. They are 0 beyond the grid."""
    first_age, in_age = age.stencil(log_age)
    first_mass, in_mass = mass.stencil(log_mass)
    total = np.zeros(np.broadcast(log_age, log_mass).shape)
    for j, age_weight in enumerate(in_age):
        total += age_weight * sum(weight * values[first_age + j, first_mass + k] for k, weight in enumerate(in_mass))
    return total * age.covers(log_age) * mass.covers(log_mass)
