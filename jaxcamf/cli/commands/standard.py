"""The mass function and the age function of a catalogue as it is."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, process, terminal
from jaxcamf.cli.commands.fitting import NOT_CONVERGED
from jaxcamf.cli.config import Config
from jaxcamf.cli.flags import Json, Overwrite, out_option, with_config
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import RESULT, RESULT_FILES

_Out = Annotated[Path | None, out_option("A folder for the draws, the answer as JSON, and a figure.")]
_MassForms = Annotated[
    str,
    typer.Option(
        "--forms", metavar="LIST", help="With commas: power-law, schechter, lognormal, evolved-schechter, spline."
    ),
]
_AgeForms = Annotated[str, typer.Option("--forms", metavar="LIST", help="With commas: power-law, broken, tapered.")]
_NoBursts = Annotated[bool, typer.Option("--no-bursts", help="Changes nothing, since the ages are taken as given.")]


def _keywords(config: Config) -> dict[str, Any]:
    likelihood, keywords = inputs.likelihood_of(config)
    if likelihood != "poisson":
        raise InputError(f"this analysis uses the poisson likelihood, not {likelihood}")
    return keywords | {"priors": inputs.priors_of(config), "groups": inputs.groups_of(config), **config.fit.given()}


def _files(name: str, forms: str) -> list[str]:
    """All that the analysis of that `name` saves."""
    from jaxcamf.studies.standard.forms import AGE_FORMS, MASS_FORMS, chosen_forms

    if name == "mass_function":
        folders = [f"{form.key}/" for form in chosen_forms(forms, MASS_FORMS)]
    else:
        folders = [f"{form.key}/" for form in chosen_forms(forms, AGE_FORMS)]
        folders = [""] if folders == ["power_law/"] else ["", *folders]
    answers = [f"{name}.{suffix}" for suffix in ("json", "pdf", "png")]
    return answers + [folder + file for folder in folders for file in RESULT_FILES]


def _run(config: Config, name: str, keywords: dict[str, Any], out: Path | None, overwrite: bool, as_json: bool) -> None:
    process.prefer_device(config.fit.device)
    from jaxcamf.compute.devices import working_on

    jaxcamf.keep_compiled_code()
    sample = inputs.sample_of(config)
    destination = out and Destination(out, RESULT, sample.provenance.files)
    claim = destination.claimed(_files(name, keywords["forms"]), overwrite) if destination else nullcontext()
    with working_on(config.fit.device or "auto"), claim:
        with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
            found = getattr(jaxcamf, name)(sample, **keywords)
        if destination:
            _save(found, destination, name)
    result = found.preferred
    if as_json:
        terminal.show_json(found.describe())
    else:
        terminal.show(*found.findings, "", sample.account(), *result.verdict, *result.advice, *result.remarks)
    for warning in result.metadata["warnings"]:
        terminal.say(f"Warning: {warning}")
    if out:
        terminal.say(f"Saved in {out}")
    failed = [result for result in found.fits.values() if result.metadata["faults"]]
    for result in failed:
        terminal.say(f"{result.metadata['settings']['command']['form']}: {result.verdict[0]}")
    if failed:
        raise typer.Exit(NOT_CONVERGED)


def _save(found: Any, destination: Destination, name: str) -> None:
    from jaxcamf.report.figures.canvas import figure_bytes

    found.save(destination.folder, overwrite=True)
    destination.discard_checkpoint()
    destination.add({f"{name}.json": terminal.json_file(found.describe())})
    figure = getattr(jaxcamf.report, f"plot_{name}_fit")(found)
    destination.add({f"{name}.{kind}": figure_bytes(figure, kind) for kind in ("pdf", "png")})


def _note_unused(config: Config, used: set[str]) -> None:
    if unused := config.model.given().keys() - used:
        terminal.say(f"[model] {', '.join(sorted(unused))} not used: this describes the catalogue as it is.")


@with_config("Catalogue", "outliers", "grid_refinement", "Sampling")
def mass_function(
    config: Config,
    forms: _MassForms = "power-law,schechter",
    no_bursts: _NoBursts = False,
    out: _Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit a power law, a Schechter function or other forms to the masses as they are, and compare them."""
    _note_unused(config, set())
    keywords = _keywords(config)
    keywords["forms"] = forms
    # Taking the ages as given goes further than bursts, which a config may hold for the sake of fit.
    keywords["settings"].pop("bursts", None)
    _run(config, "mass_function", keywords, out, overwrite, as_json)


@with_config("Catalogue", "initial_mass", "outliers", "bursts", "grid_refinement", "Sampling")
def age_function(
    config: Config,
    forms: _AgeForms = "power-law",
    out: _Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit a power law, dN/dt ~ t^slope, or other forms to the ages as they are."""
    _note_unused(config, {"initial_mass"})
    keywords = _keywords(config)
    keywords["forms"] = forms
    if config.model.initial_mass:
        keywords["initial_mass"] = inputs.model_of(config).initial_mass
    _run(config, "age_function", keywords, out, overwrite, as_json)
