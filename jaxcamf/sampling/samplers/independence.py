"""Metropolis steps with a fitted mixture as the proposal.

The proposals do not depend on the chain, so they are all evaluated at once, with no gradient. The Metropolis
step makes the draws exact however poor the mixture is; a poor one only makes them slow.
"""

from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.posterior.density import Record
from jaxcamf.sampling.diagnostics import MOST_PARETO_K, Diagnostics, heaviest_share, pareto_k
from jaxcamf.sampling.mixture import Mixture
from jaxcamf.sampling.proposal import ROUND, Proposal, round_size
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Block, Sampler
from jaxcamf.sampling.straightened import StraightenedRun, across_ridges, has_ridges, prepare_straightening

_ROUGH = 128
_MOST_FITS = 3
_MOST_REMEMBERED = 2**17
_NEGLIGIBLE = 0.1
"""The heaviest proposal's share of all weight, in units of 1/√ESS: a fifth of the Monte Carlo error of a median."""
_LEAST_EFFICIENCY = 0.025
"""Below this share of effective draws NUTS, at some hundred gradients for each, is the faster."""


def metropolis(_: None, row: tuple[Array, Array]) -> Array:
    """The index of the chain's point after each proposal. Index 0 is where the chain starts."""
    log_weights, key = row
    kernel = blackjax.irmh.build_kernel()

    def step(state: Any, proposed: tuple[Array, Array]) -> tuple[Any, Array]:
        # With importance weights as the density, the proposal's own density has already been divided out.
        state, _ = kernel(proposed[1], state, lambda i: log_weights[i], lambda _: proposed[0])
        return state, state.position

    indices = jnp.arange(len(log_weights))
    first = blackjax.irmh.init(indices[0], lambda i: log_weights[i])
    return jax.lax.scan(step, first, (indices[1:], jax.random.split(key, len(indices) - 1)))[1]


class Chains(NamedTuple):
    """`point` is in the coordinates of the proposal, and `log_weight` is the density there over the proposal's."""

    point: np.ndarray
    record: Record
    log_weight: np.ndarray


class MixtureState(NamedTuple):
    """`proposed` and `log_weights` remember the recent proposals; `fits` counts the fits of the mixture."""

    mixture: Mixture
    chains: Chains
    thin: np.ndarray
    efficiency: np.ndarray
    fits: np.ndarray
    proposed: np.ndarray
    log_weights: np.ndarray
    anchor: np.ndarray


class Independence(Sampler[MixtureState]):
    state_type = MixtureState

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.parent, self.anchor = run, np.empty(0)
        self.chain_count = run.chains or 4
        block = ROUND if run.ess > 200 else round_size(run.target.dim)
        self.steps = 2 ** int(np.clip(np.log2(block / self.chain_count), 3, 10))
        self.layout = Layout(self.chain_count, effort="brief")

    def _use(self, anchor: np.ndarray) -> Run:
        """From here on, work across the ridges of this anchor."""
        if not np.array_equal(anchor, self.anchor):
            self.run, self.anchor = StraightenedRun(self.parent, anchor), anchor
        return self.run

    def prepare(self) -> None:
        run = self.parent
        (
            StraightenedRun(run, np.zeros(run.target.ridges().anchor_shape(run.target.dim))) if has_ridges(run) else run
        ).prepare()
        if has_ridges(run):
            prepare_straightening(run)
        rows = np.zeros((self.chain_count, self.steps + 1)), run.keys("metropolis", 0, self.chain_count)
        run.executor.prepare(metropolis, None, rows, self.layout)

    def warm_up(self) -> MixtureState:
        if has_ridges(self.parent):
            self._use(across_ridges(self.parent, self.parent.modes[0].position[None])[1])
        return self._start(self.run.proposal, fits=1)

    def _chains_at(self, points: np.ndarray, mixture: Mixture) -> Chains:
        records = self.run.records(points)
        return Chains(points, records, records.log_density - mixture.log_prob(points))

    def _start(self, proposal: Proposal, fits: int) -> MixtureState:
        dim = self.run.target.dim
        chains = self._chains_at(np.resize(proposal.points, (self.chain_count, dim)), proposal.mixture)
        # A few stored draws for each effective one: more would be repeats.
        thin = 2 ** int(np.clip(np.log2(1.5 / max(proposal.efficiency, 1e-6)), 0, np.log2(self.steps) - 2))
        counts = np.array(thin), np.array(proposal.efficiency), np.array(fits)
        return MixtureState(proposal.mixture, chains, *counts, np.empty((0, dim), np.float32), np.empty(0), self.anchor)

    def advance(self, state: MixtureState, number: int) -> tuple[MixtureState, Block]:
        run, count, thin = self._use(state.anchor), len(state.chains.point), int(state.thin)
        steps = max(self.steps, thin)
        fresh = self._chains_at(state.mixture.draw(count * steps, run.rng("mixture", number)), state.mixture)

        def in_turn(last: np.ndarray, proposed: np.ndarray) -> np.ndarray:
            return np.concatenate([last[:, None], proposed.reshape(count, steps, *proposed.shape[1:])], axis=1)

        pool: Chains = jax.tree.map(in_turn, state.chains, fresh)
        rows = pool.log_weight - np.max(pool.log_weight), run.keys("metropolis", number, count)
        visited = run.executor.map(metropolis, None, rows, self.layout)
        kept: Chains = jax.tree.map(lambda x: x[np.arange(count)[:, None], visited[:, thin - 1 :: thin]], pool)
        state = state._replace(
            chains=jax.tree.map(lambda x: x[:, -1], kept),
            proposed=np.concatenate([state.proposed, fresh.point], dtype=np.float32)[-_MOST_REMEMBERED:],
            log_weights=np.append(state.log_weights, fresh.log_weight)[-_MOST_REMEMBERED:],
        )
        return state, Block.of(kept.record)

    def faults(self, state: MixtureState) -> list[str]:
        if heaviest_share(state.log_weights) < _NEGLIGIBLE / self.run.ess**0.5:
            return []
        k = pareto_k(state.log_weights)
        return [f"the proposal misses part of the posterior (Pareto k = {k:.2f})"] if k > MOST_PARETO_K else []

    def _stalled(self, state: MixtureState, found: Diagnostics) -> bool:
        """Whether going on would cost more than refitting and starting again."""
        drawn, promised = len(state.log_weights), 4 * self.run.ess / max(float(state.efficiency), 0.05)
        needed = drawn * found.shortfall(self.run.ess, self.run.r_hat)
        return drawn >= 5 * ROUND and (needed > promised + 6 * ROUND or bool(self.faults(state)))

    def retuned(self, state: MixtureState, found: Diagnostics) -> MixtureState | None:
        # A chain sticks where the mixture is too thin, and the draws so far show where that is.
        fits = int(state.fits)
        if fits >= _MOST_FITS or not self._stalled(state, found):
            return None
        fitter, points = self._use(state.anchor).fitter(fits), state.proposed.astype(float)
        fitter.add(state.mixture, points, state.log_weights + state.mixture.log_prob(points))
        return self._start(fitter.fit(state.mixture), fits + 1)

    def reason_to_give_up(self, state: MixtureState, found: Diagnostics | None) -> str | None:
        if found is not None and state.fits >= _MOST_FITS and self._stalled(state, found):
            return f"its chains still stuck after {_MOST_FITS} fits of the proposal"
        # For few draws, the warm-up of NUTS counts too.
        if state.efficiency < _LEAST_EFFICIENCY * min(1, self.run.ess / 500):
            return f"only {state.efficiency:.2%} of its proposals were effective"
        return None

    def rough_draws(self, state: MixtureState) -> np.ndarray | None:
        rng = self._use(state.anchor).rng("rough draws")
        drawn = self._chains_at(state.mixture.draw(ROUND, rng), state.mixture)
        # Gumbel noise on the log weights picks by weight, and no point twice.
        chosen = np.argsort(-(drawn.log_weight + rng.gumbel(size=ROUND)))[:_ROUGH]
        return drawn.record.position[chosen] if np.isfinite(drawn.log_weight[chosen]).all() else None
