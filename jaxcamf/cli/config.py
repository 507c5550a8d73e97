"""The TOML file of a run, and its merger with the command line, which wins."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jaxcamf.errors import InputError, unknown

_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Column = str | int | None
_Errors = str | float | list[str] | None


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


class Catalogue(_Section):
    survey: str | None = None
    age: _Column = None
    mass: _Column = None
    name: _Column = None
    age_error: _Errors = None
    mass_error: _Errors = None
    error_form: str | None = None
    age_unit: str | None = None
    mass_unit: str | None = None
    area: str | float | None = None
    age_range: _Pair | None = None
    mass_range: _Pair | None = None
    where: str | None = None
    distance: str | None = None
    decimal: str | None = None
    age_error_form: str | None = None
    mass_error_form: str | None = None
    age_error_unit: str | None = None
    mass_error_unit: str | None = None
    error_correlation: str | float | None = None
    error_trend: bool | None = None
    age_grid: bool | list[float] | None = None
    samples: str | None = None
    injections: str | None = None
    sfr: str | float | None = None
    missing: str | float | list[str | float] | None = None
    table: str | int | None = None
    encoding: str | None = None


class Completeness(_Section):
    mass_limit: float | str | None = None
    fade_slope: float | None = None
    fade_age: float | None = None
    rolloff: float | None = None
    fit: list[str] | None = None
    on: str | None = None
    keep_above: float | None = None


class Groups(_Section):
    by: str | None = None
    separate: list[str] | None = None
    pooled: list[str] | None = None
    trend: dict[str, str | dict[str, float]] | None = None


class Model(_Section):
    formation: str | None = None
    initial_mass: str | None = None
    mass_loss: str | None = None
    knots: list[float] | None = None
    smoothing: float | None = None
    stellar_evolution: list[float] | bool | None = None
    metallicity: float | None = None
    lower_mass: float | None = None
    oldest_log_age: float | None = None


class Likelihood(_Section):
    name: str | None = None
    outliers: bool | None = None
    bursts: bool | None = None
    given_ages: bool | None = None
    scale: float | None = None
    offset: float | None = None
    grid_refinement: float | None = None


class Fit(_Section):
    sampler: str | None = None
    ess: int | None = None
    seed: int | None = None
    chains: int | None = None
    max_draws: int | None = None
    device: str | None = None
    precision: int | None = None


class Config(_Section):
    source: str | None = None
    catalogue: Catalogue = Catalogue()
    completeness: Completeness = Completeness()
    groups: Groups = Groups()
    model: Model = Model()
    priors: dict[str, float | dict[str, float]] = {}
    likelihood: Likelihood = Likelihood()
    fit: Fit = Fit()


def read_config(path: Path | None, flags: dict[str, Any]) -> Config:
    """`flags` are by dotted key, such as `catalogue.age`. Paths in the file are relative to its folder."""
    stored = _load(path) if path else {}
    # Either of these two on the command line overrides both in the file.
    if flags.keys() & {"model.metallicity", "model.stellar_evolution"}:
        stored["model"] = {
            x: y for x, y in stored.get("model", {}).items() if x not in ("metallicity", "stellar_evolution")
        }
    for key, value in flags.items():
        section, _, name = key.rpartition(".")
        target = stored.setdefault(section, {}) if section else stored
        target[name] = list(value) if isinstance(value, tuple) else value
    return Config.model_validate(stored)


def _load(path: Path) -> dict[str, Any]:
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        stored = Config.model_validate(stored).given()
    except OSError as error:
        raise InputError(f"--config {path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if stored.get("source", "demo") not in ("demo", "mwsc", "gaia"):
        stored["source"] = str(path.parent / Path(stored["source"]).expanduser())
    for kind in stored["catalogue"].keys() & {"samples", "injections"}:
        stored["catalogue"][kind] = str(path.parent / Path(stored["catalogue"][kind]).expanduser())
    for kind, choice in stored["model"].items():
        if isinstance(choice, str) and ".py:" in choice:
            stored["model"][kind] = str(path.parent / choice)
    return stored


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
