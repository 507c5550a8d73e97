"""A sample as a file that `read_sample` reads back."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.files import write_text
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.stored import joined_columns, survey_from_dict, survey_to_dict
from jaxcamf.survey.survey import Survey
from jaxcamf.tables.formats.delimited import HEADER_MARK

Arrays = dict[str, np.ndarray]
_TABLES = ("table", "true_table")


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
    tables = {name: table.tolist() for name, table in sample.survey.selection.tables().items()}
    return {"survey": survey_to_dict(sample.survey), "table": None, **tables, "truth": sample.provenance.truth}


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
    """Write a sample as CSV, which `read_sample` reads back with no keywords.

    The first line is a comment that holds the survey and any true parameters. Ages are in log10 years, masses in
    log10 M☉, errors in dex and areas in kpc². Posterior samples and injections go into files beside it, which that
    line names.

    Args:
        sample: a sample, or a mapping of names to samples, which then share one file.
        path: the file. One that exists is replaced.

    Examples:
        >>> import pathlib, tempfile, jaxcamf
        >>> table = {"log_age": [7.2, 8.1, 8.6], "log_mass": [3.1, 3.7, 3.5]}
        >>> sample = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, completeness=jaxcamf.Completeness(3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jaxcamf.write_sample(sample, pathlib.Path(folder, "clusters.csv"))
        ...     jaxcamf.read_sample(pathlib.Path(folder, "clusters.csv")).digest == sample.digest
        True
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
