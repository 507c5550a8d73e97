"""The command as a process: signals, pipes, logs, and an account with no home."""

import os
import signal
import subprocess
import sys
import time

import pytest

import jaxcamf
from jaxcamf.compute import progress
from tests import cases

STORED = cases.ROOT / "tests" / "stored" / "format_1"
STUCK = """
import pathlib, sys, jax
from jaxcamf.cli.signals import ending_on_signals
from jaxcamf.files.atomic import atomic_path
from jaxcamf.files.locks import held
endless = jax.jit(lambda x: jax.lax.while_loop(lambda x: x < 2, jax.numpy.sin, x)).lower(1.0).compile()
folder = pathlib.Path(sys.argv[1])
with ending_on_signals(), held(folder), atomic_path(folder / "half") as scratch:
    scratch.write_text("half")
    print(flush=True)
    endless(1.0).block_until_ready()
"""
PATIENCE = 30
"""Seconds: ample on a busy machine, and far less than any of these runs would take."""


def started(*arguments, **pipes):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | pipes
    return subprocess.Popen(list(map(str, arguments)), cwd=cases.ROOT, text=True, **pipes)


def stopped(process, number):
    process.send_signal(number)
    try:
        return process.communicate(timeout=PATIENCE)[1]
    finally:
        process.kill()


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.long)])
def test_a_signal_ends_compiled_code_that_never_returns_and_leaves_nothing(tmp_path, number):
    process = started(sys.executable, "-c", STUCK, tmp_path)
    process.stdout.readline()
    time.sleep(0.2)
    assert "Stopped" in stopped(process, number)
    assert process.returncode == 128 + number and not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize(
    "arguments",
    [("robustness", STORED, "--sampler", "nuts", "--ess", 10**6), ("calibrate", "--sampler", "nuts")],
    ids=lambda arguments: arguments[0],
)
def test_sigterm_ends_a_study(tmp_path, arguments):
    process = started(*cases.COMMAND, *arguments, "--out", tmp_path)
    while "fit" not in (line := process.stderr.readline()):
        assert line
    time.sleep(2)
    errors = stopped(process, signal.SIGTERM)
    assert process.returncode == 143 and "Stopped" in errors and "Traceback" not in errors
    assert not list(tmp_path.glob(".*"))


@pytest.mark.long
def test_a_reader_that_has_gone_costs_nothing(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    reader, writer = os.pipe()
    os.close(reader)
    arguments = "mass-function", tmp_path / "s.csv", "--ess", 100, "--out", tmp_path / "h"
    process = started(*cases.COMMAND, *arguments, stdout=writer, stderr=writer)
    os.close(writer)
    assert process.wait() == 0 and (tmp_path / "h" / "mass_function.png").exists()


def test_a_long_stage_keeps_writing_into_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.02)
    log = ""
    with progress.working_at("working"):
        with progress.progress_bar(True) as report:
            report("sampling", 0.4)
            while log.count("s, about 40% done)") < 3:
                time.sleep(0.01)
                log += capsys.readouterr().err
        while "... working (" not in log.partition("... sampling\n")[2]:
            time.sleep(0.01)
            log += capsys.readouterr().err
    assert log.count("... sampling\n") == 1


def test_an_account_with_no_home_has_no_cache_and_is_otherwise_as_ever(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    code = "import pwd\ndef absent(uid): raise KeyError(uid)\npwd.getpwuid = absent\n"
    code += "from jaxcamf.cli.main import main\nmain()"
    homeless = {key: x for key, x in os.environ.items() if key not in ("HOME", "JAXCAMF_CACHE", "XDG_CACHE_HOME")}
    homeless["PYTHONPATH"] = str(cases.ROOT)
    for arguments, answer in ((["--version"], jaxcamf.__version__), (["inspect", "s.csv"], "n_used")):
        command = [sys.executable, "-c", code, *arguments]
        finished = subprocess.run(command, env=homeless, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0 and answer in finished.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]
