"""From a config file and flags to the keywords of `read_sample`."""

import re

import pytest
import typer

import jaxcamf
from jaxcamf.cli import inputs
from jaxcamf.cli.config import read_config
from jaxcamf.cli.main import app
from jaxcamf.errors import naming_flags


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


def config_of(tmp_path, content):
    path = tmp_path / "c.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config(path, None, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_config_in_any_unicode(tmp_path, encoding):
    content = "# in M☉\r\n[catalogue]\r\nage = 'Âge'\r\n".encode(encoding)
    assert config_of(tmp_path, content).catalogue.age == "Âge"


@pytest.mark.filterwarnings("error")
def test_cp1252_is_warned_of_only_where_the_guess_matters(tmp_path):
    assert config_of(tmp_path, "# 120 kpc²\n[catalogue]\narea = 120".encode("cp1252")).catalogue.area == 120
    with pytest.warns(jaxcamf.JaxcamfWarning, match="cp1252"):
        assert config_of(tmp_path, "[catalogue]\nage = 'Âge'".encode("cp1252")).catalogue.age == "Âge"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"data\m31.csv"  # a comment', "data/m31.csv"),
        (r'"data\new\table.csv"', "data/new/table.csv"),
        (r'"data\\new.csv"', "data/new.csv"),
        (r"'data\new.csv'", "data/new.csv"),
        (r'"caf\u00e9.csv"', "café.csv"),
    ],
)
def test_windows_paths(tmp_path, written, meant):
    config = config_of(tmp_path, f"source = {written}\r\n[catalogue]\r\nsamples = {written}\r\n")
    assert config.source == config.catalogue.samples == str(tmp_path / meant)


def test_a_path_with_a_drive_is_not_joined_to_the_folder(tmp_path):
    assert config_of(tmp_path, r'source = "C:\Users\me\t.csv"').source == r"C:\Users\me\t.csv"


def test_on_true_needs_no_quotes(keywords_of, tmp_path):
    config = config_of(tmp_path, "source = 't.csv'\n[completeness]\nmass_limit = 3\non = true")
    assert keywords_of(config)["completeness"].on == "true"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[catalogue]\nmass_limit = 3", "'mass_limit' belongs under [completeness]"),
        ("[catalogue]\nselection_on = 'true'", "belongs under [completeness], as on"),
        ("[catalogue]\nage-range = [7, 8]", "belongs under [catalogue], as age_range"),
        ("[catalogue]\nno_age_grid = true", "as age_grid = false"),
        ("[catalogue]\nsource = 't.csv'", "at the top of the file"),
        ("[model]\nbursts = true", "belongs under [likelihood]"),
        ("[model.priors]\nalpha = -2", "[priors] is a section of its own"),
        ("[priors]\nbursts = true", "belongs under [likelihood]"),
        ("likelihood = 'kld'", "belongs under [likelihood], as name"),
        ("completeness = 3.5", "[completeness] is a section"),
        ("[completeness]\non = false", "'measured' or 'true'"),
        ("[catalogue]\nage = logAge", "Put text in quotation marks"),
        ("[catalogue]\nage = “logAge”", "curly"),
        ('[catalogue]\nage = "\\log t"', "single quotes"),
        ("[catalogue]\nage_range = (7, 8)", "square brackets"),
        ("[likelihood]\nbursts = True", "lower case"),
        (b"\x81\x8d\xff", "save it as UTF-8"),
    ],
)
def test_a_slip_is_put_in_words(tmp_path, content, message):
    with naming_flags(), pytest.raises(jaxcamf.InputError, match=re.escape(message)):
        config_of(tmp_path, content)
