"""A survey as plain data, and a sample as a file that `read_sample` reads back."""

import csv
import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue.delimited import HEADER_MARK
from jaxcamf.catalogue.sample import COLUMNS, Sample
from jaxcamf.catalogue.selection import Completeness, Selection
from jaxcamf.catalogue.survey import ErrorModel, Survey, Window
from jaxcamf.files import write_text


def survey_to_dict(survey: Survey) -> dict[str, Any]:
    """All but a selection's table, which is an array."""
    selection = survey.selection
    return {
        "window": asdict(survey.window),
        "errors": asdict(survey.errors),
        "selection": selection.kind,
        "area": selection.area,
        "completeness": selection.completeness and asdict(selection.completeness),
        "preset": survey.preset,
        "per_area": survey.per_area,
    }


def survey_from_dict(stored: dict[str, Any], table: np.ndarray | None) -> Survey:
    errors, completeness = stored["errors"], stored["completeness"]
    return Survey(
        Window(**stored["window"]),
        ErrorModel(tuple(errors["age"]), tuple(errors["mass"]), errors["mass_slope"]),
        Selection(stored["selection"], stored["area"], table, completeness and Completeness(**completeness)),
        stored["preset"],
        stored["per_area"],
    )


def write_sample(sample: Sample, path: str | Path) -> None:
    """Write CSV, whose first line is a comment that holds the survey and any true parameters."""
    table = sample.survey.selection.table
    header = {
        "survey": survey_to_dict(sample.survey),
        "table": None if table is None else table.tolist(),
        "truth": sample.provenance.truth,
    }
    text = io.StringIO()
    text.write(HEADER_MARK + json.dumps(header) + "\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("name", *COLUMNS))
    writer.writerows(zip(sample.name, *(getattr(sample, name).tolist() for name in COLUMNS), strict=True))
    write_text(Path(path), text.getvalue())
