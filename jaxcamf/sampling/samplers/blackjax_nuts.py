"""BlackJAX's NUTS with window adaptation of a dense mass matrix."""

import blackjax
import numpy as np
from blackjax.adaptation.base import get_filter_adapt_info_fn
from jax import Array

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.samplers.base import Block, Sampler, State, Whitened, hamiltonian_block, unwhitened, whitened

_WARM_UP = 500


def adapt(target: Whitened, row: tuple[Array, Array]) -> tuple[dict[str, Array], Array]:
    position, key = row
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        target.log_density,
        is_mass_matrix_diagonal=False,
        initial_step_size=0.1,
        target_acceptance_rate=0.9,
        adaptation_info_fn=get_filter_adapt_info_fn(info_keys={"num_integration_steps"}),
    )
    (state, tuned), info = adaptation.run(key, position, num_steps=_WARM_UP)
    return {"position": state.position, **tuned}, info.info.num_integration_steps.sum()


def nuts_block(target: Target, row: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    position, step_size, inverse_mass_matrix, key = row
    nuts = blackjax.nuts(target.log_density, step_size, inverse_mass_matrix)
    return hamiltonian_block(nuts.step, nuts.init(position), key)


class BlackjaxNuts(Sampler):
    def warm_up(self) -> State:
        run = self.run
        chains, mode = run.chain_count(), run.modes[0]
        frame = {"mean": mode.position, "factor": np.linalg.cholesky(mode.covariance)}
        positions = np.linalg.solve(frame["factor"], (run.starts(chains) - mode.position).T).T
        run.report("warming up blackjax-nuts", 0)
        tuned, steps = run.executor.map(adapt, whitened(run, frame), (positions, run.keys("adapt", 0, chains)))
        run.evaluations += int(steps.sum())
        return frame | tuned

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        run = self.run
        keys = run.keys("nuts", number, len(state["position"]))
        rows = (state["position"], state["step_size"], state["inverse_mass_matrix"], keys)
        positions, diverging, steps = run.executor.map(nuts_block, whitened(run, state), rows)
        run.evaluations += int(steps.sum())
        return state | {"position": positions[:, -1]}, Block(unwhitened(state, positions), diverging)
