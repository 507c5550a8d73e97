"""What the samplers of one fit share: the target on its devices, random streams, and a pilot exploration."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.progress import Report, silent
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import LikelihoodTerms, Record
from jaxcamf.sampling.diagnostics import MOST_R_HAT
from jaxcamf.sampling.explored import FEW_PARAMETERS
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.optimum import Mode, Optimiser, Starts, substantial_modes
from jaxcamf.sampling.proposal import ROUND, Proposal, fit_proposal

T = TypeVar("T")
_BATCH = 1024
_PRIOR_LAYOUT = Layout(256, effort="brief")
_CHAINS_ON_GPU = 64
"""They step in lockstep, as one batch."""


class _Cached(Generic[T]):
    """`cached_property` without the lock that, in Python 3.11, makes the runs of different threads take turns."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute

    def __get__(self, instance: Any, owner: type) -> T:
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value


def prior_record(coordinates: Any, u: Array) -> Record:
    return coordinates.prior_record(u)


def likelihood_terms(target: Target, theta: Array) -> LikelihoodTerms:
    return target.likelihood_terms(theta)


def record(target: Target, u: Array) -> Record:
    return target.record(u)


@dataclass
class Run:
    """`ess` and `r_hat` say when to stop. `evaluations` counts values, with or without their gradient.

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
    known_starts: Starts | None = field(default=None, init=False)
    evaluations: int = field(default=0, init=False)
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
        # A fit of few parameters often asks for few rows, and the rest of a chunk is wasted.
        chunk = 32 if self.target.dim <= FEW_PARAMETERS else min(max(32, 16 * self.target.batch), 128)
        if self.target.has_funnel:
            # Its rows are slow, and come a hundred or two at a time.
            chunk = 8
        return Layout(chunk, self.target.batch, together=ROUND)

    def prepare(self, seeks_modes: bool = True) -> None:
        """Start compiling what a proposal is fitted with."""
        zeros = np.zeros((1, self.target.dim))
        if self.executor.on_cpu:
            # It is quick to trace and slow to compile, and so gives another core work while the rest is traced.
            self.executor.prepare(likelihood_terms, self.placed.untransformed, zeros, self.layout)
        if seeks_modes and not self.target.near_prior:
            self.optimiser.prepare()
        if self.executor.on_cpu:
            self.executor.prepare(prior_record, self.target.coordinates, zeros, _PRIOR_LAYOUT)
        else:
            self.executor.prepare(record, self.placed, zeros, self.layout)

    def records(self, points: np.ndarray) -> Record:
        """At unconstrained points along the last axis."""
        rows = points.reshape(-1, self.target.dim)
        if self.executor.on_cpu:
            return self._shaped(self._in_two_halves(rows), points)
        return self._shaped(self.executor.map(record, self.placed, rows, self.layout), points)

    def _in_two_halves(self, rows: np.ndarray) -> Record:
        """The prior's half is many small steps, which would be slow to compile with the likelihood's effort."""
        priors = []
        size = max(_BATCH, self.layout.chunk * len(self.executor.devices))

        def thetas() -> Iterator[np.ndarray]:
            for some in np.split(rows, range(size, len(rows), size)):
                priors.append(self.executor.map(prior_record, self.target.coordinates, some, _PRIOR_LAYOUT))
                yield priors[-1].theta

        weights = self.executor.map_batches(likelihood_terms, self.placed.untransformed, thetas(), self.layout)
        with np.errstate(invalid="ignore"):
            return jax.tree.map(lambda *x: np.concatenate(x), *priors).with_likelihood(weights, np)

    def few_records(self, points: np.ndarray) -> Record:
        """The same through the optimiser's code: slower, but compiled already."""
        return self._shaped(self.optimiser.at(points.reshape(-1, self.target.dim)).record, points)

    @property
    def _values_repay_compiling(self) -> bool:
        """They do with many groups, which are slow and need many draws, and with the many chains of a GPU."""
        return self.target.has_funnel or not self.executor.on_cpu

    def prepare_chain_records(self) -> None:
        """Start compiling what `chain_records` needs."""
        if self._values_repay_compiling:
            self.prepare()

    def chain_records(self, points: np.ndarray) -> Record:
        """At the draws of a gradient sampler, by whichever of `records` and `few_records` takes less time in all."""
        return self.records(points) if self._values_repay_compiling else self.few_records(points)

    def _shaped(self, rows: Record, points: np.ndarray) -> Record:
        self.evaluations += len(rows.log_density)
        return jax.tree.map(lambda x: x.astype(float).reshape(points.shape[:-1] + x.shape[1:]), rows)

    @_Cached
    def optimiser(self) -> Optimiser:
        return Optimiser(self.target, self.executor)

    @_Cached
    def modes(self) -> list[Mode]:
        self.report("searching for modes", 0)
        modes = self.optimiser.modes(self.rng("modes"), self.known_starts)
        self.optimised = True
        self.evaluations = self.evaluations + self.optimiser.evaluations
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
            fallen = ~(self.optimiser.at(centres + steps).value > heights - 3 * self.target.dim)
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
