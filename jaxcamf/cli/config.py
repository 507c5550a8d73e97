"""The TOML file of a run, and its merger with the command line, which wins."""

import os
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from jaxcamf.cli.toml_text import read_toml
from jaxcamf.errors import InputError, unknown
from jaxcamf.options.declaration import Option
from jaxcamf.options.places import place_in_config
from jaxcamf.options.registry import COMPONENTS, PANELS, in_section

_NAMED_SOURCES = ("demo", "mwsc", "gaia")
_STELLAR_EVOLUTION = {"metallicity", "stellar_evolution"}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    if TYPE_CHECKING:
        # The keys come from the declarations, which a type checker does not run.
        def __getattr__(self, key: str) -> Any: ...


def _key_type(option: Option) -> Any:
    """TOML has no tuples, so one is a list of that length."""
    if get_origin(option.toml) is not tuple:
        return option.toml
    items = get_args(option.toml)
    return Annotated[list[items[0]], Field(min_length=len(items), max_length=len(items))]  # type: ignore[valid-type]


def _section(name: str) -> type[_Section]:
    keys: dict[str, Any] = {option.key: (_key_type(option) | None, None) for option in in_section(name)}
    return create_model(name.title(), __base__=_Section, **keys)


if TYPE_CHECKING:
    Catalogue = _Section
    Completeness = _Section
    Groups = _Section
    Model = _Section
    Likelihood = _Section
    Fit = _Section
else:
    Catalogue = _section("catalogue")
    Completeness = _section("completeness")
    Groups = _section("groups")
    Model = _section("model")
    Likelihood = _section("likelihood")
    Fit = _section("fit")


class Sections(_Section):
    """All that a config says of a fit, but for its source."""

    catalogue: Catalogue = Catalogue()
    completeness: Completeness = Completeness()
    groups: Groups = Groups()
    model: Model = Model()
    priors: dict[str, float | dict[str, float]] = {}
    likelihood: Likelihood = Likelihood()
    fit: Fit = Fit()


class Variation(Sections):
    """What one of the [[variations]] changes. Only `robustness` uses them."""

    name: str


class Config(Sections):
    source: str | None = None
    variations: list[Variation] = []
    samplers: dict[str, dict[str, Any]] = {}
    """By name, the settings of those that `benchmark` compares."""

    def overridden(self, changes: dict[str, dict[str, Any]]) -> "Config":
        """A copy in which `changes`, by section and then by key, replace this config's values."""
        stored = self.given()
        # These two are one choice, so a change of either drops both.
        if changes.get("model", {}).keys() & _STELLAR_EVOLUTION:
            for key in _STELLAR_EVOLUTION:
                stored["model"].pop(key, None)
        for section, values in changes.items():
            stored[section] |= values
        return Config.model_validate(stored)


def read_config(path: Path | None, source: str | None, flags: dict[str, dict[str, Any]]) -> Config:
    """The file at `path`, if any, under the command's own `source` and `flags`, which are by section and key."""
    config = _load(path) if path else Config()
    if source is not None:
        config.source = source
    return config.overridden(flags)


def _load(path: Path) -> Config:
    stored = read_toml(path)
    variations = stored.pop("variations", [])
    if not isinstance(variations, list) or not all(isinstance(variation, dict) for variation in variations):
        raise InputError(f"{path}: each variation is a table of its own, under [[variations]] with two brackets")
    _unquote_true(stored)
    try:
        config = Config.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    if config.source is not None and config.source not in _NAMED_SOURCES:
        config.source = _beside(path, config.source)
    _anchor_paths(config, path)
    config.variations = [_variation(x, number, path) for number, x in enumerate(variations, 1)]
    return config


def _unquote_true(stored: dict[str, Any]) -> None:
    """TOML reads the word as a boolean, unless it is in quotes."""
    if isinstance(limit := stored.get("completeness"), dict) and limit.get("on") is True:
        limit["on"] = "true"


def _variation(stored: dict[str, Any], number: int, path: Path) -> Variation:
    name = stored.get("name")
    if not isinstance(name, str):
        raise InputError(f"{path}: number {number} of the [[variations]] needs a name, as text")
    if "source" in stored:
        raise InputError(f"{path}: the variation {name!r} cannot have a source: it rereads the fit's own catalogue")
    _unquote_true(stored)
    try:
        variation = Variation.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path}: the variation {name!r}: {_explain(error, Variation)}") from None
    _anchor_paths(variation, path)
    return variation


def _anchor_paths(sections: Sections, path: Path) -> None:
    """Make the files that the `sections` name relative to the config at `path`."""
    for name in PANELS:
        section = getattr(sections, name)
        for option in in_section(name):
            value = getattr(section, option.key)
            is_component = option.name in COMPONENTS and ".py:" in (value or "")
            if value is not None and (option.is_path or is_component):
                setattr(section, option.key, _beside(path, value))


def _beside(path: Path, file: str) -> str:
    """The `file` as seen from the config at `path`, which may have been written on Windows."""
    if PureWindowsPath(file).is_absolute():
        return file
    found = path.parent / Path(file).expanduser()
    if not os.path.exists(found):
        found = path.parent / Path(file.replace("\\", "/")).expanduser()
    return str(found)


def _explain(error: ValidationError, table: type[Sections] = Config) -> str:
    first = error.errors()[0]
    *sections, key = [str(part) for part in first["loc"][:2]]
    section = sections[0] if sections else None
    place = place_in_config(key)

    if first["type"] == "extra_forbidden":
        if key in Sections.model_fields and place is None:
            return f"[{key}] is a section of its own, and no key of [{section}]"
        if place is not None:
            return f"the key {key!r} belongs {place}"
        if section is None:
            return str(unknown("key", key, table.model_fields))
        return str(unknown(f"key in [{section}]", key, (option.key for option in in_section(section))))

    if "samplers" in (section, key):
        return "each of [samplers] is a table of its settings, such as nuts = { target_accept = 0.9 } or emcee = {}"
    if section is None and key in Sections.model_fields:
        advice = f"; a key of that name belongs {place}" if place else ""
        return f"[{key}] is a section, with keys of its own, and cannot be set to {first['input']!r}{advice}"
    if section == "priors" and place is not None and isinstance(first["input"], bool | str | list):
        return f"[priors] {key} is no prior; the option of that name belongs {place}"
    choices = next((x.choices for x in in_section(section or "") if x.key == key), ())
    wanted = f"input should be the text {' or '.join(map(repr, choices))}" if choices else first["msg"].lower()
    return f"{'.'.join([*sections, key])}: {wanted}, not {first['input']!r}"
