"""A sample as a file that `read_sample` reads back."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.files.atomic import write_together
from jaxcamf.files.destination import refuse_existing, refuse_inputs, refuse_others_files, user_path
from jaxcamf.files.ownership import digest_of
from jaxcamf.files.signatures import CATALOGUE
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.planned import NOT_A_CATALOGUE, PlannedSurvey
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.stored import joined_columns, survey_from_dict, survey_to_dict
from jaxcamf.survey.survey import Survey
from jaxcamf.tables.formats.delimited import HEADER_MARK

Arrays = dict[str, np.ndarray]
_TABLES = ("table", "true_table")
_SIDE_TABLES = ("samples", "injections")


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
    header = {"survey": survey_to_dict(sample.survey), "table": None, **tables, "truth": sample.provenance.truth}
    return header if sample.survey.may_roll_off else header | {"rolloff": 0}


def _side_tables(sample: Sample) -> dict[str, Arrays]:
    tables = {}
    if sample.samples is not None:
        draws = sample.samples._asdict()
        tables["samples"] = {"name": sample.name[draws.pop("cluster")], **draws}
    if (injections := sample.survey.selection.injections) is not None:
        tables["injections"] = injections._asdict()
    return tables


def side_tables_of(path: Path, header: dict[str, Any]) -> list[Path]:
    """The files that go with the catalogue at `path`, by the description in its first line."""
    described = header["groups"].values() if "groups" in header else [header]
    return [path.with_name(Path(own[kind]).name) for own in described for kind in _SIDE_TABLES if own.get(kind)]


def _earlier_catalogue(path: Path) -> list[Path]:
    """The files of the catalogue that `write_sample` wrote under this name, as far as they are unchanged."""
    if not CATALOGUE.fits(path):
        return []
    first_line, _, rows = path.read_bytes().partition(b"\n")
    try:
        header = json.loads(first_line.removeprefix(HEADER_MARK.encode()))
    except ValueError:
        return []
    # A copy under another name still names the side tables of its original.
    beside = [x for x in side_tables_of(path, header) if x.name.startswith(f"{path.stem}.") and x.is_file()]
    if "sha256" not in header:
        return [path, *beside]
    digests = {path: digest_of(rows)} | {table: digest_of(table.read_bytes()) for table in beside}
    return [file for file, digest in digests.items() if digest in header["sha256"]]


def _files_of(sample: Sample | GroupedSample, path: Path) -> dict[Path, bytes]:
    files = {}

    def described(member: Sample, number: str = "") -> dict[str, Any]:
        header = header_of(member)
        if questions := [*sample.provenance.questions, *member.provenance.questions]:
            header["questions"] = list(dict.fromkeys(questions))
        for kind, columns in _side_tables(member).items():
            header[kind] = f"{path.stem}.{kind}{number}.csv"
            files[path.with_name(header[kind])] = csv_text(columns).encode()
        return header

    if isinstance(sample, Sample):
        header = described(sample)
    else:
        each = {name: described(member, f"-{i}") for i, (name, member) in enumerate(sample.items(), 1)}
        header = {"groups": each, "by": sample.by, "covariates": sample.covariates, "truth": sample.provenance.truth}
    rows = csv_text(joined_columns(sample)).encode()
    header["sha256"] = [digest_of(content) for content in (rows, *files.values())]
    return files | {path: f"{HEADER_MARK}{json.dumps(header)}\n".encode() + rows}


def write_sample(sample: Sample | Mapping[str, Sample], path: str | Path, *, overwrite: bool = True) -> None:
    """Write a sample as CSV, which `read_sample` reads back with no keywords.

    The first line is a comment that holds the survey and any true parameters. Ages are in log10 years, masses in
    log10 M☉, errors in dex and areas in kpc². Posterior samples and injections go into files beside it, which that
    line names.

    Args:
        sample: a sample, or a mapping of names to samples, which then share one file.
        path: the file.
        overwrite: whether to replace a catalogue that is as jaxcamf wrote it. No other file is ever replaced, nor
            one that the sample was made from.

    Examples:
        >>> import pathlib, tempfile, jaxcamf
        >>> table = {"log_age": [7.2, 8.1, 8.6], "log_mass": [3.1, 3.7, 3.5]}
        >>> sample = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, completeness=jaxcamf.Completeness(3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jaxcamf.write_sample(sample, pathlib.Path(folder, "clusters.csv"))
        ...     jaxcamf.read_sample(pathlib.Path(folder, "clusters.csv")).digest == sample.digest
        True
    """
    path = user_path(path)
    whole = sample if isinstance(sample, Sample) else GroupedSample.of(sample)
    if any(isinstance(member, PlannedSurvey) for member in whole.members.values()):
        raise InputError(NOT_A_CATALOGUE)
    files = _files_of(whole, path)
    earlier = _earlier_catalogue(path)
    refuse_inputs([*files, *earlier], whole.provenance.files)
    # An empty file, as `tempfile` makes one, holds nothing to lose.
    refuse_others_files(files, lambda file: file in earlier or (file.is_file() and not file.stat().st_size))
    if not overwrite:
        refuse_existing(files)
    write_together(files, removing=[file for file in earlier if file not in files])
