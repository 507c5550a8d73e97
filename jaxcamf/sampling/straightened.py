"""A run in coordinates where the posterior's thin ridges are nearly straight."""

from typing import Any

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.posterior.coordinates.bijector import Bijector, Probed
from jaxcamf.posterior.density import Transformed
from jaxcamf.posterior.record import Record
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.run import Run

LAYOUT = Layout(32, effort="least")
_ONE = Layout(effort="least")
_STEP = 1e-3


def _anchor(bijector: Bijector, peak: tuple[Any, ...]) -> Array:
    return bijector.pack(bijector.anchor(*peak))


def _probes(bijector: Bijector, peak: tuple[Array, Array]) -> Array:
    return bijector.probes(*peak)


def _straightened(shared: tuple[Bijector, Array], u: Array) -> Array:
    bijector, anchor = shared
    return bijector.inverse(u, bijector.unpack(anchor))


def prepare_straightening(run: Run) -> None:
    """Get `across_ridges` ready."""
    bijector = run.target.bijector()
    zeros = np.zeros((1, run.target.dim))
    anchor = bijector.blank_packed()
    peak: tuple[Any, ...] = (zeros, np.eye(run.target.dim)[None])
    if bijector.probe_count:
        run.executor.prepare(_probes, bijector, (zeros, zeros), _ONE, 64)
        peak += (Probed(zeros, np.zeros((1, bijector.probe_count, run.target.dim))),)
    run.executor.prepare(_anchor, bijector, peak, _ONE, 64)
    run.executor.prepare(_straightened, (bijector, anchor), zeros, LAYOUT, 64)


def anchor_at_peak(run: Run) -> np.ndarray:
    """What fixes the ridges through the highest mode."""
    if run.anchor is None:
        bijector = run.target.bijector()
        mode = run.modes[0]
        peak: tuple[Any, ...] = (mode.position[None], mode.covariance[None])
        if bijector.probe_count:
            curvature = np.diag(np.linalg.inv(mode.covariance))[None]
            probed = run.gradients.at(run.executor.map(_probes, bijector, (peak[0], curvature), _ONE, 64)[0])
            peak += (Probed(curvature, np.where(np.isfinite(probed.value)[:, None], probed.gradient, np.nan)[None]),)
        run.anchor = run.executor.map(_anchor, bijector, peak, _ONE, 64)[0]
    return run.anchor


def across_ridges(run: Run, points: np.ndarray) -> np.ndarray:
    """Unconstrained points as offsets across those ridges."""
    return run.executor.map(_straightened, (run.target.bijector(), anchor_at_peak(run)), points, LAYOUT, 64)


def carried_over(run: Run, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaussians in the offsets, by the map's slope at each mean."""
    steps = np.concatenate([0 * means[:, None], _STEP * np.linalg.cholesky(covariances).mT], axis=1)
    found = across_ridges(run, (means[:, None] + steps).reshape(-1, run.target.dim)).reshape(steps.shape)
    slopes = (found[:, 1:] - found[:, :1]) / _STEP
    return found[:, 0], slopes.mT @ slopes


def has_ridges(run: Run) -> bool:
    return not run.target.bijector().is_identity


class StraightenedRun(Run):
    def __init__(self, parent: Run, anchor: np.ndarray) -> None:
        target = Transformed(parent.placed, anchor)
        super().__init__(target, parent.executor, parent.seed, parent.ess, parent.chains, parent.report, parent.r_hat)
        self.parent = parent

    def records(self, points: np.ndarray) -> Record:
        self.parent.evaluations += points.size // self.target.dim
        return super().records(points)

    def first_guess(self) -> Mixture:
        guess = self.parent.first_guess()
        return Mixture.of(guess.shares, *carried_over(self.parent, guess.means, guess.factors @ guess.factors.mT))
