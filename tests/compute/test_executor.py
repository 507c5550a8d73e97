"""How rows are divided between calls, on a CPU and as on an accelerator."""

import gc
import os
import subprocess
import weakref

import jax.numpy as jnp
import numpy as np
import pytest

from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.placement import call_memory, rows_within, scratch_bytes
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from tests import cases


class AsForGpu(Executor):
    """It records the programs that it uses."""

    on_cpu = False

    def __init__(self, memory=2**30):
        super().__init__(choose_devices("cpu")[:1], 32)
        self.memory = memory
        self.programs = {}

    def compiled(self, function, *arguments):
        pending = super().compiled(function, *arguments)
        self.programs[pending] = function.__name__
        return pending


def _median_product(shared, row):
    """Sorting needs the whole product in memory."""
    return jnp.median(jnp.outer(shared, shared * row))


def test_rows_a_call_follow_the_memory():
    shared = np.linspace(1, 2, 101)
    rows = np.arange(1.0, 71.0)
    sizes = []
    for memory in (1, 2**20, 2**30):
        executor = AsForGpu(memory)
        found = executor.map(_median_product, shared, rows, Layout(together=100))
        np.testing.assert_allclose(found, rows * np.median(np.outer(shared, shared)), rtol=1e-5)
        (program,) = (pending.result() for pending in executor.programs)
        assert program.rows == 1 or scratch_bytes(program.compiled) <= memory
        sizes.append(program.rows)
    assert sizes[0] == 1 < sizes[1] < sizes[2] == 100


def test_shared_arrays_are_freed_without_a_search_for_garbage():
    executor = Executor(choose_devices("cpu")[:1], 32)
    shared = executor.put(np.linspace(1, 2, 7))
    held = weakref.ref(shared)
    gc.disable()
    try:
        executor.map(_median_product, shared, np.ones(1))
        executor._compilers.shutdown()
        del shared
        assert held() is None
    finally:
        gc.enable()


def test_no_batch_is_unbounded():
    assert [Layout().rows_on_accelerator(count, 1) for count in (1, 3, 200, 10**6)] == [1, 4, 256, 256]
    assert Layout(together=100).rows_on_accelerator(10**6, 8) == 13
    assert [rows_within(1000, 100, size) for size in (0, 10, 11, 2000)] == [100, 100, 64, 1]


def test_a_call_gets_a_share_of_the_smallest_device():
    class Card:
        process_index = 0

        def __init__(self, limit):
            self.memory_stats = lambda: {"bytes_limit": limit}

    assert call_memory([Card(8000), Card(4000)]) == 1000


def test_the_gradient_compiles_once_for_any_batch():
    executor = AsForGpu()
    gradients = Run(cases.Banana(), executor, 0, 100).gradients
    for count in (1, 5, 150):
        points = np.random.default_rng(0).normal(size=(count, 3))
        np.testing.assert_array_equal(gradients.at(points).position, points)
    assert list(executor.programs.values()) == ["descend"]


def test_an_accelerator_evaluates_the_prior_too():
    points = np.random.default_rng(0).normal(size=(5, 3))
    expected = cases.run_of(cases.Banana()).records(points)
    executor = AsForGpu()
    found = Run(cases.Banana(), executor, 0, 100).records(points)
    np.testing.assert_allclose(found.log_density, expected.log_density, rtol=1e-5)
    assert list(executor.programs.values()) == ["record"]


@pytest.mark.statistical
@pytest.mark.long
def test_many_chains_step_in_lockstep_on_an_accelerator():
    executor = AsForGpu()
    drawn = loop.sample(Run(cases.Banana(), executor, 0, 600), "nuts")
    assert not drawn.faults and len(drawn.records.log_prob) == 64
    assert [pending.result().rows for pending, name in executor.programs.items() if name == "nuts_block"] == [64]
    cases.assert_same_posterior(drawn.records.position, cases.Banana.exact(50_000)[None], 1200)


COUNTED_FIT = """
import jax
from jaxcamf.sampling import loop
from tests import cases

events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
run = cases.run_of(cases.Banana())
drawn = loop.sample(run, "nuts")
assert len(run.executor.devices) == {devices} and not drawn.faults
cases.assert_same_posterior(drawn.records.position, cases.Banana.exact(50_000)[None], 1200)
print(sum(event.endswith("backend_compile_duration") for event in events))
"""


@pytest.mark.statistical
@pytest.mark.long
def test_chains_shard_over_devices_with_at_most_one_compilation_more():
    def compilations(devices):
        command = [cases.COMMAND[0], "-c", COUNTED_FIT.format(devices=devices)]
        settings = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
        return int(subprocess.check_output(command, cwd=cases.ROOT, env=settings))

    assert 0 < compilations(2) <= compilations(1) + 1
