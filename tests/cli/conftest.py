import sys
import warnings

import pytest

import jaxcamf
from jaxcamf.cli.main import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, galaxy):
    """The command in this process, in a folder that holds `s.csv`: its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    jaxcamf.write_sample(galaxy, "s.csv")

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxcamf", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
