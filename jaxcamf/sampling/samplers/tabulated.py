"""The mixture sampler on what the groups have in common, with their own parameters integrated out of a table.

Each proposal is completed with own values that are drawn from the table, and is then weighed by the exact density.
So the table only proposes, and the draws are exact wherever it lets them go. One that is poor there, or that misses a
part of the posterior, is abandoned.
"""

import zlib
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import logsumexp

from jaxcamf.compute.executor import Layout
from jaxcamf.posterior.likelihood_table import Focus, LikelihoodTable
from jaxcamf.posterior.marginal import Marginal
from jaxcamf.posterior.record import Record, finite
from jaxcamf.sampling.ascent import highest_peak
from jaxcamf.sampling.diagnostics import Diagnostics
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.proposal import ROUND, Proposal, efficiency_of, fit_proposal
from jaxcamf.sampling.run import Run, likelihood_terms
from jaxcamf.sampling.samplers.base import Block, Sampler
from jaxcamf.sampling.samplers.independence import Independence, MixtureState

_CELLS = {0: (1, 1), 1: (32, 128), 2: (24, 64), 3: (16, 40)}
"""Along each own parameter, by their number: to integrate it out, which averages their errors, and to draw it."""
_MANY_GROUPS = 100
"""The errors of the groups' cells add up, so more are drawn from half as many cells again."""
_LEAST_EFFICIENCY = 0.4
_TABLES = ((8, 1), (11, 0.7), (15, 0.6), (15, 0.5), (19, _LEAST_EFFICIENCY))
"""Of each in turn: the nodes of an own parameter, and the effective share of its draws that makes it the last."""
_MOST_EVALUATIONS = 25_000
"""No table is begun after so many, which cost a third as much as a run of NUTS."""
_TRIAL_DRAWS = 128
_TAIL_DRAWS = 20_000
_IN_A_TAIL = 10
"""Of so many draws from a table, all but the second number at each end must lie among its nodes."""
_SCANNED = np.linspace(-2.7, 2.7, 61)
"""Unconstrained positions of a shared parameter."""
_RIVAL_GAP = 8.0
"""In ln L: how far below the peak another mode still matters."""
_MOST_TOO_LOW = 5.0
"""In ln L: how far the table, or the proposal, may fall short there."""
_BLOCK = 512
"""Proposals between two looks at the diagnostics. Each is slow, with many groups."""
_MARGINAL_LAYOUT = Layout(64, 8, effort="brief", together=ROUND)
_COMPLETION_LAYOUT = Layout(32, 8, effort="brief", together=256)


def _log_density(marginal: Marginal, v: Array) -> Array:
    return marginal.log_density(v)


def _completed(marginal: Marginal, row: tuple[Array, Array]) -> tuple[Array, Array]:
    return marginal.completed(*row)


class Trial(NamedTuple):
    """Of a table: the effective share of its draws, whether they reach all of the posterior, and a better `focus`."""

    efficiency: np.ndarray
    is_complete: np.ndarray
    focus: Focus

    def faults(self) -> list[str]:
        if self.efficiency < _LEAST_EFFICIENCY:
            return [f"only {self.efficiency:.0%} of the draws from its table were effective"]
        return [] if self.is_complete else ["the table of ln L misses part of the posterior"]


class _MarginalRun(Run):
    """Its records are of the whole posterior, and their density is an unbiased estimate of the marginal one."""

    target: Marginal

    def __init__(self, parent: Run, table: LikelihoodTable) -> None:
        axes = parent.target.table_axes
        groups = len(axes.prior.groups)
        coarse, fine = _CELLS[len(axes.own)]
        target = parent.executor.put(Marginal.of(axes, table, coarse))
        super().__init__(target, parent.executor, parent.seed, parent.ess, parent.chains, parent.report, parent.r_hat)
        self.fine = self.executor.put(Marginal.of(axes, table, fine if groups <= _MANY_GROUPS else 3 * fine // 2))
        self.parent = parent
        self.table = table
        self.own_shape = len(axes.own), groups

    def prepare_values(self) -> None:
        point = np.zeros((1, self.target.dim))
        self.executor.prepare(_log_density, self.target, point, _MARGINAL_LAYOUT)
        self.executor.prepare(_completed, self.fine, (point, np.zeros((1, *self.own_shape))), _COMPLETION_LAYOUT)

    def by_table(self, points: np.ndarray) -> np.ndarray:
        """ln of the marginal density, at no evaluation of the likelihood."""
        return self.executor.map(_log_density, self.target, points, _MARGINAL_LAYOUT).astype(float)

    def completed(self, points: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.executor.map(_completed, self.fine, (points, quantiles), _COMPLETION_LAYOUT)

    def records(self, points: np.ndarray) -> Record:
        # The points name the stream, so that it depends on nothing that ran before.
        rng = self.rng("own values", zlib.crc32(points.tobytes()))
        positions, log_proposal = self.completed(points, 1 - rng.random((len(points), *self.own_shape)))
        records = self.parent.records(positions)
        return records._replace(log_density=finite(records.log_density - log_proposal, np))

    def peak(self) -> np.ndarray:
        """Of the table's marginal density, with each group at its medians there."""
        explored = self.proposal.explored
        point = highest_peak(self.by_table, explored.points[[explored.log_target.argmax()]])
        return self.completed(point[None], np.full((1, *self.own_shape), 0.5))[0][0]

    def tried(self, guess: Mixture, rng: np.random.Generator) -> Trial:
        """Fit the `proposal` to the table, and hold the table against the exact density."""
        proposal = fit_proposal(guess.guarded(), self.by_table, self.ess, rng, self.report)
        points = proposal.explored.rough_draws(_TRIAL_DRAWS, rng)
        drawn = self.records(points)
        log_ratios = drawn.log_density - self.by_table(points)
        efficiency = efficiency_of(log_ratios)

        # The chains go on adding exact weights to the pilot's, so both must have one scale.
        log_scale = np.nan_to_num(logsumexp(log_ratios, b=1 / len(points)), neginf=0)
        explored = proposal.explored._replace(log_target=proposal.explored.log_target + log_scale)
        self.proposal = Proposal(proposal.mixture, explored, proposal.efficiency * efficiency)

        # No draw goes where the table is far too low, so each shared parameter is scanned too.
        lines = self._lines_through(explored.points[explored.log_target.argmax()])
        scanned = self.records(lines)
        matters = scanned.log_density > scanned.log_density.max() - _RIVAL_GAP
        by_proposal = proposal.mixture.log_prob(lines) + explored.log_mean_weight()
        shortfalls = scanned.log_density - np.minimum(by_proposal, self.by_table(lines) + log_scale)

        # Nor does one go far beyond the nodes, so the tails must end among them.
        tails = self.records(self._extremes(explored.rough_draws(_TAIL_DRAWS, rng))).theta
        focus = self.table.focus
        is_complete = np.all(shortfalls[matters] < _MOST_TOO_LOW) and focus.holds(tails).all()

        error = float(np.median(np.abs(log_ratios)))
        better = self.target.axes.refocused(focus, drawn.theta, error, np.vstack([scanned.theta[matters], tails]))
        return Trial(np.array(efficiency), np.array(is_complete), better)

    @staticmethod
    def _extremes(points: np.ndarray) -> np.ndarray:
        """Those at the two ends of each coordinate, but for a few outliers."""
        return points[np.argsort(points, axis=0)[[_IN_A_TAIL, -1 - _IN_A_TAIL]].ravel()]

    def _lines_through(self, point: np.ndarray) -> np.ndarray:
        lines = [point[None]]
        for block in self.target.axes.shared:
            is_scanned = np.arange(len(point)) == self.target.common.index(block)
            lines.append(np.where(is_scanned, _SCANNED[:, None], point))
        return np.concatenate(lines)


class TabulatedState(NamedTuple):
    table: LikelihoodTable
    trial: Trial
    mixture: MixtureState
    peak: np.ndarray


class Tabulated(Sampler[TabulatedState]):
    state_type = TabulatedState
    _sampler: Independence | None = None

    def prepare(self) -> None:
        axes = self.run.target.table_axes
        # All tables give cells of the same shapes.
        blank = LikelihoodTable(axes.whole_prior, np.zeros((len(axes.prior.groups), *axes.shape(_TABLES[0][0]))))
        _MarginalRun(self.run, blank).prepare_values()

    def _by_group(self, thetas: np.ndarray) -> np.ndarray:
        run = self.run
        run.report("tabulating the likelihood", 0)
        run.evaluations += len(thetas)
        return run.executor.map(likelihood_terms, run.placed, thetas, run.layout).by_group

    def warm_up(self) -> TabulatedState:
        """Each table is made around the posterior that the one before gave, until one is good enough."""
        axes = self.run.target.table_axes
        focus = axes.whole_prior
        guess = None
        for number, (own_nodes, enough) in enumerate(_TABLES):
            run = _MarginalRun(self.run, axes.filled(focus, own_nodes, self._by_group))
            trial = run.tried(guess or run.first_guess(), run.rng("table", number))
            if (trial.is_complete and trial.efficiency > enough) or self.run.evaluations > _MOST_EVALUATIONS:
                break
            focus = trial.focus
            guess = run.proposal.mixture.unguarded() if trial.is_complete else None
        self._sampler = Independence(run, _BLOCK)
        return TabulatedState(run.table, trial, self._sampler.warm_up(), run.peak())

    def _mixture(self, state: TabulatedState) -> Independence:
        """A resumed run has had no warm-up."""
        self._sampler = self._sampler or Independence(_MarginalRun(self.run, state.table), _BLOCK)
        return self._sampler

    def advance(self, state: TabulatedState, number: int) -> tuple[TabulatedState, Block]:
        mixture, block = self._mixture(state).advance(state.mixture, number)
        return state._replace(mixture=mixture), block

    def faults(self, state: TabulatedState) -> list[str]:
        return state.trial.faults() + self._mixture(state).faults(state.mixture)

    def retuned(self, state: TabulatedState, found: Diagnostics) -> TabulatedState | None:
        mixture = self._mixture(state).retuned(state.mixture, found)
        return None if mixture is None else state._replace(mixture=mixture)

    def adjusted(self, state: TabulatedState, stats: dict[str, np.ndarray]) -> TabulatedState:
        return state._replace(mixture=self._mixture(state).adjusted(state.mixture, stats))

    def reason_to_give_up(self, state: TabulatedState, found: Diagnostics | None) -> str | None:
        faults = state.trial.faults()
        return faults[0] if faults else self._mixture(state).reason_to_give_up(state.mixture, found)

    def only_lacks_draws(self, state: TabulatedState) -> bool:
        return not self.faults(state)

    def peak(self, state: TabulatedState) -> np.ndarray:
        return state.peak
