"""A sound result opens, whatever the state of its file system's locks."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxcamf

STORED = Path(__file__).parents[1] / "stored" / "format_1"


@pytest.fixture
def path(tmp_path):
    return shutil.copyfile(STORED / "posterior.nc", tmp_path / "posterior.nc")


def test_a_result_opens_while_a_viewer_holds_its_lock(path):
    fcntl = pytest.importorskip("fcntl")
    with h5py.File(path) as file:
        alpha = file["posterior/alpha"][()]
    with path.open("rb+") as viewer:
        fcntl.flock(viewer, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, locking=True)
        np.testing.assert_array_equal(jaxcamf.load_result(path.parent).draws["alpha"], alpha)


def test_a_fault_of_the_file_system_is_not_called_damage(path, monkeypatch):
    def stale(_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    monkeypatch.setattr(Path, "read_bytes", stale)
    with pytest.raises(jaxcamf.InputError, match=r"^cannot read .*posterior\.nc: Stale"):
        jaxcamf.load_result(path.parent)
