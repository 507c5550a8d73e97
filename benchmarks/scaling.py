"""How the cost of a poisson evaluation grows with the kind of errors, the samples, the groups and the clusters."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from surveys import MODEL, SURVEYS, TRUTH, clusters, read, with_samples
from timing import machine, side_by_side, use_one_core

import jaxcamf
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.forward.reused_shapes import forget_shapes

POINTS = 32


def value_and_gradient(target: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.log_density)(u)


def job(sample: Any, bits: int = 32, grid: Any = None, **options: Any) -> tuple[Callable[[], Any], Executor]:
    # Each job must keep its own shapes, and not be padded to those of the one before.
    forget_shapes()
    executor = Executor(choose_devices("cpu"), bits)
    engine = jaxcamf.Posterior(sample, model=MODEL, **options).engine
    target = executor.put(engine.target_on(grid or engine.grid))
    points = np.random.default_rng(0).normal(0, 0.3, (POINTS, target.dim))
    return lambda: executor.map(value_and_gradient, target, points, Layout(POINTS)), executor


def compared(jobs: dict[str, tuple[Callable[[], Any], Executor]]) -> None:
    seconds = side_by_side({name: run for name, (run, _) in jobs.items()}, 7)
    for name, cost in seconds.items():
        ratio, compiling = cost / next(iter(seconds.values())), jobs[name][1].compile_seconds
        print(f"{name:20} {cost / POINTS * 1e3:8.2f} ms {ratio:6.2f} of the first; compiled in {compiling:.1f} s")


def drawn(survey: str, n: int) -> Any:
    if survey == "equal":
        return jaxcamf.simulate(TRUTH, read(clusters(error_scatter=0)), model=MODEL, n=n)
    if survey == "varied":
        return jaxcamf.simulate(TRUTH, SURVEYS["plain"](), model=MODEL, n=n, error_scatter=0.25)
    return jaxcamf.simulate(TRUTH, SURVEYS[survey](), model=MODEL, n=n)


def large(survey: str, count: int) -> tuple[float, float, float]:
    """In float64, as a fit of that many would be."""
    use_one_core()
    sample, started = drawn(survey, count), time.perf_counter()
    run, set_up = job(sample, 64)[0], time.perf_counter() - started
    return (
        set_up,
        side_by_side({"": run}, 1)[""] / POINTS * 1e3,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )


def main() -> None:
    use_one_core()
    print(machine())
    kinds = ("equal", "plain", "varied", "correlated", "trend in age", "trend in mass", "true limit", "samples")
    jobs = {name: job(drawn(name, 2500)) for name in kinds}
    finer = jaxcamf.Posterior(drawn("varied", 2500), model=MODEL).engine.grid
    compared(jobs | {"equal, varied's grid": job(drawn("equal", 2500), grid=finer)})
    compared({f"{count} samples": job(with_samples(count)) for count in (10, 1000)})
    pool, pooled = drawn("plain", 30_000), jaxcamf.Groups(pooled="log_m_c")
    groups = [pool.subset(np.arange(90 * i, 90 * i + (4, 16, 88)[i % 3])) for i in range(300)]
    compared(
        {f"{n} groups": job({str(i): x for i, x in enumerate(groups[:n])}, groups=pooled) for n in (10, 30, 100, 300)}
    )
    for survey in ("plain", "varied"):
        with multiprocessing.get_context("spawn").Pool(1) as process:
            found = process.apply(large, (survey, 250_000))
        print("250,000, {}: weights in {:.0f} s, {:.0f} ms an evaluation, {:.1f} GB at most".format(survey, *found))


if __name__ == "__main__":
    main()
