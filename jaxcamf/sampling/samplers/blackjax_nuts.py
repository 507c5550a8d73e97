"""BlackJAX's NUTS."""

from typing import Any

import blackjax
import jax.numpy as jnp
from blackjax.mcmc.hmc import HMCState
from jax import Array

from jaxcamf.sampling.frame import Framed
from jaxcamf.sampling.samplers.hamiltonian import Chain, Hamiltonian, Shared, Stats, Tuning, block_of


def _step(target: Framed, tuning: Tuning, chain: Chain, key: Array) -> tuple[Chain, Stats]:
    depth = tuning.max_tree_depth.value
    nuts = blackjax.nuts(target.log_density, tuning.step_size, jnp.ones(target.dim), max_num_doublings=depth)
    state, info = nuts.step(key, HMCState(*chain))
    return Chain(*state), stats_of(info)


def stats_of(info: Any) -> Stats:
    return Stats(info.acceptance_rate, info.is_divergent, info.energy, info.num_integration_steps)


def nuts_block(shared: Shared, row: tuple[Chain, Array]) -> tuple[Chain, Stats]:
    return block_of(_step, shared, row)


class BlackjaxNuts(Hamiltonian):
    block = nuts_block
