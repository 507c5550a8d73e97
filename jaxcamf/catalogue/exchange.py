"""A survey as plain data, and a sample as a file that `read_sample` reads back."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue.formats.delimited import HEADER_MARK
from jaxcamf.files import write_text
from jaxcamf.survey.age_grid import AgeGrid
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.sample import OPTIONAL_COLUMNS, Sample
from jaxcamf.survey.selection import Completeness, Selection
from jaxcamf.survey.survey import Survey, Window
from jaxcamf.survey.trend import Curve, Trend

Arrays = dict[str, np.ndarray]
_TABLES = ("table", "true_table")


def survey_to_dict(survey: Survey) -> dict[str, Any]:
    """All but the arrays of the selection."""
    selection = survey.selection
    return {
        "window": asdict(survey.window),
        "errors": asdict(survey.errors),
        "trended": survey.trended and asdict(survey.trended),
        "age_grid": survey.age_grid and asdict(survey.age_grid),
        "selection": selection.kind,
        "area": selection.area,
        "area_terms": selection.area_terms,
        "completeness": selection.completeness and asdict(selection.completeness),
        "edge_limit": selection.edge_limit,
        "preset": survey.preset,
        "per_area": survey.per_area,
        "sfr": survey.sfr,
    }


def selection_tables(selection: Selection) -> Arrays:
    return {name: table for name in _TABLES if (table := getattr(selection, name)) is not None}


def _trend_from_dict(stored: dict[str, Any] | None) -> Trend | None:
    if stored is None:
        return None
    return Trend(Curve(**stored["by_age"]), Curve(**stored["by_mass"]), stored["widest"])


def _errors_from_dict(stored: dict[str, Any]) -> ErrorModel:
    return ErrorModel(
        tuple(stored["age"]),
        tuple(stored["mass"]),
        stored["mass_slope"],
        tuple(stored.get("correlation", (0.0,))),
        _trend_from_dict(stored.get("age_trend")),
        _trend_from_dict(stored.get("mass_trend")),
    )


def survey_from_dict(stored: dict[str, Any], tables: Arrays, injections: Injections | None = None) -> Survey:
    """Keys that format 1 lacks take the values that it implied."""
    completeness, trended, age_grid = map(stored.get, ("completeness", "trended", "age_grid"))
    selection = Selection(
        stored["selection"],
        stored["area"],
        tables.get("table"),
        Completeness(**completeness) if completeness else None,
        tables.get("true_table"),
        injections,
        stored.get("edge_limit"),
        stored.get("area_terms"),
    )
    return Survey(
        Window(**stored["window"]),
        _errors_from_dict(stored["errors"]),
        selection,
        stored["preset"],
        stored["per_area"],
        _errors_from_dict(trended) if trended else None,
        AgeGrid(**age_grid) if age_grid else None,
        stored.get("sfr"),
    )


def survey_from_header(header: dict[str, Any]) -> Survey:
    tables = {name: np.array(header[name]) for name in _TABLES if header.get(name)}
    return survey_from_dict(header["survey"], tables)


def csv_text(columns: Arrays) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
    return text.getvalue()


def header_of(sample: Sample) -> dict[str, Any]:
    tables = {name: table.tolist() for name, table in selection_tables(sample.survey.selection).items()}
    return {"survey": survey_to_dict(sample.survey), "table": None, **tables, "truth": sample.provenance.truth}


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


def _side_tables(sample: Sample) -> dict[str, Arrays]:
    tables = {}
    if sample.samples is not None:
        draws = sample.samples._asdict()
        tables["samples"] = {"name": sample.name[draws.pop("cluster")], **draws}
    if (injections := sample.survey.selection.injections) is not None:
        tables["injections"] = injections._asdict()
    return tables


def _header_with_side_tables(sample: Sample, path: Path, number: str = "") -> dict[str, Any]:
    header = header_of(sample)
    for kind, columns in _side_tables(sample).items():
        header[kind] = f"{path.stem}.{kind}{number}.csv"
        write_text(path.with_name(header[kind]), csv_text(columns))
    return header


def write_sample(sample: Sample | Mapping[str, Sample], path: str | Path) -> None:
    """Write CSV, whose first line is a comment that holds the survey and any true parameters.

    Posterior samples and injections go into files beside it, which that line names. Groups share one file.
    """
    path = Path(path)
    if isinstance(sample, Sample):
        header, columns = _header_with_side_tables(sample, path), joined_columns(sample)
    else:
        grouped = GroupedSample.of(sample)
        each = {name: _header_with_side_tables(x, path, f"-{i}") for i, (name, x) in enumerate(grouped.items(), 1)}
        header = {"groups": each, "by": grouped.by, "covariates": grouped.covariates, "truth": grouped.provenance.truth}
        columns = joined_columns(grouped)
    write_text(path, HEADER_MARK + json.dumps(header) + "\n" + csv_text(columns))
