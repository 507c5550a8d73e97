"""Microcanonical Langevin Monte Carlo with a Metropolis adjustment, which removes its bias."""

from typing import ClassVar

import blackjax
import jax
import jax.numpy as jnp
from blackjax.mcmc.adjusted_mclmc_dynamic import rescale
from blackjax.mcmc.dynamic_hmc import DynamicHMCState
from jax import Array

from jaxcamf.sampling.frame import Framed
from jaxcamf.sampling.samplers.blackjax_nuts import stats_of
from jaxcamf.sampling.samplers.hamiltonian import Chain, Hamiltonian, Shared, Stats, Tuning, block_of


def _step_count(key: Array, mean: Array) -> Array:
    return jnp.ceil(jax.random.uniform(key) * rescale(mean)).astype(int)


def _step(target: Framed, tuning: Tuning, chain: Chain, key: Array) -> tuple[Chain, Stats]:
    steps = jnp.clip(tuning.length / tuning.step_size, 2, 128)
    kernel = blackjax.adjusted_mclmc_dynamic(
        target.log_density, tuning.step_size, integration_steps_fn=_step_count, integration_steps_params=(steps,)
    )
    count_key, step_key = jax.random.split(key)
    state, info = kernel.step(step_key, DynamicHMCState(*chain, count_key))
    return Chain(state.position, state.logdensity, state.logdensity_grad), stats_of(info)


def mclmc_block(shared: Shared, row: tuple[Chain, Array]) -> tuple[Chain, Stats]:
    return block_of(_step, shared, row)


class Mclmc(Hamiltonian):
    block = mclmc_block
    has_energy = False
    gradients_per_step: ClassVar[int] = 2

    def first_length(self) -> float:
        # The speed is 1, and a trajectory should cross a whitened posterior, whose radius is √dim.
        return 1.5 * self.run.target.dim**0.5
