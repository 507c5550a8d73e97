"""report.html: one file that needs no network."""

import base64
import json
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path, PureWindowsPath
from typing import Any

import jax
import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from threadpoolctl import threadpool_limits

from jaxcamf.analysis.clusters import cluster_table
from jaxcamf.analysis.counts import predictive_counts
from jaxcamf.analysis.curves import credible_bands, mass_budget
from jaxcamf.analysis.information import information_gain, prior_draws
from jaxcamf.analysis.maps import camf_maps
from jaxcamf.checks.counts import MISFIT_BELOW
from jaxcamf.compute.devices import local_devices
from jaxcamf.compute.progress import Report, progress_bar
from jaxcamf.compute.remembering import remembering
from jaxcamf.errors import InputError, JaxcamfWarning, require_choice
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.notation import unicode_units
from jaxcamf.posterior.specification import MissingComponent, without_folders
from jaxcamf.report import gallery
from jaxcamf.report.figures.canvas import Picture, picture_of
from jaxcamf.report.figures.settings import report_style
from jaxcamf.report.placement import placement_of
from jaxcamf.report.robustness import saved_robustness, with_robustness
from jaxcamf.result.result import Result
from jaxcamf.result.storage import fingerprint
from jaxcamf.result.summary import caveats, format_p, rounded
from jaxcamf.studies.standard.counts import binned_counts

_MOST_TABULATED = 20_000
_SIDE_TABLE = re.compile(r"(?:posterior samples|injections) from (.*), (?:at least|of which) ")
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


def _pictures(
    entries: list[gallery.Entry], kind: str | None, failures: list[str], report: Report
) -> dict[str, Picture]:
    pictures = {}
    canvas = FigureCanvasAgg()
    # The last figures need no compiled code, and so are drawn while the others' compiles.
    for done, entry in enumerate(reversed(entries)):
        report("drawing the report", done / len(entries))
        with _attempt(f"The figure {entry.name}", failures):
            pictures[entry.name] = picture_of(entry.draw, kind, canvas)
    return pictures


def _shown(entries: list[gallery.Entry], pictures: dict[str, Picture]) -> list[dict[str, Any]]:
    return [
        entry._asdict() | {"image": base64.b64encode(picture.png).decode(), "wide": picture.wide}
        for entry in entries
        if (picture := pictures.get(entry.name))
    ]


def _parameter_rows(result: Result) -> list[dict[str, Any]]:
    rows = []
    for name, row in result.summary().iterrows():
        columns = [x for x in ("median", "p16", "p84", "p2.5", "p97.5", "best_fit", "truth") if x in row]
        numbers = dict(zip(columns, rounded(row, *row[columns]), strict=True))
        rows.append(dict(row) | numbers | {"name": name, "note": result.metadata["notes"].get(name, "")})
        rows[-1] |= {"limit": name in result.metadata["limits"], "own": base_name(name) != name}
    return rows


def _constrained(result: Result) -> str:
    shared = [name for name in result.names if base_name(name) == name] or result.names
    ratios = information_gain(result)["width_ratio"][list(shared if result.groups else result.model_names)]
    # The width of a posterior that is open on one side is the prior's doing.
    one_sided = [name for name in ratios.index if name in result.metadata["limits"]]
    ratios = ratios.drop(one_sided)
    groups = {
        text: list(ratios.index[ratios.between(*ends, inclusive="left")]) for text, ends in _WIDTH_CLASSES.items()
    }
    if one_sided:
        groups["Bounded on one side only"] = one_sided
    return " ".join(f"{text}: {', '.join(names) or 'none'}." for text, names in groups.items())


def _analyse_ahead(result: Result) -> None:
    """What the figures will ask for. A failure here recurs, and is reported, where the figure is drawn."""
    of_one_sample = camf_maps, credible_bands, mass_budget, predictive_counts
    for analysis in (prior_draws, *([binned_counts] if result.groups else of_one_sample)):
        analysis(result)


def _refuse_half_a_report(result: Result, page: Path) -> None:
    """Without a user's own component most figures cannot be drawn, so an earlier page is worth more."""
    try:
        _ = result.posterior
    except MissingComponent as error:
        if page.exists():
            raise InputError(f"{page} is kept, since {error}") from None


def _helper() -> ThreadPoolExecutor:
    """A thread that compiles and tabulates, on the device that this one uses."""
    device = local_devices()[0]
    held = ExitStack()
    return ThreadPoolExecutor(1, initializer=lambda: held.enter_context(jax.default_device(device)))


def _hiding_folders(result: Result) -> Callable[[Any], Any]:
    """Results of earlier releases hold the whole paths of their catalogue and its side tables."""
    origin = result.sample.provenance
    notes = "\n".join(note for member in result.sample.members.values() for note in member.provenance.notes)
    paths = [origin.source, *_SIDE_TABLE.findall(notes)]
    # A table in memory is named in angle brackets.
    names = {path: PureWindowsPath(path).name for path in paths if not path.startswith("<")}

    def hidden(value: Any) -> Any:
        for path, name in names.items() if isinstance(value, str) else ():
            value = value.replace(path, name)
        return value

    return hidden


def _render(result: Result, pictures: list[Any], constrained: str, failures: list[str]) -> str:
    template = resources.files("jaxcamf.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, finalize=_hiding_folders(result)
    )
    environment.filters["units"] = unicode_units
    return environment.from_string(template).render(
        result=result,
        about=result.metadata,
        sample=result.sample.describe(),
        caveats=caveats(result.metadata),
        constrained=constrained,
        parameters=_parameter_rows(result),
        sections={x["section"]: [y for y in pictures if y["section"] == x["section"]] for x in pictures},
        failures=failures,
        format_p=format_p,
        misfit_below=MISFIT_BELOW,
        settings=json.dumps(without_folders(result.metadata["settings"]), indent=1),
        of_result=fingerprint(result.sample_stats["lp"]),
    )


def write_report(result: Result, directory: str | Path, *, figures: str | None = None, progress: bool = False) -> Path:
    """Write the report of a fit. A part that fails is named in the page and in a warning, and the rest is written.

    Args:
        result: any fit.
        directory: a folder, which gets `report.html`, and for up to 20,000 clusters `clusters.csv`. A name that ends
            in `.html` is the page itself, and gets no table beside it.
        figures: `"pdf"` or `"png"` also saves each figure, in the folder `figures`; or for `NAME.html`, `NAME_figures`.
        progress: whether to show it on standard error.

    Returns:
        The page's path.

    Raises:
        InputError: rather than replace a file that jaxcamf did not write, or the report of another result.
    """
    if figures is not None:
        require_choice("figure format", figures, ("pdf", "png"))
    placement = placement_of(result, directory)
    entries = gallery.of_result(result)
    tabulated = placement.takes_table and result.sample.size <= _MOST_TABULATED
    placement.check(tabulated, [f"{entry.name}.{figures}" for entry in entries if figures])
    _refuse_half_a_report(result, placement.page)

    failures: list[str] = []
    constrained = ""
    table = None
    with progress_bar(progress) as report, remembering(), threadpool_limits(1, "blas"), _helper() as helper:
        helper.submit(_analyse_ahead, result)
        clusters = helper.submit(cluster_table, result) if tabulated else None
        with report_style():
            pictures = _pictures(entries, figures, failures, report)
        with _attempt("The comparison with the prior", failures):
            constrained = _constrained(result)
        if clusters:
            with _attempt("clusters.csv", failures):
                table = csv_bytes(clusters.result(), index=False, float_format="%.5g")
        elif placement.takes_table:
            failures.append("clusters.csv is left out for so large a sample; jaxcamf.analysis.cluster_table makes it.")
    study = None
    with _attempt("The section on robustness", failures):
        study = saved_robustness(result, placement.page.parent)
    text = _render(result, _shown(entries, pictures), constrained, failures)
    page = text if study is None else with_robustness(text, study)
    files = {f"{name}.{figures}": picture.file for name, picture in pictures.items() if picture.file}
    placement.write(page.encode(), table, files)
    return placement.page
