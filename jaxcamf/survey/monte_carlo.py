"""Measurements and selection that are given as random draws."""

from typing import NamedTuple

import numpy as np


class PosteriorSamples(NamedTuple):
    """Draws of each cluster's true values, sorted by `cluster`, its row in the sample.

    `weight` has the prior of the draws divided out, and sums to 1 for each cluster.
    """

    cluster: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(
        cls, cluster: np.ndarray, log_age: np.ndarray, log_mass: np.ndarray, log_weight: np.ndarray
    ) -> "PosteriorSamples":
        order = np.argsort(cluster, kind="stable")
        peak = np.full(cluster.max(initial=0) + 1, -np.inf)
        np.maximum.at(peak, cluster, log_weight)
        weight = np.exp(log_weight - peak[cluster])
        weight /= np.bincount(cluster, weight)[cluster]
        return cls(cluster[order], log_age[order], log_mass[order], weight[order])

    def of_rows(self, rows: np.ndarray) -> "PosteriorSamples":
        """The draws of some clusters, which are numbered anew in the order of `rows`."""
        first = np.searchsorted(self.cluster, rows)
        counts = np.searchsorted(self.cluster, rows, side="right") - first
        cluster = np.repeat(np.arange(len(rows)), counts)
        index = np.arange(len(cluster)) + (first + counts - np.cumsum(counts))[cluster]
        return PosteriorSamples(cluster, self.log_age[index], self.log_mass[index], self.weight[index])

    def spread(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By cluster: the standard deviations in log age and log mass, and their correlation."""

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.cluster, self.weight * values)

        age = self.log_age - mean(self.log_age)[self.cluster]
        mass = self.log_mass - mean(self.log_mass)[self.cluster]
        age_error, mass_error = np.sqrt(mean(age**2)), np.sqrt(mean(mass**2))
        correlation = mean(age * mass) / np.maximum(age_error * mass_error, 1e-12)
        # Bessel's correction, for weighted draws.
        correction = 1 / np.sqrt(np.maximum(1 - mean(self.weight), 0.25))
        return (age_error * correction).round(9), (mass_error * correction).round(9), correlation


class Injections(NamedTuple):
    """Artificial clusters by their true values. `log_prior` is the ln density per dex² that they were drawn from."""

    log_age: np.ndarray
    log_mass: np.ndarray
    found: np.ndarray
    log_prior: np.ndarray

    @property
    def weight(self) -> np.ndarray:
        """The dex² that each stands for, or 0 if it was missed."""
        return self.found * np.exp(-self.log_prior) / len(self.found)
