"""report.html: one file that needs no network."""

import base64
import io
import json
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import pyplot

from jaxcamf.analysis.clusters import cluster_table
from jaxcamf.analysis.curves import credible_bands, mass_budget
from jaxcamf.analysis.information import information_gain
from jaxcamf.analysis.maps import camf_maps
from jaxcamf.compute.progress import progress_bar
from jaxcamf.errors import JaxcamfWarning, require_choice
from jaxcamf.files import write_text
from jaxcamf.report import gallery
from jaxcamf.report.figures.canvas import COLUMN, save_figure
from jaxcamf.result.result import Result
from jaxcamf.result.summary import caveats, rounded

_MOST_TABULATED = 20_000
_WIDTH_CLASSES = {
    "Constrained by the data": (0, 0.5),
    "Weakly constrained": (0.5, 0.8),
    "Set mostly by the prior": (0.8, 1e99),
}


@contextmanager
def _attempt(what: str, failures: list[str]) -> Iterator[None]:
    """Whatever goes wrong in one part, the rest of the report is still worth having."""
    try:
        yield
    except Exception as error:
        failures.append(f"{what} could not be made: {type(error).__name__}: {error}")
        warnings.warn(failures[-1], JaxcamfWarning, stacklevel=3)


@contextmanager
def closing_figures() -> Iterator[None]:
    """Figures made inside are never shown, in a window or a notebook."""
    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            yield
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _picture(entry: gallery.Entry, file: Path | None) -> dict[str, Any]:
    with closing_figures():
        figure, image = entry.draw().get_figure(root=True), io.BytesIO()
        figure.savefig(image, format="png", dpi=120)
        if file:
            save_figure(figure, file)
    encoded = base64.b64encode(image.getvalue()).decode()
    return entry._asdict() | {"image": encoded, "wide": figure.get_figwidth() > COLUMN[0]}


def _parameter_rows(result: Result) -> list[dict[str, Any]]:
    rows = []
    for name, row in result.summary().iterrows():
        columns = [x for x in ("median", "p16", "p84", "p2.5", "p97.5", "best_fit", "truth") if x in row]
        numbers = dict(zip(columns, rounded(row, *row[columns]), strict=True))
        rows.append(dict(row) | numbers | {"name": name, "note": result.metadata["notes"].get(name, "")})
    return rows


def _constrained(result: Result) -> str:
    ratios = information_gain(result)["width_ratio"][result.model_names]
    groups = {text: ratios.index[ratios.between(*ends, inclusive="left")] for text, ends in _WIDTH_CLASSES.items()}
    return " ".join(f"{text}: {', '.join(names) or 'none'}." for text, names in groups.items())


def _compile_analyses(result: Result) -> None:
    """A failure here recurs, and is reported, where the figure is drawn."""
    for analysis in (camf_maps, credible_bands, mass_budget):
        analysis(result)


def _write_clusters(result: Result, directory: Path) -> None:
    table = cluster_table(result)
    # A spreadsheet would run a name that starts like a formula.
    table["name"] = table["name"].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    write_text(directory / "clusters.csv", table.to_csv(index=False, float_format="%.5g", lineterminator="\n"))


def write_report(result: Result, directory: str | Path, *, figures: str | None = None, progress: bool = False) -> Path:
    """Write `report.html`, whose path is returned, and for up to 20,000 clusters `clusters.csv`.

    `figures`, `"pdf"` or `"png"`, also saves each figure in the folder `figures`. A part that fails is named
    in the page and in a warning, and the rest is still written.
    """
    if figures is not None:
        require_choice("figure format", figures, ("pdf", "png"))
    directory, entries, constrained = Path(directory), gallery.of_result(result), ""
    pictures: list[dict[str, Any]] = []
    failures: list[str] = []
    with progress_bar(progress) as report, ThreadPoolExecutor(1) as helper:
        # Compiling and the table run on another core, while the last figures, which need neither, are drawn first.
        helper.submit(_compile_analyses, result)
        clusters = helper.submit(_write_clusters, result, directory) if len(result.sample) <= _MOST_TABULATED else None
        for done, entry in enumerate(reversed(entries)):
            report("drawing the report", done / len(entries))
            with _attempt(f"The figure {entry.name}", failures):
                pictures.insert(
                    0, _picture(entry, directory / "figures" / f"{entry.name}.{figures}" if figures else None)
                )
        with _attempt("The comparison with the prior", failures):
            constrained = _constrained(result)
        if clusters:
            with _attempt("clusters.csv", failures):
                clusters.result()
        else:
            failures.append("clusters.csv is left out for so large a sample; jaxcamf.analysis.cluster_table makes it.")
    template = resources.files("jaxcamf.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        result=result,
        about=result.metadata,
        sample=result.sample.describe(),
        caveats=caveats(result.metadata),
        constrained=constrained,
        parameters=_parameter_rows(result),
        sections={x["section"]: [y for y in pictures if y["section"] == x["section"]] for x in pictures},
        failures=failures,
        settings=json.dumps(result.metadata["settings"], indent=1),
    )
    write_text(directory / "report.html", page)
    return directory / "report.html"
