"""The TOML file of a run, and its merger with the command line, which wins."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from jaxcamf.errors import InputError, unknown
from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import PANELS, in_section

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
    Catalogue = Completeness = Groups = Model = Likelihood = Fit = _Section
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


class Config(Sections):
    source: str | None = None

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
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        config = Config.model_validate(stored)
    except OSError as error:
        raise InputError(f"--config {path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if config.source is not None and config.source not in _NAMED_SOURCES:
        config.source = _beside(path, config.source)
    _anchor_paths(config, path)
    return config


def _anchor_paths(sections: Sections, path: Path) -> None:
    """Make the files that the `sections` name relative to the config at `path`."""
    for name in PANELS:
        section = getattr(sections, name)
        for option in in_section(name):
            value = getattr(section, option.key)
            is_component = name == "model" and isinstance(value, str) and ".py:" in value
            if value is not None and (option.is_path or is_component):
                setattr(section, option.key, _beside(path, value))


def _beside(path: Path, file: str) -> str:
    return str(path.parent / Path(file).expanduser())


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = [str(part) for part in first["loc"][:2]]
    if first["type"] != "extra_forbidden":
        return f"{'.'.join(place)}: {first['msg'].lower()}, not {first['input']!r}"
    if len(place) == 2:
        return str(unknown(f"key in [{place[0]}]", place[1], type(getattr(Config(), place[0])).model_fields))
    for name, section in Config():
        if isinstance(section, _Section) and place[0] in type(section).model_fields:
            return f"the key {place[0]!r} belongs under [{name}]"
    return str(unknown("key", place[0], Config.model_fields))
