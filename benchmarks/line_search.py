"""The CPU seconds that compiling the optimiser takes, with jaxcamf's own line search and with that of optax."""

import time

import jax
import numpy as np
import optax
from jax import Array

import jaxcamf
from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.posterior.density import Target
from jaxcamf.sampling.gradients import descend


def descend_with_optax(target: Target, row: tuple[Array, Array, Array]) -> Array:
    start, steps, _ = row
    lbfgs = optax.lbfgs(memory_size=20)

    def loss(u: Array) -> Array:
        return -target.log_density(u)

    def step(_: int, now: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        position, state = now
        value, slope = optax.value_and_grad_from_state(loss)(position, state=state)
        move, state = lbfgs.update(slope, state, position, value=value, grad=slope, value_fn=loss)
        return position + move, state

    return jax.lax.fori_loop(0, steps, step, (start, lbfgs.init(start)))[0]


def main() -> None:
    target = jaxcamf.Posterior(jaxcamf.read_sample("demo")).engine.target
    no_steps = np.zeros((1, target.dim)), np.zeros(1, int), np.ones(1, bool)
    # Ours goes first, and so bears what the two share.
    for function in (descend, descend_with_optax):
        started = time.process_time()
        local_executor().map(function, target, no_steps, Layout(effort="brief"))
        print(f"{function.__name__}: {time.process_time() - started:.1f} s")


if __name__ == "__main__":
    main()
