"""What the samplers of one fit share: the target on its devices, random streams, and a pilot exploration."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.progress import Report, silent
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import LikelihoodTerms, Record
from jaxcamf.sampling.ascent import ByValues
from jaxcamf.sampling.diagnostics import MOST_R_HAT
from jaxcamf.sampling.gradients import Gradients
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.modes import Mode, Optimiser, Starts, find_modes, substantial_modes
from jaxcamf.sampling.proposal import ROUND, Proposal, fit_proposal

T = TypeVar("T")
_PRIOR_LAYOUT = Layout(1024, effort="brief")
_CHAINS_ON_GPU = 64
"""They step in lockstep, as one batch."""


class _Cached(Generic[T]):
    """`cached_property` without the lock that, in Python 3.11, makes the runs of different threads take turns."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute

    def __get__(self, instance: Any, owner: type) -> T:
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value


class Calls(NamedTuple):
    """Evaluations of the density: of its value alone, and those that give its gradient."""

    values: float = 0
    gradients: float = 0


def prior_record(coordinates: Any, u: Array) -> Record:
    return coordinates.prior_record(u)


def likelihood_terms(target: Target, theta: Array) -> LikelihoodTerms:
    return target.likelihood_terms(theta)


def record(target: Target, u: Array) -> Record:
    return target.record(u)


@dataclass
class Run:
    """`ess` and `r_hat` say when to stop. `settings` are the sampler's own, of those in `sampling/settings.py`.

    `evaluations` counts values, with or without their gradient, and `gradient_calls` those with one. A checkpoint keeps
    only the first, which the budget needs.

    `learnt` holds rough posterior draws that an abandoned sampler left, for the next to start from. `anchor` is the
    bijector's, once it has been found. The search for modes begins at any `known_starts`.
    """

    target: Target
    executor: Executor
    seed: int
    ess: int
    chains: int | None = None
    report: Report = silent
    r_hat: float = MOST_R_HAT
    settings: Mapping[str, Any] = field(default_factory=dict, init=False)
    known_starts: Starts | None = field(default=None, init=False)
    evaluations: int = field(default=0, init=False)
    gradient_calls: int = field(default=0, init=False)
    calls_in_warm_up: Calls = field(default=Calls(), init=False)
    optimised: bool = field(default=False, init=False)
    learnt: np.ndarray | None = field(default=None, init=False)
    anchor: np.ndarray | None = field(default=None, init=False)

    def rng(self, purpose: str, number: int = 0) -> np.random.Generator:
        """A stream that depends on nothing that ran before, so that a resumed fit repeats an unbroken one."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), number])

    def keys(self, purpose: str, number: int, count: int) -> np.ndarray:
        return self.rng(purpose, number).integers(2**32, size=(count, 2), dtype=np.uint32)

    def chain_count(self, on_gpu: int = _CHAINS_ON_GPU, least: int = 4) -> int:
        """Those asked for; or else one for each core or device, and at least `least` on a CPU and `on_gpu` on a GPU."""
        # The processes of a job must agree, whatever cores each has.
        alone = len(self.executor.devices) == 1
        workers = min(self.executor.threads, 32) if alone else len(self.executor.devices)
        return self.chains or max(least if self.executor.on_cpu else on_gpu, workers)

    @_Cached
    def placed(self) -> Target:
        return self.executor.put(self.target)

    @_Cached
    def layout(self) -> Layout:
        return Layout(16 * self.target.batch, self.target.batch, together=ROUND)

    def prepare_values(self) -> None:
        """Start compiling what `records` needs."""
        zeros = np.zeros((1, self.target.dim))
        if self.executor.on_cpu:
            self.executor.prepare(likelihood_terms, self.placed.untransformed, zeros, self.layout)
            self.executor.prepare(prior_record, self.target.coordinates, zeros, _PRIOR_LAYOUT)
        else:
            self.executor.prepare(record, self.placed, zeros, self.layout)

    def prepare_modes(self) -> None:
        """Start compiling what their search needs besides."""
        if not self.target.has_few_parameters:
            self.gradients.prepare()

    def records(self, points: np.ndarray) -> Record:
        """At unconstrained points along the last axis."""
        rows = points.reshape(-1, self.target.dim)
        if self.executor.on_cpu:
            return self._shaped(self._in_two_halves(rows), points)
        return self._shaped(self.executor.map(record, self.placed, rows, self.layout), points)

    def _in_two_halves(self, rows: np.ndarray) -> Record:
        """The prior's half is many small steps, which would be slow to compile with the likelihood's effort."""
        prior = self.executor.map(prior_record, self.target.coordinates, rows, _PRIOR_LAYOUT)
        terms = self.executor.map(likelihood_terms, self.placed.untransformed, prior.theta, self.layout)
        with np.errstate(invalid="ignore"):
            return prior.with_likelihood(terms, np)

    def _shaped(self, rows: Record, points: np.ndarray) -> Record:
        self.evaluations += len(rows.log_density)
        return jax.tree.map(lambda x: x.astype(float).reshape(points.shape[:-1] + x.shape[1:]), rows)

    def count_gradients(self, count: int) -> None:
        self.evaluations += count
        self.gradient_calls += count

    @property
    def calls(self) -> Calls:
        return Calls(self.evaluations - self.gradient_calls, self.gradient_calls)

    @_Cached
    def gradients(self) -> Gradients:
        return Gradients(self.target, self.executor, self.count_gradients)

    @property
    def optimiser(self) -> Optimiser:
        return ByValues(self.records) if self.target.has_few_parameters else self.gradients

    @_Cached
    def modes(self) -> list[Mode]:
        self.report("searching for modes", 0)
        modes = find_modes(self.optimiser, self.target.dim, self.rng("modes"), self.known_starts)
        self.optimised = True
        return modes

    def starts(self, count: int) -> np.ndarray:
        """Points near every mode that matters in turn, so that R-hat shows chains that cannot cross."""
        modes = substantial_modes(self.modes)
        rng = self.rng("starts")
        homes = [modes[i % len(modes)] for i in range(count)]
        centres = np.array([mode.position for mode in homes])
        steps = np.array([rng.multivariate_normal(0 * m.position, m.covariance, method="eigh") for m in homes])
        heights = np.array([mode.log_density for mode in homes])
        # A curved ridge soon leaves its tangent, so steps that fall too far are shortened.
        for _ in range(20):
            fallen = ~(self.optimiser.log_densities(centres + steps) > heights - 3 * self.target.dim)
            steps[fallen] /= 2
            if not fallen.any():
                break
        return centres + steps

    def first_guess(self) -> Mixture:
        """The prior if that is close to the posterior, and otherwise Gaussians at the modes."""
        dim = self.target.dim
        if self.target.near_prior:
            return Mixture.of(np.ones(1), np.zeros((1, dim)), np.eye(dim)[None])
        positions, covariances = zip(
            *((mode.position, mode.covariance) for mode in substantial_modes(self.modes)), strict=True
        )
        # A proposal shrinks onto a posterior more safely than it grows, so it starts twice as wide.
        precisions = 0.25 * np.linalg.inv(covariances) + 0.75 * np.eye(dim)
        return Mixture.of(np.ones(len(positions)), np.array(positions), np.linalg.inv(precisions))

    @_Cached
    def proposal(self) -> Proposal:
        def log_densities(points: np.ndarray) -> np.ndarray:
            return self.records(points).log_density

        return fit_proposal(self.first_guess().guarded(), log_densities, self.ess, self.rng("proposal"), self.report)
