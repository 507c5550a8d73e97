"""Quick looks: one Gaussian in the unconstrained parameters. Neither gives the posterior."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.posterior.density import Target
from jaxcamf.sampling.samplers.base import Block, Sampler

_SVI_STEPS = 1500
_SVI_DRAWS = 4


class Gaussian(NamedTuple):
    mean: np.ndarray
    factor: np.ndarray


class Laplace(Sampler[Gaussian]):
    """The Gaussian with the posterior's peak and curvature."""

    approximate: ClassVar[bool] = True
    state_type = Gaussian

    def warm_up(self) -> Gaussian:
        mode = self.run.modes[0]
        return Gaussian(mode.position, np.linalg.cholesky(mode.covariance))

    def advance(self, state: Gaussian, number: int) -> tuple[Gaussian, Block]:
        run = self.run
        chains = run.chains or 4
        length = max(1000, run.ess) // chains + 4
        normal = run.rng("gaussian", number).standard_normal((chains, length, run.target.dim))
        return state, Block.of(run.records(state.mean + normal @ state.factor.T))


def variational_fit(shared: tuple[Target, Gaussian], key: Array) -> tuple[Array, Array]:
    import numpyro
    import optax
    from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value

    target, first = shared

    def model() -> None:
        u = numpyro.sample("u", numpyro.distributions.Normal().expand([target.dim]).to_event(1).mask(False))
        numpyro.factor("log_density", target.log_density(first.mean + first.factor @ u))

    start = init_to_value(values={"u": jnp.zeros(target.dim)})
    guide = autoguide.AutoMultivariateNormal(model, init_loc_fn=start, init_scale=0.3)
    schedule = optax.cosine_decay_schedule(0.02, _SVI_STEPS, 0.05)
    optimiser = optax.chain(optax.clip_by_global_norm(10), optax.adam(schedule))
    svi = SVI(model, guide, optimiser, Trace_ELBO(_SVI_DRAWS))

    def step(state: Any, _: None) -> tuple[Any, None]:
        return svi.stable_update(state)[0], None

    fitted = svi.get_params(jax.lax.scan(step, svi.init(key), length=_SVI_STEPS)[0])
    return fitted["auto_loc"], fitted["auto_scale_tril"]


class Svi(Laplace):
    """The Gaussian nearest the posterior, by NumPyro's variational inference from the Laplace one."""

    def warm_up(self) -> Gaussian:
        run = self.run
        first = super().warm_up()
        run.report("fitting a Gaussian", 0)
        (mean,), (factor,) = run.executor.map(variational_fit, (run.placed, first), run.keys("svi", 0, 1))
        run.count_gradients(_SVI_STEPS * _SVI_DRAWS)
        return Gaussian(first.mean + first.factor @ mean, first.factor @ factor)
