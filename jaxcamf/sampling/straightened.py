"""A run in coordinates where the posterior's thin ridges are nearly straight."""

import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.posterior.density import Record, Ridges, Straightened
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.optimum import Optimiser
from jaxcamf.sampling.run import Run

LAYOUT = Layout(32, effort="least")
_STEP = 1e-3


def _straightened(shared: tuple[Ridges, Array, Array], u: Array) -> tuple[Array, Array]:
    ridges, peak, covariance = shared
    anchor = ridges.anchor(peak, covariance)
    return ridges.straighten(u, anchor), anchor


def prepare_straightening(run: Run) -> np.ndarray:
    """Start compiling `across_ridges`. Returns an anchor of the right shape to compile other code for."""
    ridges, zeros = run.target.ridges(), np.zeros((1, run.target.dim))
    run.executor.prepare(_straightened, (ridges, zeros[0], np.eye(run.target.dim)), zeros, LAYOUT, 64)
    return np.zeros(ridges.anchor_shape(run.target.dim))


def across_ridges(run: Run, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unconstrained points as offsets across the ridges through the highest mode, and the anchor of those."""
    mode = run.modes[0]
    shared = run.target.ridges(), mode.position, mode.covariance
    offsets, anchors = run.executor.map(_straightened, shared, points, LAYOUT, 64)
    return offsets, anchors[0]


def carried_over(run: Run, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaussians in the offsets, by the map's slope at each mean."""
    steps = np.concatenate([0 * means[:, None], _STEP * np.linalg.cholesky(covariances).mT], axis=1)
    found = across_ridges(run, (means[:, None] + steps).reshape(-1, run.target.dim))[0].reshape(steps.shape)
    slopes = (found[:, 1:] - found[:, :1]) / _STEP
    return found[:, 0], slopes.mT @ slopes


def has_ridges(run: Run) -> bool:
    return type(run.target.ridges()) is not Ridges


class StraightenedRun(Run):
    def __init__(self, parent: Run, anchor: np.ndarray) -> None:
        target = Straightened(parent.placed, anchor)
        super().__init__(target, parent.executor, parent.seed, parent.ess, parent.chains, parent.report, parent.r_hat)
        self.parent = parent

    @property
    def optimiser(self) -> Optimiser:  # type: ignore[override]
        return self.parent.optimiser

    def records(self, points: np.ndarray) -> Record:
        self.parent.evaluations += points.size // self.target.dim
        return super().records(points)

    def first_guess(self) -> Mixture:
        guess = self.parent.first_guess()
        return Mixture.of(guess.shares, *carried_over(self.parent, guess.means, guess.factors @ guess.factors.mT))
