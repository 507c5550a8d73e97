"""What a study of robustness found."""

import json
import math
from pathlib import Path
from typing import Any, Self

from jaxcamf.errors import InputError, worded
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.files.destination import Destination, user_path
from jaxcamf.files.kinds import STUDY, STUDY_FOLDER
from jaxcamf.parameters.grouping import base_name
from jaxcamf.result.storage import refuse_another_result
from jaxcamf.studies.robustness import wording
from jaxcamf.studies.robustness.comparison import Comparison
from jaxcamf.studies.robustness.outcome import Outcome

FILE_NAME = "robustness.json"
FORMAT_VERSION = 2


def refuse_folder_of_another_result(folder: Path, of_result: str) -> None:
    """A study that is saved with a result is shown in its report, and is removed when that result is replaced."""
    refuse_another_result(folder, of_result)
    if folder.absolute().name == STUDY_FOLDER:
        refuse_another_result(folder.absolute().parent, of_result)


def _strict(value: Any) -> Any:
    """For JSON, in which what is not a finite number is null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Robustness(Comparison):
    """From `robustness`.

    Attributes:
        original: the fit that was varied.
        variations: those that were tried, converged or not.
        skipped: by name, why each of the others does not apply.
        refitted: why the original was fitted again. It is empty if the stored draws were used.
        labels: each quantity's symbol in LaTeX.
        units: each quantity's unit.
        form: of a mass function or an age function, the one that was varied.
        of_result: the fingerprint of the result.
        advice: what the contradictions mean, and what to change.
    """

    @property
    def findings(self) -> list[str]:
        """The answer, in plain sentences."""
        own_texts = [variation.name for variation in self.variations]
        return [worded(sentence, own_texts) for sentence in wording.findings(self)]

    def summary(self) -> Any:
        """A DataFrame by quantity: the original's percentiles, the systematic error, and the variation that sets it."""
        import pandas as pd

        rows = {
            name: {
                "unit": self.units[base_name(name)],
                "p16": estimate.p16,
                "median": estimate.median,
                "p84": estimate.p84,
                "systematic": self.largest_shifts[name].error,
                "set_by": self.largest_shifts[name].variation or "",
                "note": "" if estimate.bounded else wording.value(estimate),
            }
            for name, estimate in self.original.quantities.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def table(self) -> Any:
        """A DataFrame with a row for each quantity under each variation, the original first."""
        import pandas as pd

        sigmas = {(test.variation, test.quantity): test.sigmas for test in self.tests}
        rows = [
            {
                "variation": outcome.name,
                "quantity": name,
                "n_used": outcome.n_used,
                "converged": outcome.converged,
                "p16": estimate.p16,
                "median": estimate.median,
                "p84": estimate.p84,
                "sigmas": sigmas.get((outcome.name, name), math.nan),
                "note": "" if estimate.bounded else wording.value(estimate),
            }
            for outcome in (self.original, *self.variations)
            for name, estimate in outcome.quantities.items()
        ]
        return pd.DataFrame(rows)

    def to_latex(self) -> str:
        """A LaTeX `tabular` with a row for each variation, and the systematic errors below them."""
        return wording.to_latex(self)

    def describe(self) -> dict[str, Any]:
        """The answer as plain data, as `jaxcamf robustness --json` prints it."""
        variations = []
        for outcome in self.variations:
            own = [test for test in self.tests if test.variation == outcome.name]
            tests = {test.quantity: {"sigmas": test.sigmas, "allowed": test.allowed} for test in own}
            variations.append(outcome.stored() | {"tests": tests})
        described = {
            "findings": self.findings,
            "systematic": self.systematic,
            "set_by": {name: largest.variation for name, largest in self.largest_shifts.items()},
            "contradicted": self.contradicted,
            "rejected": self.rejected,
            "advice": list(self.advice),
            "original": self.original.stored(),
            "refitted": list(self.refitted),
            "variations": variations,
            "skipped": self.skipped,
            "labels": self.labels,
            "units": self.units,
            "form": self.form,
            "of_result": self.of_result,
            "format_version": FORMAT_VERSION,
        }
        return _strict(described)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write `robustness.json`, `robustness.csv` and `robustness.tex`.

        Args:
            directory: where they go. A report includes them if that is `robustness` in its own folder.
            overwrite: whether to replace earlier ones.
        """
        folder = user_path(directory)
        refuse_folder_of_another_result(folder, self.of_result)
        contents = {
            FILE_NAME: (json.dumps(self.describe(), indent=2) + "\n").encode(),
            "robustness.csv": csv_bytes(self.table(), index=False, float_format="%.6g"),
            "robustness.tex": self.to_latex().encode(),
        }
        Destination(folder, STUDY).replace(contents, overwrite)

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """What `save` wrote in a folder."""
        path = user_path(directory) / FILE_NAME
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} was written by a newer jaxcamf; upgrade to open it")
            return cls(
                original=Outcome.from_stored(stored["original"]),
                variations=tuple(map(Outcome.from_stored, stored["variations"])),
                skipped=stored["skipped"],
                refitted=tuple(stored["refitted"]),
                labels=stored["labels"],
                units=stored["units"],
                form=stored["form"],
                of_result=stored["of_result"],
                advice=tuple(stored["advice"]),
            )
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} cannot be read ({error})") from error

    def __repr__(self) -> str:
        return "\n".join(self.findings)
