"""nutpie's NUTS as a user's own sampler for `jaxcamf.benchmark`. It needs the benchmarks extra.

nutpie gets the value and gradient of `Posterior.log_density`, compiled as this package compiles its own and in the
same precision, and starts at the same points near the modes. It tunes itself. As a script, this compares it with
`nuts` on one example.
"""

import argparse
import time
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from timing import example_posterior, machine

import jaxcamf
from jaxcamf.compute.xla_options import compile_for_cpu
from jaxcamf.fitting.plan import make_executor
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling.run import Run

JOBS = {"legus": "legus_galaxies.csv", "gaia": "hunt2024.csv", "m51": "chandar2016_m51.mrt"}
_CHAINS = 4


def _value_and_gradient(target: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.log_density)(u)


class _Density:
    """The run's density as nutpie takes it. `calls` has an entry for each, since threads can all append to a list."""

    def __init__(self, run: Run) -> None:
        self.executor = run.executor
        self.kind = f"float{run.executor.precision}"
        self.calls: list[None] = []
        # A target takes longer to flatten than a gradient does to run.
        self.arrays, structure = jax.tree.flatten(run.placed)
        function = jax.jit(lambda arrays, u: _value_and_gradient(jax.tree.unflatten(structure, arrays), u))
        with self.executor.context():
            self.compiled = compile_for_cpu(function.lower(self.arrays, np.zeros(run.target.dim, self.kind)), "full")

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        self.calls.append(None)
        with self.executor.context():
            value, gradient = self.compiled(self.arrays, u.astype(self.kind))
        return float(value), np.asarray(gradient, float)


@dataclass(frozen=True)
class Nutpie:
    """Four chains of `draws` steps, after `tune` steps of warm-up, or nutpie's default number."""

    draws: int
    low_rank: bool = False
    tune: int | None = None

    def __call__(self, posterior: Posterior, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
        run = Run(posterior.engine.target, make_executor(posterior, "cpu", None), seed, ess=0)
        run.prepare_values()
        density = _Density(run)

        started = time.perf_counter() - run.executor.compile_seconds
        starts = run.starts(16 * _CHAINS)
        search_s = time.perf_counter() - run.executor.compile_seconds - started
        search = run.calls

        started = time.perf_counter()
        trace = self._sample(density, starts, seed, run.executor.threads)
        nutpie_s = time.perf_counter() - started
        # It does not time its warm-up, which is taken to cost the same for each gradient as the rest.
        in_warm_up = len(density.calls) - int(trace.sample_stats["n_steps"].sum())

        theta = run.records(trace.posterior["u"].to_numpy()).theta
        return theta, {
            "warm_up_s": search_s + nutpie_s * in_warm_up / len(density.calls),
            "value_calls": run.calls.values,
            "gradient_calls": search.gradients + len(density.calls),
            "warm_up_value_calls": search.values,
            "warm_up_gradient_calls": search.gradients + in_warm_up,
            "diverging": trace.sample_stats["diverging"].to_numpy(),
        }

    def _sample(self, density: _Density, starts: np.ndarray, seed: int, cores: int) -> Any:
        dim = starts.shape[1]
        model = from_pyfunc(
            dim,
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *seeds: lambda u: {"u": u.copy()},
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(dim,)],
            expanded_names=["u"],
            make_initial_point_fn=lambda seed: starts[seed % len(starts)].copy(),
        )
        return nutpie.sample(
            model,
            draws=self.draws,
            tune=self.tune,
            chains=_CHAINS,
            cores=cores,
            seed=seed,
            low_rank_modified_mass_matrix=self.low_rank,
            progress_bar=False,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", default="legus", choices=JOBS, help="the example to fit")
    parser.add_argument("--seeds", type=int, default=1, help="how many times each sampler runs")
    parser.add_argument("--ess", type=int, default=400)
    parser.add_argument("--max-draws", type=int, help="as for fit")
    parser.add_argument("--draws", type=int, default=1000, help="in each of nutpie's four chains")
    parser.add_argument("--tune", type=int, default=400, help="warm-up steps in each of them")
    parser.add_argument("--metrics", nargs="+", choices=("diagonal", "low-rank"), default=["diagonal", "low-rank"])
    options = parser.parse_args()
    posterior = example_posterior(options.job, JOBS[options.job])
    peers = {f"nutpie, {x}": Nutpie(options.draws, x == "low-rank", options.tune) for x in options.metrics}
    samplers = {"nuts": {"chains": _CHAINS, "max_draws": options.max_draws}, **peers}
    reference = jaxcamf.fit(posterior, ess=4 * options.ess)
    table = jaxcamf.benchmark(posterior, samplers, ess=options.ess, repeats=options.seeds, reference=reference)
    print(f"{machine()}, nutpie {nutpie.__version__}; {len(posterior.names)} parameters")
    print(table.T.to_string())


if __name__ == "__main__":
    main()
