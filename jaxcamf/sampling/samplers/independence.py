"""Metropolis steps with a fitted mixture as the proposal.

The proposals do not depend on the chain, so they are all evaluated at once, with no gradient. The Metropolis
step makes the draws exact however poor the mixture is; a poor one only makes them slow.
"""

from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.sampling.diagnostics import MOST_PARETO_K, pareto_k
from jaxcamf.sampling.proposal import ROUND, Proposal
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Block, Sampler, State, stored_mixture
from jaxcamf.sampling.straightened import StraightenedRun, straightened

_STEPS = 1024
_MOST_FITS = 4
_MOST_REMEMBERED = 2**17
_LEAST_EFFICIENCY = 0.005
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


class Independence(Sampler):
    def __init__(self, run: Run) -> None:
        super().__init__(straightened(run))

    def warm_up(self) -> State:
        run = self.run
        run.prepare()
        chains = run.chains or 4
        rows = np.zeros((chains, _STEPS + 1)), run.keys("metropolis", 0, chains)
        run.executor.prepare(metropolis, None, rows, Layout(chains, quick=True))
        return self._start(run.proposal, chains, fits=1)

    def _start(self, proposal: Proposal, chains: int, fits: int) -> State:
        points = np.resize(proposal.points, (chains, self.run.target.dim))
        records = self.run.records(points)
        # A few stored draws for each effective one: more would be repeats.
        thin = 2 ** int(np.clip(np.log2(1.5 / max(proposal.efficiency, 1e-6)), 0, 6))
        return vars(proposal.mixture) | {
            "position": points,
            "record": records,
            "log_weight": records[:, 0] - proposal.mixture.log_prob(points),
            "thin": np.array(thin),
            "efficiency": np.array(proposal.efficiency),
            "fits": np.array(fits),
            "proposed": np.empty((0, self.run.target.dim), np.float32),
            "log_weights": np.empty(0),
        }

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        run, mixture, chains = self.run, stored_mixture(state), len(state["position"])
        points = mixture.draw(chains * _STEPS, run.rng("mixture", number))
        records = run.records(points)
        log_weights = records[:, 0] - mixture.log_prob(points)
        fresh = {"position": points, "record": records, "log_weight": log_weights}
        pool = {
            key: np.concatenate([state[key][:, None], x.reshape(chains, _STEPS, *x.shape[1:])], axis=1)
            for key, x in fresh.items()
        }
        rows = pool["log_weight"] - np.max(pool["log_weight"]), run.keys("metropolis", number, chains)
        visited = run.executor.map(metropolis, None, rows, Layout(chains, quick=True))
        thin = int(state["thin"])
        kept = {key: x[np.arange(chains)[:, None], visited[:, thin - 1 :: thin]] for key, x in pool.items()}
        last = {key: x[:, -1] for key, x in kept.items()}
        seen = {
            "proposed": np.concatenate([state["proposed"], points], dtype=np.float32)[-_MOST_REMEMBERED:],
            "log_weights": np.append(state["log_weights"], log_weights)[-_MOST_REMEMBERED:],
        }
        positions, records = kept["position"], kept["record"]
        if isinstance(run, StraightenedRun):
            records, positions = np.split(records, [-run.target.dim], axis=-1)
        return state | last | seen, Block(positions, records=records)

    def faults(self, state: State) -> list[str]:
        k = pareto_k(state["log_weights"])
        return [f"the proposal misses part of the posterior (Pareto k = {k:.2f})"] if k > MOST_PARETO_K else []

    def _stalled(self, state: State, shortfall: float) -> bool:
        """Whether going on would cost more than refitting and starting again."""
        drawn, promised = len(state["log_weights"]), 2.5 * self.run.ess / max(float(state["efficiency"]), 0.05)
        return drawn >= 5 * ROUND and (drawn * shortfall > promised + 6 * ROUND or bool(self.faults(state)))

    def retuned(self, state: State, shortfall: float) -> State | None:
        # A chain sticks where the mixture is too thin, and the draws so far show where that is.
        fits = int(state["fits"])
        if fits >= _MOST_FITS or not self._stalled(state, shortfall):
            return None
        fitter, mixture, points = (self.run.fitter(fits), stored_mixture(state), state["proposed"].astype(float))
        fitter.add(mixture, points, state["log_weights"] + mixture.log_prob(points))
        return self._start(fitter.fit(mixture), len(state["position"]), fits + 1)

    def hopeless(self, state: State, shortfall: float) -> str | None:
        if state["fits"] >= _MOST_FITS and self._stalled(state, shortfall):
            return f"its chains still stuck after {_MOST_FITS} fits of the proposal"
        if state["efficiency"] < _LEAST_EFFICIENCY:
            return f"only {state['efficiency']:.2%} of its proposals were effective"
        return None
