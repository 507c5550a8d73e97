"""One evaluation on one core: JAX against NumPy and numba, poisson against kld, and the transcendental floor.

JAX runs its evaluations one after another inside a compiled loop, as a sampler does.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from baseline import NumpyPosterior
from numba_baseline import NumbaPosterior
from timing import catalogue, machine, side_by_side, use_one_core

import jaxcamf
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor, Layout

POINTS = 256
FUNCTIONS = {"exponential": jnp.exp, "log": jnp.log, "sqrt": jnp.sqrt}


def value_and_gradient(target: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.log_density)(u)


def value(target: Any, u: jax.Array) -> jax.Array:
    return target.log_density(u)


def job(
    function: Any, posterior: jaxcamf.Posterior, thetas: np.ndarray, bits: int, batch: int = 1
) -> Callable[[], Any]:
    executor = Executor(choose_devices("cpu"), bits)
    target, points = (
        executor.put(posterior.engine.target),
        np.asarray(jax.jit(jax.vmap(posterior.unconstrain))(thetas)),
    )
    return lambda: executor.map(function, target, points, Layout(POINTS, batch))


def floor_job(posterior: jaxcamf.Posterior) -> tuple[Counter[str], Callable[[], Any]]:
    """How many of each transcendental function one float32 value takes, and a job that does those alone."""
    text = jax.jit(value).lower(posterior.engine.target, np.zeros(len(posterior.names))).as_text()
    counts: Counter[str] = Counter()
    for name, shape in re.findall(rf"stablehlo\.({'|'.join(FUNCTIONS)}) %\w+ : tensor<([\dx]*)f32>", text):
        counts[name] += int(np.prod([int(x) for x in shape.split("x") if x]))
    inputs = {name: jnp.linspace(0.5, 2, 8 * count) for name, count in counts.items()}

    def loop(x: dict[str, jax.Array]) -> dict[str, jax.Array]:
        return jax.lax.fori_loop(0, POINTS // 8, lambda _, y: {k: 1 + 0.1 * FUNCTIONS[k](v) for k, v in y.items()}, x)

    compiled = jax.jit(loop).lower(inputs).compile({"xla_cpu_prefer_vector_width": 512})
    return counts, lambda: jax.block_until_ready(compiled(inputs))


def main() -> None:
    use_one_core()
    mwsc, gaia = (jaxcamf.read_sample(catalogue(name)) for name in ("mwsc.csv", "hunt2024.csv"))
    posterior = jaxcamf.Posterior(mwsc, "kld")
    thetas, plain, compiled = (posterior.draw_prior(POINTS), NumpyPosterior(posterior), NumbaPosterior(posterior))
    ours = posterior.emcee_log_prob()(thetas)
    plausible = ours > ours.max() - 10
    for baseline in (plain, compiled):
        # The two quadratures differ.
        np.testing.assert_allclose([baseline(x) for x in thetas[plausible]], ours[plausible], atol=0.05)
    counts, floor = floor_job(posterior)
    jobs = {
        "NumPy value": lambda: [plain(x) for x in thetas],
        "numba value": lambda: [compiled(x) for x in thetas],
        "JAX value, float64": job(value, posterior, thetas, 64),
        "floor, float32": floor,
        "JAX value, float32, batched as in a fit": job(value, posterior, thetas, 32, 8),
    }
    on_gaia = {name: jaxcamf.Posterior(gaia, name) for name in ("kld", "poisson")}
    for bits in (64, 32):
        jobs[f"JAX value and gradient, float{bits}"] = job(value_and_gradient, posterior, thetas, bits)
        jobs[f"  the same, 8 chains together, float{bits}"] = job(value_and_gradient, posterior, thetas, bits, 8)
        for name, other in on_gaia.items():
            jobs[f"Gaia {name} value and gradient, float{bits}"] = job(
                value_and_gradient, other, other.draw_prior(POINTS), bits
            )
    micros = {name: seconds / POINTS * 1e6 for name, seconds in side_by_side(jobs).items()}
    print(machine())
    for name, cost in micros.items():
        print(f"{name:45} {cost:7.1f} µs")
    for bits in (64, 32):
        ratio = micros[f"JAX value and gradient, float{bits}"] / micros["NumPy value"]
        batched = micros[f"  the same, 8 chains together, float{bits}"] / micros["NumPy value"]
        poisson, kld = (micros[f"Gaia {name} value and gradient, float{bits}"] for name in ("poisson", "kld"))
        print(f"float{bits}: value and gradient / NumPy value = {ratio:.2f}, or {batched:.2f} batched")
        print(f"float{bits}: on Gaia, poisson / kld = {poisson / kld:.1f}")
    above = micros["JAX value, float32, batched as in a fit"] / micros["floor, float32"]
    print(f"A fit's kernel takes {above:.1f} times its floor, which is {dict(counts)}")


if __name__ == "__main__":
    main()
