"""From a config to the package's objects."""

import json
import math
import runpy
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import jaxcamf
from jaxcamf.cli.config import Config
from jaxcamf.compute.progress import working_at
from jaxcamf.errors import InputError, require_choice
from jaxcamf.files.destination import user_path
from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import COMPONENTS, OF_COMPLETENESS, OF_GROUPS, OF_READING


def _keywords(config: Config, options: tuple[Option, ...]) -> dict[str, Any]:
    """Those of the `options` that the config gives, by their names in Python."""
    values = {x.name: getattr(getattr(config, x.section), x.key) for x in options if x.in_config}
    return {name: value for name, value in values.items() if value is not None}


def sample_of(config: Config, to_inspect: bool = False) -> Any:
    """The config's catalogue. `to_inspect` lets magnitudes go without a limit, since their counts help to choose it."""
    if config.source is None:
        raise InputError("no SOURCE: name a catalogue file, demo, mwsc or gaia, here or in --config")
    keywords = _reading_keywords(config)
    if to_inspect and "magnitude" in keywords:
        keywords.setdefault("magnitude_limit", math.inf)
    with working_at("reading the catalogue"):
        return jaxcamf.read_sample(config.source, **keywords)


def _reading_keywords(config: Config) -> dict[str, Any]:
    keywords = _keywords(config, OF_READING)
    if limit := _keywords(config, OF_COMPLETENESS):
        if "mass_limit" not in limit:
            raise InputError("[completeness] needs a mass_limit")
        with suppress(ValueError):
            limit["mass_limit"] = float(limit["mass_limit"])
        if "selection_on" in keywords:
            limit["on"] = keywords.pop("selection_on")
        limit["rolloff"] = keywords.pop("rolloff", None)
        keywords["completeness"] = jaxcamf.Completeness(**limit)
    return keywords


def survey_of(config: Config) -> Any:
    """For commands that need a survey but not its clusters: a preset's bare name is not downloaded."""
    given = _keywords(config, OF_READING + OF_COMPLETENESS)
    if config.source in (None, "gaia", "mwsc") and given in ({}, {"rolloff": 0}):
        return config.source or "gaia"
    return sample_of(config)


def planned_survey_of(config: Config) -> Any:
    """The survey that the options describe, if they stand alone with no SOURCE; otherwise None."""
    keywords = _reading_keywords(config)
    if config.source is not None or keywords in ({}, {"rolloff": 0}):
        return None
    return jaxcamf.planned_survey(**keywords)


def files_behind(survey: Any) -> tuple[Path, ...]:
    """The inputs of what `survey_of` gave."""
    return () if isinstance(survey, str) else survey.provenance.files


def groups_of(config: Config) -> Any:
    varying = _keywords(config, OF_GROUPS)
    return jaxcamf.Groups(**varying) if varying else None


def load_component(reference: str) -> Any:
    """Run the user's file, and make the class that it names with no arguments."""
    file, _, name = reference.rpartition(":")
    path = str(user_path(file))
    if not path.endswith(".py") or not Path(path).is_file():
        raise InputError(f"{reference}: expected FILE.py:Class, with a file that exists")
    try:
        defined = runpy.run_path(path)
        require_choice(f"class in {path}", name, (key for key, x in defined.items() if isinstance(x, type)))
        return defined[name]()
    except InputError:
        raise
    except Exception as error:
        lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == path]
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}") from None


def model_of(config: Config) -> Any:
    settings = config.model.given()
    for kind in COMPONENTS:
        if ":" in settings.get(kind, ""):
            settings[kind] = load_component(settings[kind])
    if shape := {key: settings.pop(key) for key in ("knots", "smoothing") if key in settings}:
        if settings.get("formation") != "piecewise":
            raise InputError(f"[model] {' and '.join(shape)} apply only to formation = 'piecewise'")
        settings["formation"] = jaxcamf.Piecewise(**shape)
    return jaxcamf.Model(**settings)


def priors_of(config: Config) -> dict[str, Any]:
    from jaxcamf.posterior.choices import prior_from_plain

    priors = {}
    for name, choice in config.priors.items():
        try:
            priors[name] = prior_from_plain(choice)
        except TypeError:
            raise InputError(f"[priors] {name}: give a number, low and high, or mean and sd; not {choice}") from None
        except InputError as error:
            raise InputError(f"[priors] {name}: {error}") from None
    return priors


def likelihood_of(config: Config) -> tuple[str, dict[str, Any]]:
    """Its name, and the keywords that go with it."""
    settings = config.likelihood.given()
    name, refinement = settings.pop("name", "poisson"), settings.pop("grid_refinement", 1.0)
    return name, {"settings": settings, "grid_refinement": refinement}


def posterior_of(config: Config) -> Any:
    name, keywords = likelihood_of(config)
    keywords |= {"model": model_of(config), "priors": priors_of(config), "groups": groups_of(config)}
    return jaxcamf.Posterior(sample_of(config), name, **keywords)


def params_of(choice: str) -> Any:
    """The name of a published set, or the content of a JSON file."""
    path = user_path(choice)
    if path.suffix != ".json" and not path.is_file():
        return choice
    try:
        values = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"--params {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"--params {path} is not valid JSON: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"--params {path} must hold an object of names and numbers")
    return values


def results_of(runs: list[Path], components: list[str] | None) -> list[Any]:
    supplied = [load_component(reference) for reference in components or ()]
    return [jaxcamf.load_result(run, components=supplied) for run in runs]
