import json
import os
import socket
import subprocess
from dataclasses import dataclass, field

import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.placement import in_chunks, row_count
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from tests import cases
from tests.sampling.limits import Limits


class AsForGpu(Executor):
    on_cpu = False


def lower_for_cuda(function, shared, rows):
    gpu = AsForGpu(choose_devices("cpu"), 32)
    arrays, structure = jax.tree.flatten(gpu.put(shared))
    (chunk,) = in_chunks(rows, row_count(rows), row_count(rows), 32)
    with gpu.context():
        exported = jax.export.export(gpu.program(function, structure, Layout()), platforms=["cuda"])(arrays, chunk)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "callback" not in text and "outfeed" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
    return text


def gradient_and_record(target, u):
    return cases.value_and_gradient(target, u), target.record(u)


@pytest.mark.parametrize("likelihood", ["poisson", "kld", "chi2", "ell"])
def test_likelihoods_lower_for_cuda(likelihood):
    target = cases.plain(jaxcamf.simulate("kld", "mwsc", n=100), likelihood).engine.target
    assert "stablehlo.scatter" not in lower_for_cuda(gradient_and_record, target, np.zeros((4, target.dim)))


def test_groups_with_bursts_lower_for_cuda_to_a_program_that_does_not_grow():
    def lines(sizes):
        options = {"groups": jaxcamf.Groups(pooled="log_m_c"), "settings": {"bursts": True}, "grid_refinement": 0.5}
        target = cases.plain(cases.galaxies(sizes), model=cases.MODEL, **options).engine.target
        text = lower_for_cuda(gradient_and_record, target, np.zeros((2, target.dim)))
        assert "stablehlo.scatter" not in text
        return text.count("\n")

    # Of some 11,000. The sorted sums add one level for 16 times the rows.
    assert lines([5, 9, 30] * 3) - lines([5, 9, 30]) < 390


@dataclass
class Recording(Executor):
    calls: dict = field(default_factory=dict)

    def map(self, function, shared, rows, layout=None, precision=None):
        self.calls.setdefault(function, (jax.device_get(shared), rows))
        self.prepare(function, shared, rows, layout or Layout(), precision)
        with jax.transfer_guard("disallow"):
            return super().map(function, shared, rows, layout or Layout(), precision)


@pytest.mark.statistical
@pytest.mark.parametrize("name", [name for name in loop.SAMPLERS if name not in ("emcee", "tabulated")])
@pytest.mark.long
def test_sampler_steps_lower_for_cuda_and_transfer_nothing_implicitly(name):
    executor = Recording(choose_devices("cpu"), 32, threads=1)
    loop.sample(Run(cases.Banana(), executor, 0, 100), name, max_draws=200)
    assert len(executor.calls) >= (1 if name == "laplace" else 2)
    for function, (shared, rows) in executor.calls.items():
        lower_for_cuda(function, shared, rows)


@pytest.mark.statistical
@pytest.mark.long
def test_the_tabulated_sampler_lowers_for_cuda_too():
    executor = Recording(choose_devices("cpu"), 32, threads=1)
    loop.sample(Run(Limits.of(), executor, 0, 100), "tabulated", max_draws=200)
    assert len(executor.calls) >= 3
    for function, (shared, rows) in executor.calls.items():
        lower_for_cuda(function, shared, rows)


def test_an_absent_gpu_is_a_clear_error(galaxy):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(jaxcamf.InputError, match=r"device='gpu'.*cuda extra"):
        jaxcamf.fit(cases.plain(galaxy), device="gpu")


def job(count, *arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    settings = {
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAXCAMF_PROCESSES": str(count),
    }
    plain = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    processes = [
        subprocess.Popen(
            [*cases.COMMAND, *map(str, arguments), "--distributed", "--json"],
            env=plain | settings | {"JAXCAMF_PROCESS_ID": str(index), "JAX_NUM_CPU_DEVICES": "2"},
            cwd=cases.ROOT,
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in range(count)
    ]
    try:
        outputs = [process.communicate(timeout=400)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * count
    return json.loads(outputs[0])


@pytest.mark.statistical
@pytest.mark.long
def test_a_fit_shards_over_two_processes_of_two_devices(fitted, tmp_path):
    jaxcamf.write_sample(fitted.sample, tmp_path / "s.csv")
    about = job(2, "fit", tmp_path / "s.csv", *cases.MODEL_FLAGS, "--ess", 1000, "--out", tmp_path)
    assert "could not be made" not in (tmp_path / "report.html").read_text()
    assert about["converged"] and about["device"] == "4 x cpu"
    cases.assert_same_posterior(cases.stacked(jaxcamf.load_result(tmp_path)), cases.stacked(fitted), 1000)


@pytest.mark.statistical
@pytest.mark.long
def test_catalogues_shard_over_two_processes(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    model = ("--initial-mass", "power-law", "--mass-loss", "none", "--likelihood", "kld")
    about = job(2, "calibrate", tmp_path / "s.csv", *model, "--catalogues", 4, "--n", 100, "--out", tmp_path)
    assert about["unconverged"] == 0 and about["parameters"]["alpha"]["median_width"] > 0
    assert len((tmp_path / "fits.csv").read_text().splitlines()) == 1 + 4 * 2
