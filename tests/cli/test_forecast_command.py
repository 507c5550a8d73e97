import json
from pathlib import Path

import pytest

import jaxcamf
from tests import cases

SURVEY = ("--age-range", 7, 8, "--mass-range", 2, 9, "--mass-limit", 3, "--age-error", 0, "--mass-error", 0)
CONFIG = """
[model]
initial_mass = "power-law"
mass_loss = "none"
stellar_evolution = false
lower_mass = 10.0
"""


@pytest.fixture
def files(run):
    Path("model.toml").write_text(CONFIG)
    Path("p.json").write_text('{"alpha": -2, "beta": 1000}')
    Path("slope.json").write_text('{"alpha": -2}')
    return "--config", "model.toml"


def test_it_prints_the_count_and_the_errors(run, files):
    code, out, err = run("forecast", "--params", "p.json", *files, *SURVEY, *cases.PLAIN_FLAGS)
    assert (code, err) == (0, "")
    assert "about 900 clusters" in out and "0.033" in out and "allow for" not in out


@pytest.mark.long
def test_json_and_a_count_in_place_of_the_rate(run, files):
    code, out, _ = run("forecast", "--params", "slope.json", "--n", 400, "--json", *files, *SURVEY, *cases.PLAIN_FLAGS)
    found = json.loads(out)
    assert code == 0 and found["unconstrained"] == []
    assert found["count"] == pytest.approx(400, rel=1e-3)
    assert found["errors"]["alpha"] == pytest.approx(0.05, rel=0.01)
    assert found["covariance"]["alpha"]["alpha"] == pytest.approx(0.05**2, rel=0.02)


@pytest.mark.filterwarnings("ignore:The .* errors are typically 0 dex")
def test_simulate_takes_a_planned_survey_and_its_size(run, files):
    code, _, err = run("simulate", "--params", "slope.json", *files, *SURVEY)
    assert code == 2 and "give --n, or beta" in err
    assert run("simulate", "--params", "p.json", *files, *SURVEY)[0] == 0
    sample = jaxcamf.read_sample("synthetic.csv")
    assert abs(len(sample) - 900) < 4 * 30 and not sample.provenance.questions


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "describe the survey"),
        (["--mass-limit", 3], "--age-range and --mass-range"),
        ([*SURVEY, "--by", "galaxy"], "--by cannot be used"),
        ([*SURVEY, "--n", 100], "not both"),
    ],
)
def test_bad_input_is_named(run, files, arguments, message):
    code, _, err = run("forecast", "--params", "p.json", *files, *arguments)
    assert code == 2 and message in err
