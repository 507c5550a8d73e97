"""A float64 poisson value and gradient from 2,500 to 250,000 clusters, each size in a fresh process on one core."""

import multiprocessing
import resource
import time

import numpy as np
from kernels import value_and_gradient
from timing import machine, side_by_side, use_one_core

import jaxcamf
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor, Layout

POINTS = 32


def measure(count: int) -> tuple[float, ...]:
    use_one_core()
    sample = jaxcamf.simulate("gaia", n=count, error_scatter=0.15)
    executor, started = Executor(choose_devices("cpu")), time.perf_counter()
    target = executor.put(jaxcamf.Posterior(sample).engine.target)
    set_up, points = (time.perf_counter() - started, np.random.default_rng(0).normal(0, 0.3, (POINTS, target.dim)))
    seconds = side_by_side({"": lambda: executor.map(value_and_gradient, target, points, Layout(POINTS))}, 3)[""]
    return (
        set_up,
        executor.compile_seconds,
        seconds / POINTS * 1e3,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )


def main() -> None:
    print(machine(), "clusters  weights [s]  compilation [s]  evaluation [ms]  peak memory [GB]", sep="\n")
    for count in (2_500, 25_000, 250_000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print("{:8} {:12.1f} {:16.1f} {:16.2f} {:17.2f}".format(count, *pool.apply(measure, (count,))))


if __name__ == "__main__":
    main()
