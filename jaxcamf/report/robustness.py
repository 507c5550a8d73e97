"""The report's section on robustness. It is made after the rest of the page, and so is set into that."""

import base64
from functools import partial
from importlib import resources
from pathlib import Path

import jinja2

from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import RESULT, STUDY_FOLDER
from jaxcamf.files.ownership import is_own
from jaxcamf.parameters.notation import unicode_units
from jaxcamf.report.figures.canvas import picture_of
from jaxcamf.report.figures.robustness import plot_robustness
from jaxcamf.report.figures.settings import report_style
from jaxcamf.result.result import Result
from jaxcamf.result.storage import fingerprint
from jaxcamf.studies.robustness import wording
from jaxcamf.studies.robustness.answer import FILE_NAME, Robustness

# A user's text is escaped, and so cannot pass for any of these.
_START = "<!-- robustness -->\n"
_END = "<!-- /robustness -->\n"
_NEXT_HEADING = "<h2>Sample</h2>"


def saved_robustness(result: Result, directory: Path) -> Robustness | None:
    """The study that is saved in a result's folder, unless it is of an earlier result."""
    if not (directory / STUDY_FOLDER / FILE_NAME).is_file():
        return None
    answer = Robustness.load(directory / STUDY_FOLDER)
    return answer if answer.of_result == fingerprint(result.sample_stats["lp"]) else None


def _section(answer: Robustness) -> str:
    names = answer.shown
    with report_style():
        png = picture_of(partial(plot_robustness, answer)).png if names else b""
    if answer.contradicted or not answer.original.converged:
        tone = " bad"
    elif answer.tests:
        tone = ""
    else:
        tone = " plain"
    template = resources.files("jaxcamf.report").joinpath("robustness.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        circumstances=wording.circumstances(answer),
        tone=tone,
        verdict=wording.verdict(answer),
        quantities=map(unicode_units, wording.quantities(answer)),
        image=base64.b64encode(png).decode(),
        names=names,
        rows=wording.rows(answer, names),
        gaps=wording.gaps(answer),
    )


def with_robustness(page: str, answer: Robustness) -> str:
    """A report with this section after its verdict, in place of any earlier one."""
    if _START in page:
        before, _, rest = page.partition(_START)
        _, _, after = rest.partition(_END)
    else:
        before, heading, rest = page.partition(_NEXT_HEADING if _NEXT_HEADING in page else "</body>")
        after = heading + rest
    return f"{before}{_START}{_section(answer)}\n{_END}{after}"


def add_to_report(folder: Path, answer: Robustness) -> Path | None:
    """Set the section into the report in a result's folder, and return its path; or None if it has none of ours."""
    path = folder / "report.html"
    if not is_own(path):
        return None
    page = with_robustness(path.read_text(encoding="utf-8"), answer)
    Destination(folder, RESULT).add({path.name: page.encode()})
    return path
