"""The kinds of run that a folder can hold, and the files of each."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jaxcamf.files.ownership import is_own
from jaxcamf.files.signatures import RESULT_FILE, result_attribute

RESULT_FILES = (RESULT_FILE, "summary.csv", "summary.tex")
REPORT_FILES = ("report.html", "clusters.csv")
STUDY_FOLDER = "robustness"
"""Within a result's folder: where the command saves a study of it, and where the report looks."""
PAPER_FITS = ("chi2", "kld", "ell", "gaia")


def _own(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern)) if is_own(path)]


@dataclass(frozen=True)
class Kind:
    """Files are given as a shell's patterns, and count only if jaxcamf wrote them.

    Attributes:
        noun: what messages call such a run.
        marks: a folder with one of these files holds one.
        extras: its other files.
        checkpoint: what it can be resumed from.
    """

    noun: str
    marks: tuple[str, ...]
    extras: tuple[str, ...]
    checkpoint: tuple[str, ...] = ()

    def is_saved_in(self, folder: Path) -> bool:
        return bool(_own(folder, self.marks))

    def checkpoint_in(self, folder: Path) -> list[Path]:
        return _own(folder, self.checkpoint)

    def files_in(self, folder: Path) -> list[Path]:
        """All of the run that is saved there, but for its own checkpoint."""
        parts = self._parts_in(folder) if self.is_saved_in(folder) else []
        return _own(folder, self.marks + self.extras) + parts

    def everything_in(self, folder: Path) -> list[Path]:
        return self.files_in(folder) + self.checkpoint_in(folder)

    def may_join(self, other: "Kind") -> bool:
        """Whether it may be saved in the folder of that kind of run."""
        return other is self

    def _parts_in(self, folder: Path) -> list[Path]:
        """The files of the runs that belong to this one."""
        return []


class _Study(Kind):
    def may_join(self, other: Kind) -> bool:
        return other in (self, RESULT)


class _Result(Kind):
    """Of `fit`, `mass-function` or `age-function`."""

    def is_saved_in(self, folder: Path) -> bool:
        return super().is_saved_in(folder) or bool(_forms_in(folder))

    def _parts_in(self, folder: Path) -> list[Path]:
        forms = [path for form in _forms_in(folder) for path in self.everything_in(form)]
        return forms + STUDY.everything_in(folder) + STUDY.everything_in(folder / STUDY_FOLDER)


class _Paper(Kind):
    def _parts_in(self, folder: Path) -> list[Path]:
        return [path for name in PAPER_FITS for path in RESULT.everything_in(folder / name)]


def _forms_in(folder: Path) -> list[Path]:
    """The subfolders with one form each of a mass or age function. Any other result there is a run of its own."""
    own_result = folder / RESULT_FILE
    if is_own(own_result) and not _form_of(own_result) and not _own(folder, _ANSWERS):
        return []
    forms = [path.parent for path in sorted(folder.glob(f"*/{RESULT_FILE}")) if _form_of(path) == path.parent.name]
    return [form for form in forms if not _own(form, _ANSWERS)]


def _form_of(result: Path) -> str:
    """The key of its form, or nothing for a result of `fit`."""
    settings = json.loads(result_attribute(result, "settings") or "{}")
    return settings.get("command", {}).get("form", "").replace("-", "_")


def report_in(folder: Path) -> list[Path]:
    return _own(folder, (*REPORT_FILES, "figures/*"))


_ANSWERS = ("mass_function.json", "age_function.json")
RESULT = _Result(
    "a result",
    marks=(RESULT_FILE, *_ANSWERS),
    extras=("summary.*", *REPORT_FILES, "*_function.p*", "principal_components.csv", "figures/*"),
    checkpoint=("checkpoint.npz",),
)
STUDY = _Study(
    "a study",
    marks=("robustness.json",),
    extras=("robustness.csv", "robustness.tex", "robustness.p*"),
    checkpoint=("checkpoint/fit-*.json",),
)
CALIBRATION = Kind(
    "a calibration",
    marks=("fits.csv",),
    extras=("coverage.csv", "calibration.png"),
    checkpoint=("checkpoint/[0-9]*.json", "checkpoint/settings.json"),
)
BENCHMARK = Kind("a benchmark", marks=("benchmark.json",), extras=("benchmark.csv", "benchmark.png"))
PAPER = _Paper("the paper's fits", marks=("comparison.csv",), extras=("comparison.md", "angles/*", "figures/*"))
KINDS = (RESULT, STUDY, CALIBRATION, BENCHMARK, PAPER)
