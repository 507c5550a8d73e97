"""ChEES-HMC: many chains that all take the same number of steps, which is what suits a GPU."""

import blackjax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation.base import get_filter_adapt_info_fn
from blackjax.mcmc.dynamic_hmc import halton_sequence
from jax import Array

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.samplers.base import (
    BLOCK,
    Block,
    Sampler,
    State,
    hamiltonian_block,
    unwhitened,
    whitened,
    whitened_start,
)

_WARM_UP = 250


def adapt(target: Target, row: tuple[Array, Array]) -> tuple[dict[str, Array], Array]:
    """The adaptation pools all the chains, so they make a single row."""
    positions, key = row
    adaptation = blackjax.chees_adaptation(
        target.log_density,
        len(positions),
        target_acceptance_rate=0.85,
        max_leapfrog_steps=256,
        adaptation_info_fn=get_filter_adapt_info_fn(info_keys={"num_integration_steps"}),
    )
    (states, tuned), info = adaptation.run(key, positions, 0.1, optax.adam(0.05, b1=0, b2=0.95), _WARM_UP)
    state = {"position": states.position, "step_size": tuned["step_size"]}
    return state | {"leapfrogs": tuned["integration_steps_params"][0]}, info.info.num_integration_steps.sum()


def hmc_block(shared: tuple[Target, Array, Array, Array], row: tuple[Array, Array]) -> tuple[Array, ...]:
    (target, step_size, leapfrogs, count), (position, key) = shared, row
    hmc = blackjax.dynamic_hmc(
        target.log_density,
        step_size,
        jnp.ones(target.dim),
        next_random_arg_fn=lambda i: i + 1,
        integration_steps_fn=lambda i: jnp.ceil(halton_sequence(i, 20) * leapfrogs).astype(int),
    )
    return hamiltonian_block(hmc.step, hmc.init(position, count), key)


class Chees(Sampler):
    def warm_up(self) -> State:
        run = self.run
        state = whitened_start(run, run.chain_count(on_gpu=128, least=16))
        run.report("warming up chees", 0)
        row = (state["position"][None], run.keys("adapt", 0, 1))
        tuned, steps = run.executor.map(adapt, whitened(run, state), row)
        run.evaluations += int(steps.sum())
        return state | {key: value[0] for key, value in tuned.items()}

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        run = self.run
        shared = (whitened(run, state), state["step_size"], state["leapfrogs"], np.array(number * BLOCK))
        rows = (state["position"], run.keys("chees", number, len(state["position"])))
        positions, diverging, steps = run.executor.map(hmc_block, shared, rows)
        run.evaluations += int(steps.sum())
        return state | {"position": positions[:, -1]}, Block(unwhitened(state, positions), diverging)
