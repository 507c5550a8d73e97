"""Chains that stay at each draw from a fitted mixture for a time in proportion to its importance weight.

This is the importance Markov chain of Andral et al. (2024). Like Metropolis steps it is exact however poor the
mixture is, and it needs half as many proposals. Those do not depend on the chain, so they are all evaluated at once,
with no gradient.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxcamf.posterior.record import Record
from jaxcamf.sampling.diagnostics import Diagnostics, alarming_pareto_k
from jaxcamf.sampling.explored import FEW_PARAMETERS, Explored
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.proposal import ROUND, Proposal, efficiency_of, round_size
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Block, Sampler
from jaxcamf.sampling.straightened import StraightenedRun, anchor_at_peak, has_ridges, prepare_straightening

_ROUGH = 128
_MOST_FITS = 6
"""Starting again costs a twentieth of what falling back to NUTS does."""
_MOST_REMEMBERED = 2**17
_LEAST_NEWS = 0.2
"""The mixture is refitted once the proposals have grown by this share."""
_LONGEST_STAY = 30.0
"""ln of a number of draws that no run reaches."""
_MOST_OVERRUN = 50
_NEGLIGIBLE = 0.1
"""The heaviest proposal's share of all weight, in units of 1/√ESS: a fifth of the Monte Carlo error of a median."""
_LEAST_EFFICIENCY = 0.025
"""Below this share of effective draws NUTS, at some hundred gradients for each, is the faster."""


class Chains(NamedTuple):
    """`point` is in the coordinates of the proposal, and `log_weight` is the density there over the proposal's.

    For a chain, it is the part of that weight that is not yet spent.
    """

    point: np.ndarray
    record: Record
    log_weight: np.ndarray

    def at(self, index: np.ndarray) -> "Chains":
        return Chains(self.point[index], self.record.at(index), self.log_weight[index])


def visits(stays: np.ndarray, chains: int, length: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The point at which each chain is at times 1 to `length`, and how long it has still to stay at the last.

    `stays` are the times at each chain's present point, and then at proposals, which the chains take in turn.
    None if they run out.
    """
    visited = []
    left = []
    first = chains
    for chain in range(chains):
        order = np.append(chain, np.arange(first, len(stays)))
        departures = np.cumsum(stays[order])
        if departures[-1] <= length:
            return None
        reached = np.searchsorted(departures, np.arange(1, length + 1), side="right")
        visited.append(order[reached])
        left.append(departures[reached[-1]] - length)
        first += reached[-1]
    return np.array(visited), np.array(left)


class MixtureState(NamedTuple):
    """`log_weights` are those of the recent proposals, and `proposed` the last few, which `explored` still lacks.

    A stored draw spends `thin` times the mean weight; any guess at that mean leaves the draws exact. `fits` counts
    how often the chains were started.
    """

    mixture: Mixture
    chains: Chains
    thin: np.ndarray
    efficiency: np.ndarray
    fits: np.ndarray
    proposed: np.ndarray
    log_weights: np.ndarray
    anchor: np.ndarray
    log_mean_weight: np.ndarray = np.array(np.nan)
    explored: Explored = Explored()


def _block_size(dim: int, ess: int) -> int:
    """The proposals between two looks at the diagnostics."""
    if dim <= FEW_PARAMETERS:
        # Nearly every proposal is then effective, so a usual block would overshoot.
        return int(np.clip(ess / 2, 512, ROUND))
    return ROUND if ess > 200 else round_size(dim)


class Independence(Sampler[MixtureState]):
    state_type = MixtureState

    def __init__(self, run: Run, block: int | None = None) -> None:
        super().__init__(run)
        self.parent = run
        self.anchor = np.empty(0)
        self.chain_count = run.chains or 4
        block = block or _block_size(run.target.dim, run.ess)
        self.steps = 2 ** int(np.clip(np.log2(block / self.chain_count), 3, 10))

    def _use(self, anchor: np.ndarray) -> Run:
        """From here on, work across the ridges of this anchor."""
        if not np.array_equal(anchor, self.anchor):
            self.run = StraightenedRun(self.parent, anchor)
            self.anchor = anchor
        return self.run

    def prepare(self) -> None:
        run = self.parent
        run.prepare_modes()
        if has_ridges(run):
            prepare_straightening(run)
            StraightenedRun(run, run.target.bijector().blank_packed()).prepare_values()

    def warm_up(self) -> MixtureState:
        if has_ridges(self.parent):
            self._use(anchor_at_peak(self.parent))
        return self._start(self.run.proposal, fits=1)

    def _chains_at(self, points: np.ndarray, mixture: Mixture) -> Chains:
        records = self.run.records(points)
        return Chains(points, records, records.log_density - mixture.log_prob(points))

    def _start(self, proposal: Proposal, fits: int) -> MixtureState:
        dim = self.run.target.dim
        rng = self.run.rng("start", fits)
        explored = proposal.explored
        if proposal.efficiency:
            points = explored.rough_draws(self.chain_count, rng)
            log_mean_weight = explored.log_mean_weight()
        else:
            points = np.resize(proposal.mixture.means, (self.chain_count, dim))
            log_mean_weight = np.nan
        chains = self._chains_at(points, proposal.mixture)
        spent = rng.exponential(size=self.chain_count)
        # A stored draw or two for each effective one: more would be repeats.
        thin = 2 ** int(np.clip(np.log2(0.9 / max(proposal.efficiency, 1e-6)), 0, np.log2(self.steps) - 2))
        return MixtureState(
            proposal.mixture,
            chains._replace(log_weight=chains.log_weight - spent),
            np.array(thin),
            np.array(proposal.efficiency),
            np.array(fits),
            np.empty((0, dim), np.float32),
            np.empty(0),
            self.anchor,
            np.array(log_mean_weight),
            explored,
        )

    def advance(self, state: MixtureState, number: int) -> tuple[MixtureState, Block]:
        rng = self._use(state.anchor).rng("mixture", number)
        count = len(state.chains.point)
        if np.isnan(state.log_mean_weight):
            # An older checkpoint lacks it.
            state = state._replace(log_mean_weight=np.nan_to_num(np.median(state.chains.log_weight), neginf=0))
        length = max(self.steps // int(state.thin), 1)
        log_unit = state.log_mean_weight + np.log(state.thin)
        usual = count * length * int(state.thin)
        pool = state.chains
        wanted = usual
        found = None
        while found is None:
            fresh = self._chains_at(state.mixture.draw(wanted, rng), state.mixture)
            pool = jax.tree.map(lambda *x: np.concatenate(x), pool, fresh)
            stays = np.exp(np.minimum(pool.log_weight - log_unit, _LONGEST_STAY))
            if len(stays) > _MOST_OVERRUN * usual:
                # The mixture has lost the posterior. The chains stay put, which the diagnostics will report.
                stays[:count] += length + 1
            found = visits(stays, count, length)
            wanted = max(len(stays) // 12, 32)
        visited, left = found
        state = state._replace(
            chains=pool.at(visited[:, -1])._replace(log_weight=np.log(left) + log_unit),
            proposed=np.concatenate([state.proposed, pool.point[count:]], dtype=np.float32)[-_MOST_REMEMBERED:],
            log_weights=np.append(state.log_weights, pool.log_weight[count:])[-_MOST_REMEMBERED:],
        )
        return state, Block.of(pool.record.at(visited))

    def faults(self, state: MixtureState) -> list[str]:
        k = alarming_pareto_k(state.log_weights, _NEGLIGIBLE / self.run.ess**0.5)
        return [] if k is None else [f"the proposal misses part of the posterior (Pareto k = {k:.2f})"]

    def _learnt(self, state: MixtureState, purpose: str) -> MixtureState:
        """With the mixture refitted. A chain sticks where it is too thin, and the proposals show where that is."""
        if not len(state.proposed):
            return state
        log_weights = state.log_weights[-len(state.proposed) :]
        explored = state.explored.extended(state.mixture, state.proposed, log_weights)
        if len(explored.points) <= self.run.target.dim:
            return state
        mixture = explored.improved(state.mixture, self.run.rng(purpose, int(explored.drawn)))
        # One heavy weight would hide how good the rest of the mixture is.
        efficiency = np.median([efficiency_of(x) for x in np.array_split(log_weights, len(log_weights) // 1024 + 1)])
        return state._replace(mixture=mixture, explored=explored, proposed=state.proposed[:0], efficiency=efficiency)

    def adjusted(self, state: MixtureState, stats: dict[str, np.ndarray]) -> MixtureState:
        # Each draw is weighted by the mixture that it came from, so the earlier ones stay right.
        known = state.explored.drawn
        worthwhile = len(state.proposed) > _LEAST_NEWS * known and known < _MOST_REMEMBERED
        return self._learnt(state, "adjustment") if worthwhile else state

    def _stalled(self, state: MixtureState, found: Diagnostics) -> bool:
        """Whether going on would cost much more than starting again."""
        drawn = len(state.log_weights)
        afresh = 4 * self.run.ess / max(float(state.efficiency), 0.05)
        # If the chains stick no more, their effective size grows as the square of their length.
        needed = drawn * ((1 + found.shortfall(self.run.ess, self.run.r_hat)) ** 0.5 - 1)
        return (drawn >= 2 * ROUND and needed > afresh + ROUND) or (drawn >= 5 * ROUND and bool(self.faults(state)))

    def retuned(self, state: MixtureState, found: Diagnostics) -> MixtureState | None:
        if state.fits >= _MOST_FITS or not self._stalled(state, found):
            return None
        self._use(state.anchor)
        state = self._learnt(state, "restart")
        return self._start(Proposal(state.mixture, state.explored, float(state.efficiency)), int(state.fits) + 1)

    def reason_to_give_up(self, state: MixtureState, found: Diagnostics | None) -> str | None:
        if found is not None and state.fits >= _MOST_FITS and self._stalled(state, found):
            return f"its chains still stuck after {_MOST_FITS} starts"
        # For few draws, the warm-up of NUTS counts too.
        if found is None and state.fits == 1 and state.efficiency < _LEAST_EFFICIENCY * min(1, self.run.ess / 500):
            return f"only {state.efficiency:.2%} of its proposals were effective"
        return None

    def rough_draws(self, state: MixtureState) -> np.ndarray | None:
        rng = self._use(state.anchor).rng("rough draws")
        drawn = self._chains_at(state.mixture.draw(ROUND, rng), state.mixture)
        # Gumbel noise on the log weights picks by weight, and no point twice.
        chosen = np.argsort(-(drawn.log_weight + rng.gumbel(size=ROUND)))[:_ROUGH]
        return drawn.record.position[chosen] if np.isfinite(drawn.log_weight[chosen]).all() else None
