"""A sample, or groups of them, as the groups `observed_data` and `constant_data` of a stored result."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.monte_carlo import Injections, PosteriorSamples
from jaxcamf.survey.sample import Provenance, Sample
from jaxcamf.survey.selection.base import Arrays
from jaxcamf.survey.stored import joined_columns, own_columns, survey_from_dict, survey_to_dict

_TABLES = {"table": "selection", "true_table": "true_selection"}


def _stored_provenance(provenance: Provenance) -> dict[str, Any]:
    return {key: value for key, value in asdict(provenance).items() if key not in ("files", "questions")}


def _about(sample: Sample) -> dict[str, Any]:
    return {"survey": survey_to_dict(sample.survey), "provenance": _stored_provenance(sample.provenance)}


def _constants(sample: Sample, suffix: str) -> dict[str, tuple[Any, np.ndarray]]:
    selection = sample.survey.selection
    variables: dict[str, tuple[Any, np.ndarray]] = {}
    for kind, table in selection.tables().items():
        prefix = kind.removesuffix("table")
        variables[_TABLES[kind] + suffix] = (f"{prefix}age_cell{suffix}", f"{prefix}mass_cell{suffix}"), table
    for kind, rows in (("sample", sample.samples), ("injection", selection.injections)):
        for column, values in rows._asdict().items() if rows else ():
            variables[f"{kind}_{column}{suffix}"] = (f"{kind}_row{suffix}",), values
    return variables


def to_datasets(sample: AnySample) -> dict[str, Any]:
    import xarray as xr

    if isinstance(sample, Sample):
        about, constants = _about(sample), _constants(sample, "")
    else:
        about = {
            "groups": {name: _about(x) for name, x in sample.items()},
            "provenance": _stored_provenance(sample.provenance),
        }
        about |= {"by": sample.by, "covariates": sample.covariates}
        constants = {key: x for i, own in enumerate(sample.values()) for key, x in _constants(own, f"_{i}").items()}
    columns = {name.replace("group", "group_name"): ("cluster", x) for name, x in joined_columns(sample).items()}
    datasets = {"observed_data": xr.Dataset(columns, attrs={key: json.dumps(x) for key, x in about.items()})}
    return datasets | ({"constant_data": xr.Dataset(constants)} if constants else {})


def _provenance(stored: dict[str, Any]) -> Provenance:
    fields: dict[str, Any] = {key: tuple(x) if isinstance(x, list) else x for key, x in stored.items()}
    return Provenance(**fields)


def _sample(about: dict[str, Any], columns: dict[str, Any], constants: Arrays, suffix: str) -> Sample:
    def rows(kind: Any, name: str) -> Any:
        keys = [f"{name}_{column}{suffix}" for column in kind._fields]
        return kind(*(constants[key] for key in keys)) if keys[0] in constants else None

    tables = {kind: constants[name + suffix] for kind, name in _TABLES.items() if name + suffix in constants}
    survey = survey_from_dict(about["survey"], tables, rows(Injections, "injection"))
    provenance = _provenance(about["provenance"])
    return Sample(**columns, survey=survey, provenance=provenance, samples=rows(PosteriorSamples, "sample"))


def from_arrays(about: dict[str, Any], columns: Arrays, constants: Arrays) -> AnySample:
    columns = columns | {"name": columns["name"].astype(object)}
    if "groups" not in about:
        return _sample(about, columns, constants, "")
    labels = columns.pop("group_name")
    members = {
        name: _sample(own, own_columns(columns, labels == name), constants, f"_{i}")
        for i, (name, own) in enumerate(about["groups"].items())
    }
    return GroupedSample(members, _provenance(about["provenance"]), about["by"], about["covariates"])
