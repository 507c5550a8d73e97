"""Where a report's files go: into the folder of a run, or beside a page that has a name of its own."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from jaxcamf.files.atomic import write_together
from jaxcamf.files.destination import Destination, refuse_others_files, user_path
from jaxcamf.files.kinds import REPORT_FILES, RESULT, report_in
from jaxcamf.files.signatures import PAGE
from jaxcamf.result.result import Result
from jaxcamf.result.storage import fingerprint, refuse_another_result

_PAGE_NAME, _TABLE_NAME = REPORT_FILES
_OF_RESULT = re.compile(rb'<meta name="jaxcamf-result" content="(\w+)">')


@dataclass(frozen=True)
class InFolder:
    """`report.html`, with `clusters.csv` and `figures` beside it. `of_result` is the result's fingerprint."""

    run: Destination
    of_result: str
    takes_table: bool = True

    @property
    def page(self) -> Path:
        return self.run.folder / _PAGE_NAME

    def check(self, with_table: bool, figures: Collection[str]) -> None:
        """Raise what `write` would, for these names of figures."""
        beside = REPORT_FILES if with_table else [_PAGE_NAME]
        self.run.check_addition([*beside, *(f"figures/{name}" for name in figures)])

    def write(self, page: bytes, table: bytes | None, figures: Mapping[str, bytes]) -> None:
        contents = {_PAGE_NAME: page} | {f"figures/{name}": content for name, content in figures.items()}
        self.run.add(contents if table is None else contents | {_TABLE_NAME: table}, self._of_another_result())

    def _of_another_result(self) -> list[Path]:
        """A folder that holds no result can hold the report of any, which then goes whole."""
        earlier = report_in(self.run.folder)
        stated = _OF_RESULT.search(self.page.read_bytes()) if self.page in earlier else None
        return earlier if stated and stated[1].decode() != self.of_result else []


@dataclass(frozen=True)
class PageAlone:
    """`NAME.html`, which leaves no record in the user's folder, and any figures in `NAME_figures`."""

    page: Path
    takes_table: bool = False

    @property
    def _figures(self) -> Destination:
        return Destination(self.page.absolute().with_name(f"{self.page.stem}_figures"), RESULT)

    def check(self, with_table: bool, figures: Collection[str]) -> None:
        """Raise what `write` would, for these names of figures."""
        refuse_others_files([self.page], PAGE.fits)
        self._figures.check_addition(figures)

    def write(self, page: bytes, table: bytes | None, figures: Mapping[str, bytes]) -> None:
        if figures:
            self._figures.add(figures)
        write_together({self.page: page})


def placement_of(result: Result, target: str | Path) -> InFolder | PageAlone:
    """For `write_report`'s argument, which is a folder or a name that ends in `.html`."""
    path = user_path(target)
    page_alone = path.suffix.lower() in (".html", ".htm") and not path.is_dir()
    if page_alone and path.name != _PAGE_NAME:
        return PageAlone(path)
    folder = path.parent if page_alone else path
    of_result = fingerprint(result.sample_stats["lp"])
    refuse_another_result(folder, of_result)
    return InFolder(Destination(folder, RESULT, result.sample.provenance.files), of_result, takes_table=not page_alone)
