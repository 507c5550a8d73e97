"""NumPyro's NUTS with a dense mass matrix."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.samplers.base import BLOCK, Block, Sampler, State

WARM_UP = 500
TARGET_ACCEPTANCE = 0.95


def _kernel(target: Target, start: tuple[Array, ...]) -> tuple[Any, Any]:
    """The first state and the step. NumPyro's step works only after its set-up has been traced."""
    position, value, gradient, covariance, key = start
    set_up, step = hmc(lambda u: -target.log_density(u), algo="NUTS")
    first = set_up(
        ParamInfo(position, -value, -gradient),
        WARM_UP,
        step_size=0.1,
        inverse_mass_matrix=covariance,
        dense_mass=True,
        target_accept_prob=TARGET_ACCEPTANCE,
        # NumPyro would add a fixed ridge, which swamps the narrow directions of a large catalogue.
        regularize_mass_matrix=False,
        rng_key=key,
    )
    return first, step


def first_state(target: Target, start: tuple[Array, ...]) -> list[Array]:
    return jax.tree.leaves(_kernel(target, start)[0])


def nuts_block(target: Target, leaves: list[Array]) -> tuple[list[Array], Array, Array, Array]:
    """Adaptation is part of NumPyro's step, so warm-up and sampling share this compiled code."""
    zeros = jnp.zeros(target.dim)
    template, step = _kernel(target, (zeros, zeros[0], zeros, jnp.eye(target.dim), jnp.zeros(2, jnp.uint32)))

    def one(state: Any, _: None) -> tuple[Any, tuple[Array, ...]]:
        state = step(state)
        return state, (state.z, state.diverging, state.num_steps)

    state = jax.tree.unflatten(jax.tree.structure(template), leaves)
    state, (positions, diverging, steps) = jax.lax.scan(one, state, length=BLOCK)
    return jax.tree.leaves(state), positions, diverging, steps.sum()


class NumpyroNuts(Sampler):
    def warm_up(self) -> State:
        run = self.run
        chains = run.chain_count()
        positions = run.starts(chains)
        covariances = np.tile(run.modes[0].covariance, (chains, 1, 1))
        start = (positions, *run.optimiser.value_and_gradient(positions), covariances, run.keys("nuts", 0, chains))
        state = _named(run.executor.map(first_state, run.placed, start))
        for step in range(0, WARM_UP, BLOCK):
            run.report("warming up nuts", step / WARM_UP)
            state, _ = self.advance(state, 0)
        return state

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        leaves = [state[str(i)] for i in range(len(state))]
        leaves, positions, diverging, steps = self.run.executor.map(nuts_block, self.run.placed, leaves)
        self.run.evaluations += int(steps.sum())
        return _named(leaves), Block(positions, diverging)


def _named(leaves: list[np.ndarray]) -> State:
    return {str(i): leaf for i, leaf in enumerate(leaves)}
