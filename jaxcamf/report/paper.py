"""The files of the paper's reproduction."""

from functools import partial
from itertools import combinations
from pathlib import Path

import pandas as pd

from jaxcamf.analysis.information import component_angles, principal_components
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.files.destination import Destination, user_path
from jaxcamf.files.kinds import PAPER, PAPER_FITS, REPORT_FILES, RESULT_FILES
from jaxcamf.files.signatures import FIGURES
from jaxcamf.model.published import SET_NAMES
from jaxcamf.report import gallery
from jaxcamf.report.figures import checks, draws
from jaxcamf.report.figures.canvas import closing_figures, figure_bytes
from jaxcamf.report.figures.settings import report_style
from jaxcamf.report.page import write_report
from jaxcamf.result.result import files_of
from jaxcamf.studies.paper import Paper


def _markdown(table: pd.DataFrame) -> str:
    lines = []
    for section, rows in table.groupby("section", sort=False):
        lines += [f"### {section}", "", "| Quantity | Published | jaxcamf | Difference |", "|---|--:|--:|--:|"]
        lines += [
            f"| {x.quantity} | {x.published:.5g} | {x.ours:.4g} | {x.difference:+.2g} |" for x in rows.itertuples()
        ]
        lines.append("")
    return "\n".join(lines)


def possible_files() -> list[str]:
    """Every file that `write_paper` may write, whatever the fits turn out to be."""
    figures = [f"figures/{name}.pdf" for name in FIGURES]
    of_a_fit = [*RESULT_FILES, *REPORT_FILES, "principal_components.csv", *figures]
    return [
        *("comparison.csv", "comparison.md", "figures/eigenvalues.pdf", "figures/age_shift.pdf"),
        *(f"{fit}/{name}" for fit in PAPER_FITS for name in of_a_fit),
        *(f"angles/{first}_{second}.csv" for first, second in combinations(PAPER_FITS, 2)),
        *(f"figures/{model}_{name}.pdf" for model in SET_NAMES for name in FIGURES),
    ]


def _tables(paper: Paper) -> dict[str, bytes]:
    tables = {
        "comparison.csv": csv_bytes(paper.table, index=False, float_format="%.6g"),
        "comparison.md": _markdown(paper.table).encode(),
    }
    for name, result in paper.fits.items():
        tables[f"{name}/principal_components.csv"] = csv_bytes(principal_components(result), float_format="%.3f")
    for first, second in combinations(paper.fits, 2):
        angles = component_angles(paper.fits[first], paper.fits[second])
        tables[f"angles/{first}_{second}.csv"] = csv_bytes(angles, float_format="%.1f")
    return tables


def write_paper(paper: Paper, directory: str | Path) -> None:
    """The comparison as CSV and Markdown, a folder for each fit, and the figures of the published models.

    Args:
        paper: from `reproduce_paper`.
        directory: where to write. An earlier reproduction there is replaced.
    """
    inputs = [path for result in paper.fits.values() for path in result.sample.provenance.files]
    destination = Destination(user_path(directory), PAPER, inputs)
    destination.check_addition(possible_files())
    destination.replace(_tables(paper) | files_of(paper.fits), overwrite=True)
    for name, result in paper.fits.items():
        write_report(result, destination.folder / name, figures="pdf")
    figures = {f"{name}_{x.name}": x.draw for name in ("kld", "gaia") for x in gallery.of_model(paper.points[name])}
    figures |= {f"{name}_synthetic": partial(checks.plot_synthetic, table) for name, table in paper.synthetic.items()}
    figures["eigenvalues"] = partial(draws.plot_eigenvalues, paper.fits)
    figures["age_shift"] = partial(checks.plot_age_shift, paper.shift)
    for name, draw in figures.items():
        with report_style(), closing_figures():
            destination.add({f"figures/{name}.pdf": figure_bytes(draw(), "pdf")})
