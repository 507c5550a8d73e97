"""Microcanonical Langevin Monte Carlo with a Metropolis adjustment, which removes its bias."""

import blackjax
import jax
import jax.numpy as jnp
from blackjax.mcmc.adjusted_mclmc_dynamic import rescale
from jax import Array

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.samplers.base import (
    Block,
    Sampler,
    State,
    hamiltonian_block,
    unwhitened,
    whitened,
    whitened_start,
)

_WARM_UP = 400
_MEAN_STEPS = 8.0
_GRADIENTS_PER_STEP = 2


def _step_count(key: Array, mean: Array) -> Array:
    return jnp.ceil(jax.random.uniform(key) * rescale(mean)).astype(int)


def adapt(target: Target, row: tuple[Array, Array]) -> tuple[dict[str, Array], Array]:
    position, key = row
    state_key, tuning_key = jax.random.split(key)
    state, tuned, steps = blackjax.adjusted_mclmc_find_L_and_step_size(
        blackjax.adjusted_mclmc_dynamic.build_kernel(integration_steps_fn=_step_count),
        target.log_density,
        _WARM_UP,
        blackjax.adjusted_mclmc_dynamic.init(position, target.log_density, state_key),
        tuning_key,
        target=0.9,
        # The target is already whitened, so the step size is all there is to tune.
        frac_tune1=1.0,
        frac_tune2=0.0,
        diagonal_preconditioning=False,
        target_num_integration_steps=_MEAN_STEPS,
    )
    return {"position": state.position, "step_size": tuned.step_size}, steps


def mclmc_block(target: Target, row: tuple[Array, Array, Array]) -> tuple[Array, ...]:
    position, step_size, key = row
    state_key, chain_key = jax.random.split(key)
    # However small the steps, a trajectory should cross a whitened posterior, whose radius is √dim.
    steps = jnp.clip(target.dim**0.5 / step_size, 2, 128)
    kernel = blackjax.adjusted_mclmc_dynamic(
        target.log_density, step_size, integration_steps_fn=_step_count, integration_steps_params=(steps,)
    )
    return hamiltonian_block(kernel.step, kernel.init(position, state_key), chain_key)


class Mclmc(Sampler):
    def warm_up(self) -> State:
        run = self.run
        chains = run.chain_count()
        state = whitened_start(run, chains)
        run.report("warming up mclmc", 0)
        tuned, steps = run.executor.map(adapt, whitened(run, state), (state["position"], run.keys("adapt", 0, chains)))
        run.evaluations += _GRADIENTS_PER_STEP * int(steps.sum())
        return state | tuned

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        run = self.run
        rows = (state["position"], state["step_size"], run.keys("mclmc", number, len(state["position"])))
        positions, diverging, steps = run.executor.map(mclmc_block, whitened(run, state), rows)
        run.evaluations += _GRADIENTS_PER_STEP * int(steps.sum())
        return state | {"position": positions[:, -1]}, Block(unwhitened(state, positions), diverging)
