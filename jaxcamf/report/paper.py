"""The files of the paper's reproduction."""

from functools import partial
from itertools import combinations
from pathlib import Path

import pandas as pd

from jaxcamf.analysis.information import component_angles, principal_components
from jaxcamf.files import write_text
from jaxcamf.report import gallery
from jaxcamf.report.figures import checks, draws
from jaxcamf.report.figures.canvas import closing_figures, save_figure
from jaxcamf.report.figures.settings import report_style
from jaxcamf.report.page import write_report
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


def write_paper(paper: Paper, directory: str | Path) -> None:
    """The comparison as CSV and Markdown, a folder for each fit, and the figures of the published models.

    Args:
        paper: from `reproduce_paper`.
        directory: where to write. Files of the same names are replaced.
    """
    directory = Path(directory)
    write_text(directory / "comparison.csv", paper.table.to_csv(index=False, float_format="%.6g"))
    write_text(directory / "comparison.md", _markdown(paper.table))
    for name, result in paper.fits.items():
        result.save(directory / name, overwrite=True)
        write_text(
            directory / name / "principal_components.csv", principal_components(result).to_csv(float_format="%.3f")
        )
    for first, second in combinations(paper.fits, 2):
        angles = component_angles(paper.fits[first], paper.fits[second])
        write_text(directory / "angles" / f"{first}_{second}.csv", angles.to_csv(float_format="%.1f"))
    for name, result in paper.fits.items():
        write_report(result, directory / name, figures="pdf")
    figures = {f"{name}_{x.name}": x.draw for name in ("kld", "gaia") for x in gallery.of_model(paper.points[name])}
    figures |= {f"{name}_synthetic": partial(checks.plot_synthetic, table) for name, table in paper.synthetic.items()}
    figures["eigenvalues"] = partial(draws.plot_eigenvalues, paper.fits)
    figures["age_shift"] = partial(checks.plot_age_shift, paper.shift)
    for name, draw in figures.items():
        with report_style(), closing_figures():
            save_figure(draw(), directory / "figures" / f"{name}.pdf")
