"""Counts in cells as a linear model of the parameters, and the covariance that a fit to it would have.

With λ the expected counts, a change δ of the parameters moves them by X δ standard deviations, where X = ∇λ/√λ. The
Fisher information is XᵀX. It is split in two: what the masses say within each bin of age, and what the totals of
the bins say. Bursts add a covariance to the totals, and leave the rest alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxcamf.model.special import quotient


class Split(NamedTuple):
    """Changes of the counts in standard deviations, with one column for each: by cell, and by bin of age."""

    within: np.ndarray
    totals: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The expected `counts`, by node, age and mass.

    `in_bins` is by bin of age and by age. An age that is in no bin is taken as given: its count says nothing.
    """

    counts: np.ndarray
    in_bins: np.ndarray

    @cached_property
    def totals(self) -> np.ndarray:
        return self.in_bins @ self.counts.sum(axis=(0, 2))

    def split(self, changes: np.ndarray) -> Split:
        """`changes` are in standard deviations, by column and then as the counts are."""
        roots = np.sqrt(self.counts)
        excess = np.sum(changes * roots, axis=3)
        of_bins = excess.sum(axis=1) @ self.in_bins.T
        # The fraction by which all the masses of an age rise together.
        shared = (quotient(of_bins, self.totals, np) @ self.in_bins)[:, None]
        own = quotient(excess, self.counts.sum(axis=2), np)
        together = np.where(self.in_bins.any(axis=0), shared, own)
        within = changes - together[..., None] * roots
        return Split(within.reshape(len(changes), -1).T, quotient(of_bins, np.sqrt(self.totals), np).T)

    def of_gradient(self, gradient: np.ndarray) -> Split:
        """X, from ∇λ."""
        return self.split(quotient(gradient, np.sqrt(self.counts), np))

    def of_other(self, others: np.ndarray) -> Split:
        """How far some `others` lie from the counts. Half the sum of these squares is the expected loss in ln L."""
        counts = self.counts
        deviance = 2 * (others - counts + xlogy(counts, counts) - xlogy(counts, np.maximum(others, 1e-300)))
        return self.split(np.sign(others - counts) * np.sqrt(np.maximum(deviance, 0)))

    def noise(self, log_covariance: np.ndarray) -> np.ndarray:
        """The covariance of the bins' totals over Poisson's, if bursts give their logarithms that covariance."""
        roots = np.sqrt(self.totals)
        return np.eye(len(roots)) + roots[:, None] * log_covariance * roots


@dataclass(frozen=True)
class PriorShape:
    """Of the first parameters: the `precision` of their own Gaussians, and the `spread` of the whole prior.

    That is its covariance, with the bounds and the joint constraints. Any further parameter has a flat, endless prior.
    """

    precision: np.ndarray
    spread: np.ndarray

    def added_to(self, information: np.ndarray) -> np.ndarray:
        """The posterior's precision, for any leading axes.

        A flat prior adds nothing where the data are narrower than it is. In any other direction it sets the width.
        """
        count = len(self.precision)
        total = information + np.diag(np.pad(self.precision, (0, information.shape[-1] - count)))
        mixed, endless = total[..., :count, count:], total[..., count:, count:]
        marginal = total[..., :count, :count] - mixed @ np.linalg.solve(endless, mixed.mT)
        root = np.linalg.cholesky(self.spread)
        eigenvalues, vectors = np.linalg.eigh(root.T @ marginal @ root)
        directions = np.linalg.inv(root).T @ vectors
        total[..., :count, :count] += (directions * np.maximum(1 - eigenvalues, 0)[..., None, :]) @ directions.mT
        return total


@dataclass(frozen=True)
class LinearFit:
    """`design` is X. A `noise` is as `Cells.noise` gives it."""

    design: Split
    prior: PriorShape

    @cached_property
    def _of_masses(self) -> np.ndarray:
        return self.design.within.T @ self.design.within

    def _of_totals(self, noise: np.ndarray) -> np.ndarray:
        return self.design.totals.T @ np.linalg.inv(noise) @ self.design.totals

    def covariance(self, noise: np.ndarray) -> np.ndarray:
        """Of the parameters, for any leading axes of the `noise`."""
        return np.linalg.inv(self.prior.added_to(self._of_masses + self._of_totals(noise)))

    def log_evidence(self, noises: np.ndarray, true_noise: np.ndarray) -> np.ndarray:
        """Of each of the `noises`, up to a constant: its mean over the catalogues that the `true_noise` gives."""
        true_information = self._of_totals(true_noise)
        known = self.prior.added_to(self._of_masses + true_information) - true_information
        precision = known + self._of_totals(noises)
        inverse = np.linalg.inv(noises)
        weighted = inverse @ self.design.totals
        # The precision of the totals once the parameters are integrated out.
        marginal = inverse - weighted @ np.linalg.solve(precision, weighted.mT)
        misfit = np.sum(marginal * (true_noise - noises), axis=(-2, -1))
        return -(np.linalg.slogdet(noises)[1] + np.linalg.slogdet(precision)[1] + misfit) / 2

    def making_up_for(self, changes: Split, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of the `changes`: the shift of the parameters that best undoes it, and the ln L that is left."""
        weighted = np.linalg.inv(noise) @ changes.totals
        scores = changes.within.T @ self.design.within + weighted.T @ self.design.totals
        shifts = -scores @ self.covariance(noise)
        squares = np.sum(changes.within**2, axis=0) + np.sum(changes.totals * weighted, axis=0)
        return shifts, -(squares + np.sum(shifts * scores, axis=1)) / 2
