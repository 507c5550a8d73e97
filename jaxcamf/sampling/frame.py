"""Coordinates in which a posterior is near to a standard normal, so that a gradient sampler needs no metric."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.posterior.coordinates.bijector import Bijector
from jaxcamf.posterior.density import Target, Transformed
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.straightened import LAYOUT, across_ridges, anchor_at_peak, carried_over


class Frame(NamedTuple):
    """A point z of the frame lies `mean` + `factor` z across the ridges that `anchor` fixes."""

    anchor: np.ndarray
    mean: np.ndarray
    factor: np.ndarray

    def unwhitened(self, z: np.ndarray) -> np.ndarray:
        return self.mean + z @ self.factor.T

    def whitened(self, v: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.factor, (v - self.mean).T).T

    def refined(self, z: np.ndarray, gradients: np.ndarray) -> "Frame":
        """From draws and the gradients there, both in this frame.

        For a Gaussian the gradients' covariance is the inverse of the draws'. The geometric mean of the two
        estimates is then exact from very few draws, and shrinking both keeps the directions that they miss.
        """
        count, dim = z.shape
        shrinkage = np.eye(dim) * min(1, dim / (2 * count))
        spread, stiffness = (np.atleast_2d(np.cov(x.T)) + shrinkage for x in (z, gradients))
        root = _power(stiffness, 0.5)
        inverse_root = _power(stiffness, -0.5)
        covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
        return Frame(self.anchor, self.unwhitened(z.mean(axis=0)), self.factor @ np.linalg.cholesky(covariance))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-10) ** exponent) @ vectors.T


class Framed(Target):
    target: Target
    frame: Frame

    @property
    def dim(self) -> int:
        return self.target.dim

    def log_density(self, u: Array) -> Array:
        across = self.frame.mean + self.frame.factor @ u
        return Transformed(self.target, self.frame.anchor).log_density(across)


def _bent(shared: tuple[Bijector, Array], row: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """The position, the log Jacobian, and the gradient across the ridges given that at the position."""
    bijector, anchor = shared
    v, gradient = row
    (u, log_jacobian), pull_back = jax.vjp(lambda x: bijector.forward_and_log_det(x, bijector.unpack(anchor)), v)
    return u, log_jacobian, pull_back((gradient, jnp.ones_like(log_jacobian)))[0]


def _bend(run: Run, frame: Frame, z: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, ...]:
    return run.executor.map(_bent, (run.target.bijector(), frame.anchor), (frame.unwhitened(z), gradients), LAYOUT, 64)


def blank_frame(run: Run) -> Frame:
    """One of the right shapes to compile for."""
    return Frame(run.target.bijector().blank_packed(), np.zeros(run.target.dim), np.eye(run.target.dim))


def unconstrained(run: Run, frame: Frame, z: np.ndarray) -> np.ndarray:
    rows = z.reshape(-1, z.shape[-1])
    return _bend(run, frame, rows, np.zeros_like(rows))[0].reshape(z.shape)


def value_and_gradient(run: Run, frame: Frame, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Through the optimiser's code, so that a sampler's own holds the gradient only once."""
    found = run.gradients.at(unconstrained(run, frame, z))
    _, log_jacobian, gradient = _bend(run, frame, z, found.gradient)
    return found.value + log_jacobian, gradient @ frame.factor


def first_frame(run: Run, chains: int) -> tuple[Frame, np.ndarray]:
    """A frame, and a start in it for each chain: from what an earlier sampler learnt, or else from the optimiser."""
    mode = run.modes[0]
    (mean,), (covariance,) = carried_over(run, mode.position[None], mode.covariance[None])
    frame = Frame(anchor_at_peak(run), mean, np.linalg.cholesky(covariance))
    if run.learnt is None:
        return frame, frame.whitened(across_ridges(run, run.starts(chains)))
    points = frame.whitened(across_ridges(run, run.learnt))
    better = frame.refined(points, value_and_gradient(run, frame, points)[1])
    return better, better.whitened(frame.unwhitened(np.resize(points, (chains, run.target.dim))))
