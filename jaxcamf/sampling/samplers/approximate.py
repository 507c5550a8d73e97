"""Quick looks: one Gaussian in the unconstrained parameters. Neither gives the posterior."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.posterior.target import Target
from jaxcamf.sampling.samplers.base import Block, Sampler, State, unwhitened, whitened

_SVI_STEPS = 1500
_SVI_DRAWS = 4


class Laplace(Sampler):
    """The Gaussian with the posterior's peak and curvature."""

    approximate: ClassVar[bool] = True

    def warm_up(self) -> State:
        mode = self.run.modes[0]
        return {"mean": mode.position, "factor": np.linalg.cholesky(mode.covariance)}

    def advance(self, state: State, number: int) -> tuple[State, Block]:
        run = self.run
        chains = run.chains or 4
        normal = run.rng("gaussian", number).standard_normal((chains, max(250, run.ess // chains), run.target.dim))
        return state, Block(unwhitened(state, normal))


def variational_fit(target: Target, key: Array) -> tuple[Array, Array]:
    import numpyro
    import optax
    from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value

    def model() -> None:
        u = numpyro.sample("u", numpyro.distributions.Normal().expand([target.dim]).to_event(1).mask(False))
        numpyro.factor("log_density", target.log_density(u))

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

    def warm_up(self) -> State:
        run, state = self.run, super().warm_up()
        run.report("fitting a Gaussian", 0)
        (mean,), (factor,) = run.executor.map(variational_fit, whitened(run, state), run.keys("svi", 0, 1))
        run.evaluations += _SVI_STEPS * _SVI_DRAWS
        return {"mean": unwhitened(state, mean), "factor": state["factor"] @ factor}
