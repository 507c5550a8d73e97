"""The shares of a saved fit's modes, and its percentiles, against a long run of tempered SMC with Hamiltonian moves.

The particles start from a heavy-tailed distribution wider than the fit, so their weights, and not the mixing of
chains, decide each mode's share.
"""

import argparse

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import extend_params, resampling

import jaxcamf
from jaxcamf.compute.executor import local_executor
from jaxcamf.sampling.frame import Frame, Framed, unconstrained
from jaxcamf.sampling.modes import substantial_modes
from jaxcamf.sampling.run import Run
from jaxcamf.sampling.straightened import across_ridges, anchor_at_peak

DOF, WIDER = 10, 1.15


def tempered(target: Framed, count: int) -> np.ndarray:
    def log_start(z: jax.Array) -> jax.Array:
        return -(DOF + target.dim) / 2 * jnp.log1p(z @ z / (DOF * WIDER**2))

    def log_ratio(z: jax.Array) -> jax.Array:
        return jnp.maximum(target.log_density(z) - log_start(z), -1e6)

    def move(key: jax.Array, state: object, log_density: object, unit: jax.Array) -> object:
        size_key, step_key = jax.random.split(key)
        step_size = 10 ** jax.random.uniform(size_key, minval=-1.5, maxval=-0.7)
        return blackjax.hmc.build_kernel()(step_key, state, log_density, step_size, unit, 12)

    unit = extend_params({"unit": jnp.ones(target.dim)})
    smc = blackjax.adaptive_tempered_smc(
        log_start, log_ratio, move, blackjax.hmc.init, unit, resampling.systematic, 0.7, num_mcmc_steps=4, batch_size=8
    )
    rng, step = np.random.default_rng(0), jax.jit(smc.step)
    start = WIDER * rng.standard_normal((count, target.dim)) * np.sqrt(DOF / rng.chisquare(DOF, (count, 1)))
    state, settled = smc.init(jnp.asarray(start)), 0
    while settled < 5:
        state = step(jax.random.key(rng.integers(2**31)), state)[0]
        settled += bool(state.tempering_param >= 1)
        print(f"inverse temperature {state.tempering_param:.3f}", flush=True)
    return np.asarray(state.particles, dtype=float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the folder of a fit")
    parser.add_argument("--particles", type=int, default=1024)
    options = parser.parse_args()
    result = jaxcamf.load_result(options.run)
    posterior, ours = result.posterior, result.spread(10**6)[0]
    run = Run(posterior.engine.target, local_executor(), 0, 0)
    offsets = across_ridges(run, np.asarray(jax.jit(jax.vmap(posterior.unconstrain))(ours), dtype=float))
    anchor = anchor_at_peak(run)
    frame = Frame(anchor, offsets.mean(axis=0), np.linalg.cholesky(np.cov(offsets.T)))
    theirs = run.records(unconstrained(run, frame, tempered(Framed(run.target, frame), options.particles))).theta
    peaks = run.records(np.array([mode.position for mode in substantial_modes(run.modes)])).theta
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(ours.T)))
    for name, draws in (("the fit", ours), ("tempered", theirs)):
        nearest = np.linalg.norm((draws[:, None] - peaks) @ whitening.T, axis=-1).argmin(axis=1)
        print(f"{name}: shares nearest to each mode", (np.bincount(nearest) / len(draws)).round(2))
    first, second = (np.percentile(x, [16, 50, 84], axis=0) for x in (ours, theirs))
    print(f"Largest shift of a percentile: {np.max(np.abs(first - second) / (second[2] - second[0])):.2f} intervals")


if __name__ == "__main__":
    main()
