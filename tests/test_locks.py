"""One run to a folder, where `flock` fails or does not reach other nodes. The faults are injected."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxcamf import InputError, JaxcamfWarning, files, locks

fcntl = pytest.importorskip("fcntl")
LEASE, RENEWAL = 1.5, 0.1
OTHER_NODE = f"""
import fcntl, pathlib, socket, sys
socket.gethostname = lambda: "another-node"
fcntl.flock = lambda *_: None
from jaxcamf import files, locks
locks.LEASE_SECONDS, locks.RENEWAL_SECONDS = {LEASE}, {RENEWAL}
folder = pathlib.Path(sys.argv[1])
with files.held(folder):
    print(flush=True)
    input()
    files.write_text(folder / "checkpoint", "of the other node")
"""


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", RENEWAL)


def break_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@contextmanager
def run_on_another_node(folder):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", OTHER_NODE, folder], cwd=Path(__file__).parents[1], **pipes) as run:
        try:
            assert run.stdout.readline()
            yield run
        finally:
            run.kill()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, None], ids=["no flock", "no lock daemon", "local flock"])
def test_a_live_run_on_another_node_is_refused_and_a_killed_one_is_not(tmp_path, monkeypatch, code):
    if code is not None:
        break_flock(monkeypatch, code)
    with run_on_another_node(tmp_path), pytest.raises(InputError, match="another run is writing"), files.held(tmp_path):
        pass
    with pytest.warns(JaxcamfWarning, match="did not end cleanly"), files.held(tmp_path):
        files.write_text(tmp_path / "checkpoint", "resumed")
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint"]


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_a_suspended_run_that_lost_its_folder_writes_no_more(tmp_path, monkeypatch):
    break_flock(monkeypatch, errno.ENOSYS)
    with run_on_another_node(tmp_path) as first:
        first.send_signal(signal.SIGSTOP)
        os.waitpid(first.pid, os.WUNTRACED)
        with files.held(tmp_path):
            first.send_signal(signal.SIGCONT)
            assert b"took over" in first.communicate(b"\n")[1]
            assert not (tmp_path / "checkpoint").exists()
            assert (tmp_path / ".lease").exists()


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize(("name", "content"), [(".lock", "4242\nanother-node\n"), (".lease", "")])
def test_the_marker_of_an_older_release_or_a_half_written_one_does_not_block(tmp_path, monkeypatch, name, content):
    break_flock(monkeypatch, errno.ENOSYS)
    (tmp_path / name).write_text(content)
    os.utime(tmp_path / name, (0, 0))
    with files.held(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_run_enters_its_own_folder_again_and_keeps_it(tmp_path):
    with files.held(tmp_path):
        with files.held(tmp_path):
            pass
        assert {path.name for path in tmp_path.iterdir()} == {".lock", ".lease"}
    assert not list(tmp_path.iterdir())
