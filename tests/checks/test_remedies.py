"""Advice names only what the command has, and what the posterior would accept."""

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxcamf
from benchmarks import surveys
from jaxcamf.checks.advice import advise_on_trend
from jaxcamf.checks.remedies import OPTIONS, Remedies
from jaxcamf.cli.main import app
from tests import cases


@pytest.mark.parametrize("command", OPTIONS)
def test_each_command_has_the_flags_that_its_advice_may_name(command):
    usage = CliRunner().invoke(app, [command, "--help"], env={"COLUMNS": "300", "NO_COLOR": "1"}).output
    assert [flag for flag in OPTIONS[command] if flag.startswith("--") and flag not in usage] == []


def injected():
    rng = np.random.default_rng(0)
    tests = {"log_age": rng.uniform(6.5, 9.5, 3000), "log_mass": rng.uniform(2.5, 6, 3000), "found": np.ones(3000)}
    return surveys.read(surveys.clusters(50), injections=tests, completeness=None)


@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize(
    ("sample", "mass_loss"), [(cases.survey, "none"), (cases.survey, "mass-independent"), (injected, "none")]
)
@pytest.mark.parametrize(("flag", "setting"), [("--bursts", "bursts"), ("--given-ages", "given_ages")])
def test_an_option_is_offered_just_if_it_would_be_accepted(sample, mass_loss, flag, setting):
    model = jaxcamf.Model(initial_mass="power-law", mass_loss=mass_loss)
    offered = flag in Remedies.of(cases.plain(sample(), model=model).engine).options
    try:
        engine = cases.plain(sample(), model=model, settings={setting: True}).engine
    except jaxcamf.InputError:
        assert not offered
    else:
        assert offered and not {"--bursts", "--given-ages"} & Remedies.of(engine).options


def test_the_standard_commands_are_not_told_to_change_the_law():
    engine = cases.plain(cases.survey(), model=cases.MODEL).engine
    assert "--mass-loss" in advise_on_trend(Remedies.of(engine))
    said = advise_on_trend(Remedies.of(engine, "age-function"))
    assert "--forms" in said and "--mass-loss" not in said
