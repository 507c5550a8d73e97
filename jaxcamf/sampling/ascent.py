"""Peaks from values alone, by BFGS on central differences.

A gradient takes longer to compile than a short fit does to sample, and costs as much as twenty values in a batch.
So all starts climb together, and each step is two batches of values. The differences are taken along the axes of the
curvature, where they also measure it: that halves the steps on a bent ridge. Those steps are a good part of a
deviation, so the rounding of float32 does no harm. SciPy's optimisers ask for one point at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcamf.posterior.record import Record
from jaxcamf.sampling.modes import LEAST_CURVATURE, Ends, Optimiser

Heights = Callable[[np.ndarray], np.ndarray]
"""Of points along the last axis."""

_FIRST_PROBE = 0.003
_PROBE = 0.3
_LONGEST_PROBE = 0.05
_LONGEST_AT_PEAK = 0.12
"""The step of a difference. `_PROBE` is in the posterior's deviations, and the others in the prior's."""
_NOISE = 2e-3
"""Of a second difference, in float32."""
_MOST_RESCALING = 8.0
_DAMPINGS = np.array([0.03, 0.03, 0.3, 0.3, 3, 30])
_LENGTHS = np.array([2, 1, 1, 0.4, 1, 1])
"""The moves that are tried: Newton's with so many times the last damping, and so long."""
_LONGEST_MOVE = 1.0
"""Along any axis, in deviations of the prior."""
_NEGLIGIBLE_GAIN = 0.003
_PATIENCE = 3
_MOST_STEPS = 200
_MET = 3.0
"""An ascent ends once it is within so many deviations of a higher one: as near as the draws of that mode are."""


@dataclass
class _Climbers:
    """By start. `probes` holds a step of the differences in each row, and `leader` is the ascent that each has met."""

    position: np.ndarray
    height: np.ndarray
    curvature: np.ndarray
    probes: np.ndarray
    slope: np.ndarray
    last_move: np.ndarray
    damping: np.ndarray
    idle_steps: np.ndarray
    leader: np.ndarray

    @classmethod
    def at(cls, starts: np.ndarray, heights: Heights) -> "_Climbers":
        count, dim = starts.shape
        identity = np.tile(np.eye(dim), (count, 1, 1))
        return cls(
            position=starts.astype(float),
            height=heights(starts),
            curvature=identity,
            probes=_FIRST_PROBE * identity,
            slope=np.zeros((count, dim)),
            last_move=np.zeros((count, dim)),
            damping=np.ones(count),
            idle_steps=np.zeros(count, int),
            leader=np.arange(count),
        )

    @property
    def going(self) -> np.ndarray:
        is_own = self.leader == np.arange(len(self.leader))
        return np.flatnonzero(is_own & (self.idle_steps < _PATIENCE) & np.isfinite(self.height))

    def probe(self, going: np.ndarray, heights: Heights, is_first: bool) -> None:
        """Measure the slope, and learn of the curvature."""
        probes = self.probes[going]
        sides = heights(self.position[going, None] + np.stack([probes, -probes])) - self.height[going, None]
        # Beside a wall, the side that is left gives the slope.
        ahead, behind = np.where(np.isfinite(sides), sides, -np.nan_to_num(sides[::-1], neginf=0))
        to_probes = np.linalg.inv(probes)
        slope = np.einsum("sij,sj->si", to_probes, (ahead - behind) / 2)

        curvature = self.curvature[going]
        expected = np.einsum("sij,sjk,sik->si", probes, curvature, probes)
        ratio = (np.abs(ahead + behind) + _NOISE) / (expected + _NOISE)
        ratio = np.clip(ratio, 1 / _MOST_RESCALING, _MOST_RESCALING)
        if is_first:
            ratio = np.maximum(np.abs(ahead + behind) / expected, 1)
        stretch = to_probes @ (np.sqrt(ratio)[..., None] * probes)
        curvature = stretch @ curvature @ stretch.mT
        self.curvature[going] = _bfgs_update(curvature, self.last_move[going], self.slope[going] - slope)
        self.slope[going] = slope

    def move(self, going: np.ndarray, heights: Heights) -> None:
        """Take the best of several damped Newton steps, if any gains."""
        curvatures, axes = np.linalg.eigh(self.curvature[going])
        curvatures = np.maximum(curvatures, 1e-3)
        self.curvature[going] = (axes * curvatures[:, None]) @ axes.mT
        self.probes[going] = _probes(curvatures, axes, _LONGEST_PROBE)

        dampings = self.damping[going, None] * _DAMPINGS
        along_axes = (self.slope[going, None] @ axes) / (curvatures[:, None] + dampings[..., None])
        moves = _LENGTHS[:, None] * (along_axes @ axes.mT)
        moves /= np.maximum(np.abs(moves).max(axis=-1, keepdims=True) / _LONGEST_MOVE, 1)
        tried = heights(self.position[going, None] + moves)
        best = np.arange(len(going)), tried.argmax(axis=1)
        gain = np.maximum(tried[best] - self.height[going], 0)

        self.last_move[going] = moves[best] * (gain > 0)[:, None]
        self.position[going] += self.last_move[going]
        self.height[going] += gain
        self.damping[going] = np.where(gain > 0, np.maximum(dampings[best], 1), 100 * self.damping[going])
        self.idle_steps[going] = np.where(gain < _NEGLIGIBLE_GAIN, self.idle_steps[going] + 1, 0)

    def merge(self, going: np.ndarray) -> None:
        for own in going:
            leaders = np.unique(self.leader)
            higher = leaders[self.height[leaders] > self.height[own]]
            offsets = self.position[higher] - self.position[own]
            distances = np.einsum("si,sij,sj->s", offsets, self.curvature[higher], offsets)
            distances += LEAST_CURVATURE * np.sum(offsets**2, axis=1)
            if np.any(distances < _MET**2):
                self.leader[self.leader == own] = higher[distances.argmin()]


def _probes(curvatures: np.ndarray, axes: np.ndarray, longest: float) -> np.ndarray:
    """By row, a step along each of the `axes`, which are columns."""
    return (axes * np.minimum(_PROBE / np.sqrt(curvatures), longest)[..., None, :]).mT


def _bfgs_update(curvature: np.ndarray, move: np.ndarray, easing: np.ndarray) -> np.ndarray:
    """`easing` is the fall of the slope over the `move`. Powell's damping keeps the curvature positive."""
    foreseen = np.einsum("sij,sj->si", curvature, move)
    # With no move both terms of the update are zero.
    expected = np.sum(move * foreseen, axis=1, keepdims=True) + 1e-300
    seen = np.sum(move * easing, axis=1, keepdims=True)
    trust = 0.8 * expected / np.maximum(expected - seen, 0.8 * expected) * move.any(axis=1, keepdims=True)
    easing = trust * easing + (1 - trust) * foreseen
    seen = trust * seen + (1 - trust) * expected
    learnt = (easing / seen)[:, :, None] * easing[:, None]
    forgotten = (foreseen / expected)[:, :, None] * foreseen[:, None]
    return curvature + learnt - forgotten


def _measured_curvature(heights: Heights, position: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from second differences along each of the `probes` and each sum of two.

    On a bent ridge a straight step soon climbs out of it. Two lengths of step cancel that, by Richardson's method.
    """
    dim = len(position)
    first, second = np.triu_indices(dim)
    steps = (probes[first] + probes[second]) / np.where(first == second, 2, 1)[:, None]
    points = position + np.multiply.outer([1, -1, 2, -2], steps).reshape(-1, dim)
    found = heights(np.vstack([position, points]))
    falls = (found[0] - found[1:]).reshape(2, 2, -1).sum(axis=1)
    along = np.zeros((dim, dim))
    with np.errstate(invalid="ignore"):
        along[first, second] = along[second, first] = (16 * falls[0] - falls[1]) / 12
        own = np.diag(along)
        in_probes = np.where(np.eye(dim, dtype=bool), along, (along - own - own[:, None]) / 2)
    to_probes = np.linalg.inv(probes)
    return to_probes @ in_probes @ to_probes.T


def ascend(heights: Heights, starts: np.ndarray) -> Ends:
    """Climb from each of the `starts`."""

    def finite_heights(points: np.ndarray) -> np.ndarray:
        found = heights(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        return np.where(np.isfinite(found), found, -np.inf)

    climbers = _Climbers.at(starts, finite_heights)
    for step in range(_MOST_STEPS):
        if not len(going := climbers.going):
            break
        climbers.probe(going, finite_heights, is_first=step == 0)
        climbers.move(going, finite_heights)
        climbers.merge(going)

    def curvature(end: int) -> np.ndarray:
        own = climbers.leader[end]
        probes = _probes(*np.linalg.eigh(climbers.curvature[own]), _LONGEST_AT_PEAK)
        measured = _measured_curvature(finite_heights, climbers.position[own], probes)
        return measured if np.isfinite(measured).all() else climbers.curvature[own]

    return Ends(climbers.position[climbers.leader], climbers.height[climbers.leader], curvature)


def highest_peak(heights: Heights, starts: np.ndarray) -> np.ndarray:
    ends = ascend(heights, starts)
    return ends.positions[ends.values.argmax()]


@dataclass(frozen=True)
class ByValues(Optimiser):
    records: Callable[[np.ndarray], Record]

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        return self.records(points).log_density

    def _physical(self, points: np.ndarray) -> np.ndarray:
        records = self.records(points)
        return np.where(records.log_density > -np.inf, records.log_prob, -np.inf)

    def ascend(self, starts: np.ndarray) -> Ends:
        return ascend(self.log_densities, starts)

    def best_fit(self, starts: np.ndarray) -> np.ndarray:
        return highest_peak(self._physical, starts)
