"""A mixture of skewed Student-t distributions, fitted to weighted points by expectation maximisation."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.sampling.skew import Skew

_DOF = 12.0
_EM_STEPS = 6
"""More would fit the noise of the weights."""
_PULL = 0.7
_GUARD_DOF = 4.0
_GUARD_SHARE = 0.1
_GUARD_WIDTH = 1.3


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _monomials(x: np.ndarray) -> np.ndarray:
    """1, x and the products xᵢxⱼ, so that every component's distance is one matrix product."""
    extended = np.vstack([np.ones(len(x)), x.T])
    return np.concatenate([extended[i] * extended[i:] for i in range(len(extended))])


class Mixture(NamedTuple):
    """`factors` are Cholesky factors of the scale matrices.

    Each component is a Student-t with a `Skew` applied, whose three arrays lie along the second axis of `skews`.
    Means and scales are those without it, which are nearly the same.
    """

    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    dofs: np.ndarray
    skews: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> "Mixture":
        """With no skew."""
        dofs = np.full(len(shares), _DOF)
        skews = np.tile(Skew.none(means.shape[1]), (len(shares), 1, 1))
        return cls(shares / shares.sum(), means, np.linalg.cholesky(covariances), dofs, skews)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The overall mean, and the Cholesky factor of the overall scale."""
        mean = self.shares @ self.means
        offsets = self.means - mean
        spread = self.factors @ self.factors.mT + offsets[:, :, None] * offsets[:, None]
        return mean, np.linalg.cholesky(np.einsum("k,kij->ij", self.shares, spread))

    def widened(self, factor: float) -> "Mixture":
        return self._replace(factors=factor * self.factors)

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """With the components of `other` after its own, and that `share` of the whole."""
        own = self._replace(shares=self.shares * (1 - share))
        added = other._replace(shares=other.shares * share)
        return Mixture(*map(np.concatenate, zip(own, added, strict=True)))

    def guarded(self) -> "Mixture":
        """With a wide, heavy-tailed component added, so that no region's importance weight is huge."""
        mean, factor = self.moments()
        no_skew = np.array([Skew.none(len(mean))])
        guard = Mixture(np.ones(1), mean[None], _GUARD_WIDTH * factor[None], np.array([_GUARD_DOF]), no_skew)
        return self.blended(guard, _GUARD_SHARE)

    def unguarded(self) -> "Mixture":
        rest = Mixture(*(x[:-1] for x in self))
        return rest._replace(shares=rest.shares / rest.shares.sum())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        part = rng.choice(len(self.shares), count, p=self.shares)
        stretch = np.sqrt(self.dofs[part] / rng.chisquare(self.dofs[part]))
        points = rng.standard_normal((count, self.means.shape[1])) * stretch[:, None]
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[part == k] = mean + points[part == k] @ factor.T
        return Skew(*self.skews[part].swapaxes(0, 1)).applied(points)

    def log_constants(self) -> np.ndarray:
        dim = self.means.shape[1]
        gammas = [math.lgamma((v + dim) / 2) - math.lgamma(v / 2) - dim / 2 * math.log(v * math.pi) for v in self.dofs]
        return np.log(self.shares) + gammas - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)

    def _log_terms(self, distances: np.ndarray) -> np.ndarray:
        dofs, constants = (x[:, None].astype(distances.dtype) for x in (self.dofs, self.log_constants()))
        return constants - (dofs + self.means.shape[1]) / 2 * np.log(1 + distances / dofs)

    def log_prob(self, points: np.ndarray, rough: bool = False) -> np.ndarray:
        """`rough` is in float32, which takes a third of the time."""
        kind = np.float32 if rough else float
        inverses = np.linalg.inv(self.factors)
        affine = np.concatenate([-inverses @ self.means[:, :, None], inverses], axis=2).astype(kind)
        distances = np.empty((len(affine), len(points)), kind)
        log_slopes = np.empty_like(distances)
        # The components of one fit share their skew.
        skews, skew_of_part = np.unique(self.skews, axis=0, return_inverse=True)
        for number, skew in enumerate(skews.astype(kind)):
            even, log_slope = Skew(*skew).removed(points.astype(kind))
            extended = np.vstack([np.ones(len(points)), even.T], dtype=kind)
            for part in np.flatnonzero(skew_of_part == number):
                whitened = affine[part] @ extended
                distances[part] = np.einsum("in,in->n", whitened, whitened)
                log_slopes[part] = log_slope
        terms = self._log_terms(distances) + log_slopes
        peak = terms.max(axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0))

    def _transformed(self, shift: np.ndarray, matrix: np.ndarray) -> "Mixture":
        """The distribution of shift + matrix × point, for a lower-triangular matrix, if there is no skew."""
        return self._replace(means=shift + self.means @ matrix.T, factors=matrix @ self.factors)

    def _improved(self, monomials: np.ndarray, weights: np.ndarray) -> "Mixture":
        """One EM step, on points whose overall covariance is the identity."""
        dim = self.means.shape[1]
        upper = np.triu_indices(dim + 1)
        inverse = np.linalg.inv(self.factors)
        affine = np.concatenate([-inverse @ self.means[:, :, None], inverse], axis=2)
        forms = (affine.mT @ affine * (2 - np.eye(dim + 1)))[:, *upper]
        # The two products cancel many digits. The steps between them need few, and are much faster in float32.
        distances = np.maximum(forms @ monomials, 0, dtype=np.float32)
        terms = self._log_terms(distances)
        belonging = np.exp(terms - terms.max(axis=0))
        belonging *= (weights / belonging.sum(axis=0)).astype(np.float32)
        shares = belonging.sum(axis=1, dtype=float) + 1e-12
        sums = np.zeros((len(shares), dim + 1, dim + 1))
        sums[:, *upper] = (belonging * (_DOF + dim) / (_DOF + distances)).astype(float) @ monomials.T
        sums += np.triu(sums, 1).mT
        means = sums[:, 0, 1:] / (sums[:, :1, 0] + 1e-12)
        scatter = sums[:, 1:, 1:] - sums[:, :1, :1] * means[:, :, None] * means[:, None]
        # Shrinking towards the pooled shape keeps a component with few points from collapsing.
        pooled = scatter.sum(axis=0) + 1e-6 * np.eye(dim)
        pull = _PULL * dim / effective_size(weights)
        covariances = (scatter + pull * pooled) / (shares + pull)[:, None, None]
        return Mixture.of(shares + 0.02 / len(shares), means, covariances)

    def _split(self, count: int, rng: np.random.Generator) -> "Mixture":
        shares = list(self.shares)
        means = list(self.means)
        covariances = list(self.factors @ self.factors.mT)
        while len(shares) < count:
            k = int(np.argmax(shares))
            direction = rng.standard_normal(len(means[k]))
            step = 0.6 * np.linalg.cholesky(covariances[k]) @ direction / np.linalg.norm(direction)
            shares[k] = shares[k] / 2
            covariances[k] = covariances[k] - np.outer(step, step)
            shares.append(shares[k])
            covariances.append(covariances[k])
            means.append(means[k] + step)
            means[k] = means[k] - step
        return Mixture.of(np.array(shares), np.array(means), np.array(covariances))

    def refitted(self, points: np.ndarray, weights: np.ndarray, parts: int, rng: np.random.Generator) -> "Mixture":
        """Split into `parts` components, if it has fewer, and fitted to the points."""
        weights = weights / weights.sum()
        skew = Skew.of(points, weights, effective_size(weights))
        points = skew.removed(points)[0]
        mean = weights @ points
        offsets = points - mean
        factor = np.linalg.cholesky((offsets.T * weights) @ offsets + 1e-12 * np.eye(len(mean)))
        inverse = np.linalg.inv(factor)
        monomials = _monomials(offsets @ inverse.T)
        fitted = self._transformed(-inverse @ mean, inverse)._split(parts, rng)
        for _ in range(_EM_STEPS):
            fitted = fitted._improved(monomials, weights)
        return fitted._transformed(mean, factor)._replace(skews=np.tile(skew, (len(fitted.shares), 1, 1)))


class CompiledMixture(NamedTuple):
    """The same distribution, for use inside compiled code."""

    mixture: Mixture
    inverses: np.ndarray
    log_constants: np.ndarray

    @classmethod
    def of(cls, mixture: Mixture) -> "CompiledMixture":
        return cls(mixture, np.linalg.inv(mixture.factors), mixture.log_constants())

    def log_prob(self, u: Array) -> Array:
        dofs = self.mixture.dofs
        even, log_slopes = Skew(*self.mixture.skews.swapaxes(0, 1)).removed(u, jnp)
        distances = jnp.sum(jnp.einsum("kij,kj->ki", self.inverses, even - self.mixture.means) ** 2, axis=1)
        return jax.nn.logsumexp(self.log_constants + log_slopes - (dofs + len(u)) / 2 * jnp.log1p(distances / dofs))

    def draw(self, key: Array) -> Array:
        m: Mixture = jax.tree.map(jnp.asarray, self.mixture)
        part_key, normal_key, stretch_key = jax.random.split(key, 3)
        k = jax.random.categorical(part_key, jnp.log(m.shares))
        # The degrees of freedom are whole, so a sum of squares gives χ² without a rejection loop.
        squares = jax.random.normal(stretch_key, (int(_DOF),)) ** 2 * (jnp.arange(int(_DOF)) < m.dofs[k])
        normal = jax.random.normal(normal_key, m.means.shape[1:])
        even = m.means[k] + m.factors[k] @ normal * jnp.sqrt(m.dofs[k] / squares.sum())
        return Skew(*m.skews[k]).applied(even, jnp)
