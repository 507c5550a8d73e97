"""The processes of a job start, wait, fail and stop together."""

import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from shutil import copytree, ignore_patterns

import pytest

import jaxcamf
from jaxcamf.cli import peers
from jaxcamf.cli.launch import Place
from jaxcamf.files.locks import LEASE_NAME
from tests import cases, jobs

PATIENCE = 60
"""Seconds: ample to start on a busy machine, and less than the 100 s after which JAX misses a process."""
STORED = cases.ROOT / "tests" / "stored" / "format_1"
SMALLEST = ("--initial-mass", "power-law", "--mass-loss", "none", "--likelihood", "kld")


def of_two(number, port):
    return peers.Peers(Place(number, 2, f"127.0.0.1:{port}", f"127.0.0.1:{port}"))


@pytest.mark.parametrize(("number", "message"), [(0, "did not join within 0 s: 1"), (1, "did not answer at 127")])
def test_a_process_does_not_wait_for_ever_for_one_that_never_starts(monkeypatch, number, message):
    monkeypatch.setattr(peers, "JOINING_SECONDS", 0)
    with socket.socket() as unanswered, pytest.raises(jaxcamf.InputError, match=message):
        unanswered.bind(("127.0.0.1", 0))
        of_two(number, unanswered.getsockname()[1] if number else jobs.free_port()).connect()


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(jaxcamf.InputError, match="cannot listen at"):
        of_two(0, other.getsockname()[1]).connect()


def test_two_processes_of_one_number_are_refused():
    address = f"127.0.0.1:{jobs.free_port()}"
    first, *twins = (peers.Peers(Place(number, 3, address, address)) for number in (0, 1, 1))
    with ThreadPoolExecutor() as pool:
        for twin in twins:
            pool.submit(twin.connect)
        with pytest.raises(jaxcamf.InputError, match="joined as number 1 of 3"):
            first.connect()


@pytest.fixture
def catalogue(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    return tmp_path / "s.csv"


SLOW_TO_CLAIM = """
import time, jaxcamf
from jaxcamf.files import locks
acquire = locks._acquire
locks._acquire = lambda *arguments: (time.sleep(1), acquire(*arguments))
jaxcamf.fit = lambda *_, **__: sys.exit("began before the folder was claimed")
"""


@pytest.mark.statistical
@pytest.mark.long
def test_all_wait_for_the_folder_and_all_refuse_to_resume_a_finished_fit(catalogue, tmp_path):
    out = copytree(STORED, tmp_path / "run", ignore=ignore_patterns("checkpoint*"))
    arguments = jobs.command("fit", catalogue, *SMALLEST, "--out", out, "--resume", "--no-report", before=SLOW_TO_CLAIM)
    first, second = jobs.ends(2, arguments, jobs.under_slurm, PATIENCE)
    assert (first.code, second.code) == (2, 2)
    assert f"Error: {out} holds a finished run" in first.errors
    assert f"Error in process 0: {out} holds a finished run" in second.errors


@pytest.mark.statistical
@pytest.mark.long
def test_a_backend_that_fails_in_one_process_ends_all_with_its_reason():
    busy_card = "import os\nif number == 1: os.environ['JAX_PLATFORMS'] = 'no-such-card'"
    for ended in jobs.ends(2, jobs.command("robustness", "run", before=busy_card), seconds=PATIENCE):
        assert ended.code == 2 and "Unable to initialize backend 'no-such-card'" in ended.errors
        assert "Traceback" not in ended.errors


ONE_FIT_FAILS = """
import time
from jaxcamf.studies.calibration import Trials
Trials.fit = lambda self, index, *_: 1 / 0 if index == 1 else time.sleep(1000)
"""


@pytest.mark.statistical
@pytest.mark.long
def test_an_error_in_one_fit_ends_all_processes_while_the_other_fits_run_on(catalogue, tmp_path):
    options = "--catalogues", 4, "--n", 100, "--out", tmp_path
    arguments = jobs.command("calibrate", catalogue, *SMALLEST, *options, before=ONE_FIT_FAILS)
    first, second = jobs.ends(2, arguments, seconds=PATIENCE)
    assert (first.code, second.code) == (1, 1) and not (tmp_path / LEASE_NAME).exists()
    assert "Error in process 1: ZeroDivisionError" in first.errors and "Traceback" not in first.errors
    assert "Traceback" in second.errors and "ZeroDivisionError" in second.errors


IN_A_COLLECTIVE = """
import pathlib, sys, time
import numpy as np
from jaxcamf.cli import job
from jaxcamf.cli.signals import ending_on_signals
from jaxcamf.compute.devices import gathered
from jaxcamf.files.locks import held
from jaxcamf.files.stopping import announce_failure
folder = pathlib.Path(sys.argv[1]) / sys.argv[2]
with ending_on_signals():
    job.start("cpu", distributed=True)
    with held(folder):
        job.wait_for_all()
        (folder / "ready").touch()
        try:
            time.sleep(1000) if folder.name == "1" else gathered(np.zeros(1))
        except Exception as error:
            announce_failure(error)
"""


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "code", "message"), [(signal.SIGTERM, 143, "Stopped"), (signal.SIGKILL, 1, "process 1 has gone")]
)
def test_a_signal_to_one_process_ends_those_that_wait_for_it(tmp_path, number, code, message):
    with jobs.started(3, ["-c", IN_A_COLLECTIVE, str(tmp_path)]) as processes:
        deadline = time.monotonic() + PATIENCE
        while len(list(tmp_path.glob("*/ready"))) < 3:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        processes[1].send_signal(number)
        for index in (0, 2):
            ended = processes[index].ended(10)
            assert ended.code == code and message in ended.errors
            assert not (tmp_path / str(index) / LEASE_NAME).exists()


IN_PYTHON = """
import os, sys, time, jax
from jaxcamf.compute.executor import Executor
from jaxcamf.errors import InputError
from jaxcamf.studies.sharing import share_out
address = os.environ["JAX_COORDINATOR_ADDRESS"]
jax.distributed.initialize(
    address, 2, int(sys.argv[1]), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
def work(index, executor):
    if index == 1:
        raise InputError("a damaged file")
    time.sleep(0.2)
try:
    share_out(work, 10_000, Executor(tuple(jax.devices()), threads=1), "working", progress=False)
except InputError as error:
    print("caught:", error)
"""


@pytest.mark.statistical
@pytest.mark.long
def test_in_python_an_error_in_one_piece_of_work_is_raised_in_every_process():
    first, second = jobs.ends(2, ["-c", IN_PYTHON], seconds=PATIENCE)
    assert (first.code, second.code) == (0, 0)
    assert "caught: in process 1: a damaged file" in first.output and "caught: a damaged file" in second.output


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="JAX knows of cuda only on Linux")
def test_a_command_with_no_device_option_also_says_why_jax_did_not_start(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    ended = cases.command("evaluate", "demo", "--params", "kld")
    assert ended.returncode == 2 and "Error: JAX could not start" in ended.stderr
