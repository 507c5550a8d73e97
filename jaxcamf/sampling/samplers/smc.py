"""Tempered sequential Monte Carlo, from the fitted mixture to the posterior. It also gives the evidence."""

from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling
from jax import Array

from jaxcamf.posterior.density import Target
from jaxcamf.sampling.mixture import CompiledMixture, Mixture
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.samplers.base import Block, Sampler

PARTICLES = 256
_MOVES = 12
_MOST_STAGES = 100


def population(shared: tuple[Target, CompiledMixture, Array], key: Array) -> tuple[Array, ...]:
    """Particles at the posterior, ln Z, the number of stages, and the temperature reached."""
    target, reference, factor = shared
    metropolis = blackjax.rmh.build_kernel()

    def move(move_key: Array, state: Any, log_density: Any) -> tuple[Any, Any]:
        # Jumps drawn from the mixture cross between modes; short steps work where the mixture is poor.
        choice_key, size_key, step_key = jax.random.split(move_key, 3)
        jump = jax.random.bernoulli(choice_key, 0.75)
        size = 2.4 / target.dim**0.5 * 10 ** -jax.random.uniform(size_key)

        def propose(key: Array, u: Array) -> Array:
            return jnp.where(jump, reference.draw(key), u + size * factor @ jax.random.normal(key, u.shape))

        def log_proposal(_: Any, to: Any) -> Array:
            return jnp.where(jump, reference.log_prob(to.position), 0)

        return metropolis(step_key, state, log_density, propose, log_proposal)

    smc = blackjax.adaptive_tempered_smc(
        reference.log_prob,
        lambda u: jnp.maximum(target.log_density(u) - reference.log_prob(u), -1e30),
        move,
        blackjax.rmh.init,
        {},
        resampling.systematic,
        target_ess=0.6,
        num_mcmc_steps=_MOVES,
        batch_size=8,
    )

    def stage(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, info = smc.step(jax.random.fold_in(stage_key, carry[2]), carry[0])
        return state, carry[1] + info.log_likelihood_increment, carry[2] + 1

    start_key, stage_key = jax.random.split(key)
    first = smc.init(jax.vmap(reference.draw)(jax.random.split(start_key, PARTICLES)))
    first = first._replace(tempering_param=jnp.zeros(()))

    # A stage moves the particles before it reweights them, so one more at full heat leaves equal weights.
    def unfinished(carry: tuple[Any, Array, Array]) -> Array:
        return ((carry[0].tempering_param < 1) | (jnp.ptp(carry[0].weights) > 0)) & (carry[2] < _MOST_STAGES)

    state, log_evidence, stages = jax.lax.while_loop(unfinished, stage, (first, jnp.zeros(()), jnp.array(0)))
    return state.particles, log_evidence, stages, state.tempering_param


def run_populations(run: Run, mixture: Mixture, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Independent populations: their particles, their ln Z, and whether all reached the posterior."""
    shared = (run.placed, CompiledMixture.of(mixture), mixture.moments()[1])
    particles, log_evidence, stages, heat = run.executor.map(population, shared, keys)
    run.evaluations += int(stages.sum()) * PARTICLES * (_MOVES + 3)
    return particles, log_evidence, bool(np.all(heat >= 1))


class SmcState(NamedTuple):
    mixture: Mixture
    chains: np.ndarray
    arrived: np.ndarray


class Smc(Sampler[SmcState]):
    """Each chain is a series of independent populations.

    Resampling leaves relatives side by side, so the effective sample size sees them as correlated draws.
    """

    state_type = SmcState

    def warm_up(self) -> SmcState:
        return SmcState(self.run.proposal.mixture, np.array(self.run.chain_count()), np.array(True))

    def advance(self, state: SmcState, number: int) -> tuple[SmcState, Block]:
        keys = self.run.keys("smc", number, int(state.chains))
        particles, _, arrived = run_populations(self.run, state.mixture, keys)
        return state._replace(arrived=state.arrived & arrived), Block.of(self.run.records(particles))

    def faults(self, state: SmcState) -> list[str]:
        return [] if state.arrived else ["the tempering did not reach the posterior"]
