import json
from dataclasses import dataclass, field

import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute.devices import advice_on_gpus, choose_devices
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.placement import in_chunks, row_count
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from tests import cases, jobs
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


@pytest.mark.long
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
    with pytest.raises(jaxcamf.InputError, match=r"device='gpu'`: JAX finds none.*JAX says: .*gpu"):
        jaxcamf.fit(cases.plain(galaxy), device="gpu")


def test_the_advice_on_gpus_suits_the_platform():
    assert "pip install '.[cuda]'" in advice_on_gpus("linux", has_plugin=False)
    assert "nvidia-smi" in advice_on_gpus("linux", has_plugin=True)
    assert "WSL2" in advice_on_gpus("win32", has_plugin=False)
    assert "install" not in advice_on_gpus("darwin", has_plugin=False)


def test_a_backend_that_fails_to_start_gives_jaxs_own_reason(monkeypatch):
    def busy(backend=None):
        raise RuntimeError("Unable to initialize backend 'cuda': out of memory, see --xla_dump_to")

    monkeypatch.setattr(jax, "devices", busy)
    for device in ("auto", "gpu"):
        with pytest.raises(jaxcamf.InputError, match=r"^JAX could not start: .* out of memory, see --xla_dump_to$"):
            choose_devices(device)


def job(count, *arguments, before="", launcher=jobs.by_hand, **variables):
    command = jobs.command(*arguments, "--json", before=before)
    first, *others = jobs.ends(count, command, launcher, JAX_NUM_CPU_DEVICES="2", **variables)
    assert first.code == 0, first.errors
    assert [(other.code, other.output) for other in others] == [(0, "")] * (count - 1), others
    return json.loads(first.output)


# Each process notes the cards that JAX was given as it exits. The report is drawn only once the other has done so.
NOTING_EXITS = """
import atexit, pathlib, time
out = pathlib.Path(sys.argv[sys.argv.index("--out") + 1])
atexit.register(lambda: (out / f"cards-{number}").write_text(jax.config.values["jax_cuda_visible_devices"]))
import jax
from jaxcamf.cli.commands import fitting
write_report = fitting._write_report
def write_report_alone(*arguments):
    while not (out / "cards-1").exists():
        time.sleep(0.1)
    write_report(*arguments)
fitting._write_report = write_report_alone
"""


@pytest.mark.statistical
@pytest.mark.long
def test_a_fit_shards_over_two_processes_of_two_devices(fitted, tmp_path):
    jaxcamf.write_sample(fitted.sample, tmp_path / "s.csv")
    arguments = "fit", tmp_path / "s.csv", *cases.MODEL_FLAGS, "--ess", 1000, "--out", tmp_path
    node = {"JAX_PLATFORMS": "cpu", "CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_GPUS_ON_NODE": "4"}
    about = job(2, *arguments, before=NOTING_EXITS, launcher=jobs.under_slurm, **node)
    assert [(tmp_path / f"cards-{number}").read_text() for number in (0, 1)] == ["0,2", "1,3"]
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
