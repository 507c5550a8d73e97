"""Full disks, rival runs and a broken cache lose nothing."""

import errno
import os
import subprocess
import sys
import zlib

import pytest

import jaxcamf
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import RESULT
from jaxcamf.files.locks import LEASE_NAME
from tests import cases

STORED = cases.ROOT / "tests" / "stored" / "format_1"


def test_a_full_disk_leaves_the_old_result_whole(tmp_path, monkeypatch):
    result = jaxcamf.load_result(STORED)
    result.save(tmp_path)
    Destination(tmp_path, RESULT).add({"report.html": b"old"})
    before, calls = {path: path.read_bytes() for path in tmp_path.iterdir()}, []

    def fills_up(descriptor):
        calls.append(descriptor)
        if len(calls) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(jaxcamf.InputError, match=r"cannot write.*No space"):
        result.save(tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.long
def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(tmp_path, galaxy):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    code = "import sys, pathlib\nfrom jaxcamf.files.locks import held\n"
    code += "with held(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=cases.ROOT, **pipes) as first:
        first.stdout.readline()
        second = cases.command("fit", tmp_path / "s.csv", "--out", tmp_path)
        first.kill()
    assert second.returncode == 2 and "another run" in second.stderr
    jaxcamf.load_result(STORED).save(tmp_path)
    assert not (tmp_path / LEASE_NAME).exists()


def test_a_truncated_entry_leaves_the_cache_of_compiled_code(tmp_path):
    def start():
        code = "import sys, jaxcamf; jaxcamf.keep_compiled_code(sys.argv[1])"
        subprocess.run([sys.executable, "-c", code, tmp_path], cwd=cases.ROOT, check=True)

    start()
    (folder,), entry = (tmp_path / "compiled").iterdir(), zlib.compress(bytes(range(256)))
    (folder / "whole-cache").write_bytes(entry)
    (folder / "cut-cache").write_bytes(entry[:100])
    start()
    assert [path.name for path in folder.glob("*-cache")] == ["whole-cache"]
