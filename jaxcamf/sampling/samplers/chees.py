"""ChEES-HMC: many chains that all take the same number of steps, which is what suits a GPU."""

import blackjax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation.base import get_filter_adapt_info_fn
from blackjax.mcmc.dynamic_hmc import DynamicHMCState, halton_sequence
from jax import Array

from jaxcamf.compute.executor import Layout
from jaxcamf.sampling.frame import Framed
from jaxcamf.sampling.samplers.blackjax_nuts import stats_of
from jaxcamf.sampling.samplers.hamiltonian import Chain, Hamiltonian, HamiltonianState, Shared, Stats, Tuning, block_of

_ADAPTATION = 100
_MOST_LEAPFROGS = 256
_MOST_ADAPTING = 128
"""Chains. They are evaluated all at once, whatever the memory."""
_LAYOUT = Layout(effort="brief")


def _step(target: Framed, tuning: Tuning, chain: Chain, key: Array) -> tuple[Chain, Stats]:
    leapfrogs = jnp.minimum(tuning.length / tuning.step_size, _MOST_LEAPFROGS)
    hmc = blackjax.dynamic_hmc(
        target.log_density,
        tuning.step_size,
        jnp.ones(target.dim),
        next_random_arg_fn=lambda i: i + 1,
        integration_steps_fn=lambda i: jnp.ceil(halton_sequence(i, 20) * leapfrogs).astype(int),
    )
    state, info = hmc.step(key, DynamicHMCState(*chain, tuning.step))
    # BlackJAX gives the energy of the proposal, even if that was rejected.
    energy_at_start = 0.5 * info.momentum @ info.momentum - chain.log_density
    stats = stats_of(info)._replace(energy=jnp.where(info.is_accepted, info.energy, energy_at_start))
    return Chain(state.position, state.logdensity, state.logdensity_grad), stats


def hmc_block(shared: Shared, row: tuple[Chain, Array]) -> tuple[Chain, Stats]:
    return block_of(_step, shared, row)


def adapt_length(target: Framed, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The trajectory's length, and the cost. The adaptation pools all the chains, so they make a single row."""
    positions, step_size, key = row
    adaptation = blackjax.chees_adaptation(
        target.log_density,
        len(positions),
        target_acceptance_rate=0.85,
        max_leapfrog_steps=_MOST_LEAPFROGS,
        adaptation_info_fn=get_filter_adapt_info_fn(info_keys={"num_integration_steps"}),
    )
    (_, tuned), info = adaptation.run(key, positions, step_size, optax.adam(0.1, b1=0, b2=0.95), _ADAPTATION)
    return tuned["step_size"] * tuned["integration_steps_params"][0], info.info.num_integration_steps.sum()


class Chees(Hamiltonian):
    block = hmc_block

    def chain_count(self) -> int:
        return self.run.chain_count(on_gpu=128, least=16)

    def length_for(self, mean: float) -> float:
        # Each trajectory takes a uniform fraction of it.
        return 2 * mean

    def warm_up(self) -> HamiltonianState:
        run = self.run
        state = super().warm_up()
        if "trajectory_length" in run.settings:
            return state
        row = state.position[None, :_MOST_ADAPTING], state.step_size[None], run.keys("adapt", 0, 1)
        (length,), (steps,) = run.executor.map(adapt_length, Framed(run.placed, state.frame), row, _LAYOUT)
        run.count_gradients(int(steps) + row[0].shape[1])
        return state._replace(length=np.asarray(length, float))
