"""From a config file and flags to the keywords of `read_sample`."""

import pytest
import typer

import jaxcamf
from jaxcamf.cli import inputs
from jaxcamf.cli.config import read_config
from jaxcamf.cli.main import app


@pytest.fixture
def keywords_of(monkeypatch):
    """What `read_sample` would be given."""
    monkeypatch.setattr(jaxcamf, "read_sample", lambda source, **keywords: keywords, raising=False)
    return inputs.sample_of


def test_a_magnitude_limit_needs_no_mass_limit(keywords_of, tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(
        "[catalogue]\nmass_rounding = false\n[groups]\nby = 'R'\nbins = 3\n"
        "[completeness]\nmagnitude = 'V'\nmagnitude_limit = -6\nextinction = 0.3\nfading = 'curve.csv'"
    )
    config = read_config(path, "t.csv", {})
    assert inputs.groups_of(config) is None
    assert keywords_of(config) == {
        "mass_rounding": False,
        "by": "R",
        "bins": 3,
        "magnitude": "V",
        "magnitude_limit": -6,
        "extinction": 0.3,
        "fading": str(tmp_path / "curve.csv"),
    }


def test_every_command_with_a_mass_limit_takes_a_magnitude_limit():
    wanted = {"--magnitude", "--magnitude-limit", "--extinction", "--fading", "--bins", "--no-mass-rounding"}
    commands = typer.main.get_command(app).commands.values()
    flags = [{flag for parameter in command.params for flag in parameter.opts} for command in commands]
    with_limit = [own for own in flags if "--mass-limit" in own]
    assert with_limit and all(wanted <= own for own in with_limit)
