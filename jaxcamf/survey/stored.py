"""A survey as plain data, and the clusters of all groups as one table."""

from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcamf.survey.age_grid import AgeGrid
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.rounding import Rounding
from jaxcamf.survey.sample import OPTIONAL_COLUMNS
from jaxcamf.survey.selection import SelectionProduct
from jaxcamf.survey.selection.base import Arrays
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import Window


def survey_to_dict(survey: Survey) -> dict[str, Any]:
    """All but the arrays of the selection."""
    stored = {
        "window": asdict(survey.window),
        "errors": survey.errors.stored(),
        "trended": survey.trended and survey.trended.stored(),
        "age_grid": survey.age_grid and asdict(survey.age_grid),
        **survey.selection.stored(),
        "preset": survey.preset,
        "per_area": survey.per_area,
        "sfr": survey.sfr,
    }
    # Keys that are mostly absent keep the stored form of every other survey as it was.
    if survey.lacks:
        stored["lacks"] = survey.lacks
    if survey.birth_masses:
        stored["birth_masses"] = True
    if survey.mass_rounding:
        stored["mass_rounding"] = survey.mass_rounding.stored()
    if survey.may_roll_off:
        stored["may_roll_off"] = True
    if survey.stated_errors != _stated_by_default(stored):
        stored["stated_errors"] = survey.stated_errors
    return stored


def _stated_by_default(stored: dict[str, Any]) -> bool:
    return stored["preset"] is not None and not stored.get("trended")


def survey_from_dict(stored: dict[str, Any], tables: Arrays, injections: Injections | None = None) -> Survey:
    """Keys that an older format lacks take the values that it implied."""
    trended = stored.get("trended")
    age_grid = stored.get("age_grid")
    return Survey(
        Window(**stored["window"]),
        ErrorModel.from_stored(stored["errors"]),
        SelectionProduct.from_stored(stored, tables, injections),
        stored["preset"],
        stored["per_area"],
        ErrorModel.from_stored(trended) if trended else None,
        AgeGrid(**age_grid) if age_grid else None,
        stored.get("sfr"),
        lacks=stored.get("lacks"),
        stated_errors=stored.get("stated_errors", _stated_by_default(stored)),
        mass_rounding=Rounding.from_stored(stored["mass_rounding"]) if "mass_rounding" in stored else None,
        may_roll_off=stored.get("may_roll_off", False),
        birth_masses=stored.get("birth_masses", False),
    )


def joined_columns(sample: AnySample) -> Arrays:
    """All groups' clusters, with NaN where a group lacks a column."""
    members = sample.members.values()
    names = dict.fromkeys(name for member in members for name in member.columns)
    columns = {"name": np.concatenate([member.name for member in members])}
    for name in names:
        columns[name] = np.concatenate([x.columns.get(name, np.full(len(x), np.nan)) for x in members])
    if isinstance(sample, GroupedSample):
        columns["group"] = np.repeat(np.array(list(sample), dtype=object), [len(member) for member in members])
    return columns


def own_columns(columns: Arrays, rows: np.ndarray) -> dict[str, Any]:
    """Undoes `joined_columns` for one group."""
    own = {name: values[rows] for name, values in columns.items() if name != "group"}
    return {name: x for name, x in own.items() if name not in OPTIONAL_COLUMNS or not np.isnan(x).all()}
