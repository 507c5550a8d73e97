"""One run to a folder, from whichever node. Another node is a process with another host name."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxcamf import InputError, JaxcamfWarning
from jaxcamf.files import locks
from jaxcamf.files.atomic import write_together

LEASE, RENEWAL = 1.5, 0.1
OTHER_NODE = f"""
import pathlib, socket, sys
socket.gethostname = lambda: "another-node"
from jaxcamf.files import atomic, locks
locks.LEASE_SECONDS, locks.RENEWAL_SECONDS = {LEASE}, {RENEWAL}
folder = pathlib.Path(sys.argv[1])
with locks.held(folder):
    print(flush=True)
    input()
    atomic.write_together({{folder / "checkpoint": b"of the other node"}})
"""


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", RENEWAL)


@contextmanager
def run_on_another_node(folder):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", OTHER_NODE, folder], cwd=Path(__file__).parents[2], **pipes) as run:
        try:
            assert run.stdout.readline()
            yield run
        finally:
            run.kill()


def test_a_live_run_on_another_node_is_refused_and_a_killed_one_is_not(tmp_path):
    with run_on_another_node(tmp_path), pytest.raises(InputError, match="another run is writing"), locks.held(tmp_path):
        pass
    with pytest.warns(JaxcamfWarning, match="did not end cleanly"), locks.held(tmp_path):
        write_together({tmp_path / "checkpoint": b"resumed"})
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint"]


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_a_suspended_run_that_lost_its_folder_writes_no_more(tmp_path):
    with run_on_another_node(tmp_path) as first:
        first.send_signal(signal.SIGSTOP)
        os.waitpid(first.pid, os.WUNTRACED)
        with locks.held(tmp_path):
            first.send_signal(signal.SIGCONT)
            assert b"took over" in first.communicate(b"\n")[1]
            assert not (tmp_path / "checkpoint").exists()
            assert (tmp_path / locks.LEASE_NAME).exists()


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_a_half_written_marker_does_not_block(tmp_path):
    (tmp_path / locks.LEASE_NAME).touch()
    os.utime(tmp_path / locks.LEASE_NAME, (0, 0))
    with locks.held(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_run_enters_its_own_folder_again_and_keeps_it(tmp_path):
    with locks.held(tmp_path):
        with locks.held(tmp_path):
            pass
        assert {path.name for path in tmp_path.iterdir()} == {locks.LEASE_NAME}
    assert not list(tmp_path.iterdir())
