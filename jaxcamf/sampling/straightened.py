"""The posterior in coordinates where its thin ridges are nearly straight, for the mixture to be fitted in.

The prior's joint constraints are walls there. A proposal beyond one is simply rejected, which a gradient sampler
could not afford.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.posterior.shear import shear, sheared_names
from jaxcamf.posterior.target import CamfTarget, Target
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.run import Run

_STEP = 1e-3


class _Straightened(Target):
    """The `sheared` parameters are traded for combinations; the rest are mapped onto their own ranges."""

    target: CamfTarget
    sheared: tuple[str, ...] = eqx.field(static=True)

    @property
    def dim(self) -> int:
        return self.target.dim

    @property
    def batch(self) -> int:
        return self.target.batch

    def _ranges(self) -> np.ndarray:
        return np.array([(x.low, x.high - x.low, x.name not in self.sheared) for x in self.target.prior.free]).T

    def _shear(self, theta: Array, sign: int) -> Array:
        prior = self.target.prior
        values = shear(prior.values(theta), self.sheared, jnp.asarray(self.target.typical_log_mass), sign)
        return jnp.stack([values[name] for name in prior.names])

    def coordinates(self, u: Array) -> Array:
        (low, width, mapped), theta = self._ranges(), self.target.prior.constrain(u)[0]
        return jnp.where(mapped, jax.scipy.special.ndtri((theta - low) / width), self._shear(theta, 1))

    def log_density(self, u: Array) -> Array:
        return self.record(u)[0]

    def record(self, u: Array) -> Array:
        """The target's own record, and then the position in its unconstrained space."""
        (low, width, mapped), prior = self._ranges(), self.target.prior
        theta = self._shear(jnp.where(mapped, low + width * 0.5 * jax.lax.erfc(-u * math.sqrt(0.5)), u), -1)
        log_prior = prior.log_prob(theta) - 0.5 * jnp.sum(mapped * u**2)
        return jnp.concatenate([self.target.record_at(theta, log_prior), prior.unconstrain(theta)])


def _coordinates(target: _Straightened, u: Array) -> Array:
    return target.coordinates(u)


class StraightenedRun(Run):
    def __init__(self, parent: Run, target: Target) -> None:
        super().__init__(target, parent.executor, parent.seed, parent.ess, parent.chains, parent.report)
        self.parent = parent

    def records(self, points: np.ndarray) -> np.ndarray:
        self.parent.evaluations += points.size // self.target.dim
        return super().records(points)

    def first_guess(self) -> Mixture:
        """The parent's, carried over by the map's slope at each mode."""
        guess, dim = self.parent.first_guess(), self.target.dim
        points = guess.means[:, None] + np.concatenate([0 * guess.means[:, None], _STEP * guess.factors.mT], axis=1)
        found = self.executor.map(_coordinates, self.target, points.reshape(-1, dim), Layout(dim + 1, quick=True), 64)
        found = found.reshape(points.shape)
        steps = (found[:, 1:] - found[:, :1]) / _STEP
        return Mixture.of(guess.shares, found[:, 0], steps.mT @ steps)


def straightened(run: Run) -> Run:
    """The run itself, if its posterior is broad or its model has no known ridges."""
    target = run.target
    if (
        isinstance(target, CamfTarget)
        and not target.near_prior
        and (names := sheared_names(target.model, target.prior.names))
    ):
        return StraightenedRun(run, _Straightened(target, names))
    return run
