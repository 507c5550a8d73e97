"""One declaration gives an option's keyword, config key, flag and line of reference."""

import inspect
import subprocess
import sys

import pytest
import typer

import jaxcamf
from jaxcamf.cli.config import Config
from jaxcamf.cli.main import app
from jaxcamf.likelihood.registry import LIKELIHOODS
from jaxcamf.model.camf import BUILT_IN
from jaxcamf.options import registry
from jaxcamf.options.reference import reference_tables
from jaxcamf.sampling.loop import SAMPLERS
from tests.cases import ROOT

RELEASED_FLAGS = """
    survey age mass name age-error mass-error error-form age-error-form mass-error-form age-unit mass-unit
    age-error-unit mass-error-unit error-correlation no-error-trend no-age-grid samples area sfr age-range mass-range
    mass-limit selection-on injections where by distance missing decimal table encoding formation initial-mass
    mass-loss metallicity no-stellar-evolution likelihood outliers bursts given-ages grid-refinement sampler ess chains
    max-draws seed device precision
"""


def flags_of(command):
    return {flag for parameter in typer.main.get_command(app).commands[command].params for flag in parameter.opts}


def test_fit_keeps_every_released_flag():
    assert {f"--{name}" for name in RELEASED_FLAGS.split()} <= flags_of("fit")


def test_no_name_is_declared_twice():
    assert len(registry.BY_NAME) == len(registry.ALL)


def test_help_shows_every_keyword_of_read_sample():
    _, *keywords = inspect.signature(jaxcamf.read_sample).parameters
    assert keywords == [option.name for option in registry.OF_READING]
    assert [name for name in keywords if f"\n    {name}: " not in inspect.getdoc(jaxcamf.read_sample)] == []


@pytest.mark.parametrize(
    ("taker", "options"),
    [
        ("Completeness", registry.OF_COMPLETENESS),
        ("Groups", registry.OF_GROUPS),
        ("Model", registry.OF_MODEL),
        ("Piecewise", registry.OF_PIECEWISE),
        ("Posterior", registry.OF_POSTERIOR),
        ("fit", registry.OF_FIT),
    ],
)
def test_python_takes_each_option_where_the_reference_says(taker, options):
    assert {option.name for option in options} <= set(inspect.signature(getattr(jaxcamf, taker)).parameters)


def test_the_settings_are_those_of_the_likelihoods():
    settings = {name for likelihood in LIKELIHOODS.values() for name in likelihood.defaults}
    assert settings == {option.name for option in registry.SETTINGS}


def test_the_help_lists_every_built_in_choice():
    for name, choices in (BUILT_IN | {"sampler": SAMPLERS, "likelihood": LIKELIHOODS}).items():
        assert [choice for choice in choices if f"`{choice}`" not in registry.BY_NAME[name].text] == []


def test_the_manual_has_the_current_tables():
    """To mend a failure, run `python docs/hooks.py`."""
    assert reference_tables() in (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from jaxcamf.cli.main import app; app(['fit', '--help'], standalone_mode=False);"
        "print(sorted({'jax', 'numpy', 'astropy', 'pandas'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT).stdout
    assert "--mass-limit" in output and output.splitlines()[-1] == "[]"


def test_overrides_replace_keys_and_leave_the_rest():
    config = Config.model_validate({"model": {"metallicity": 0.02, "lower_mass": 5}, "priors": {"alpha": -2}})
    changed = config.overridden({"model": {"stellar_evolution": False}, "priors": {"gamma": 0.6}})
    assert changed.model.given() == {"stellar_evolution": False, "lower_mass": 5}
    assert changed.priors == {"alpha": -2, "gamma": 0.6}
    assert config.model.metallicity == 0.02
