"""NumPyro's NUTS."""

from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxcamf.sampling.frame import Framed
from jaxcamf.sampling.samplers.hamiltonian import Chain, Hamiltonian, Shared, Stats, Tuning, block_of


def _step(target: Framed, tuning: Tuning, chain: Chain, key: Array) -> tuple[Chain, Stats]:
    set_up, step = hmc(lambda z: -target.log_density(z), algo="NUTS")
    first = set_up(
        ParamInfo(chain.position, -chain.log_density, -chain.gradient),
        num_warmup=0,
        step_size=tuning.step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=tuning.max_tree_depth.value,
        rng_key=key,
    )
    state = step(first)
    moved = Chain(state.z, -state.potential_energy, -state.z_grad)
    return moved, Stats(state.accept_prob, state.diverging, state.energy, state.num_steps)


def nuts_block(shared: Shared, row: tuple[Chain, Array]) -> tuple[Chain, Stats]:
    return block_of(_step, shared, row)


class NumpyroNuts(Hamiltonian):
    block = nuts_block
