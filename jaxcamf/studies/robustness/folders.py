"""Which stored result a folder stands for."""

import json
from collections.abc import Sequence
from pathlib import Path

from jaxcamf.errors import InputError
from jaxcamf.files.signatures import RESULT_FILE
from jaxcamf.model.components import Component
from jaxcamf.result.result import load_result
from jaxcamf.studies.standard.forms import AGE_FORMS, MASS_FORMS
from jaxcamf.studies.standard.ranking import Ranking, evidence_of

_FORMS = {"mass_function.json": MASS_FORMS, "age_function.json": AGE_FORMS}


def _stated_preference(run: Path) -> Path | None:
    """The folder of the form that `mass-function` or `age-function` preferred."""
    for file, forms in _FORMS.items():
        try:
            preferred = json.loads((run / file).read_bytes())["preferred"]
        except (OSError, ValueError, KeyError, TypeError):
            continue
        if list(forms).count(preferred) and (run / preferred / RESULT_FILE).is_file():
            return run / preferred
    return None


def result_folder(run: Path, components: Sequence[Component] = ()) -> Path:
    """The folder that holds the result to vary: `run` itself, or that of its preferred form.

    Args:
        run: what `fit`, `mass-function` or `age-function` wrote, or one form's folder within that.
        components: the user's own, if a fit used them.
    """
    if not run.is_dir():
        raise InputError(f"{run}: no such folder; name one that fit, mass-function or age-function wrote")
    if (preferred := _stated_preference(run)) is not None:
        return preferred
    if (run / RESULT_FILE).is_file():
        return run
    keys = [key for key in MASS_FORMS if (run / key / RESULT_FILE).is_file()]
    if not keys:
        raise InputError(
            f"{run} holds no result ({RESULT_FILE}); name a folder that fit, mass-function or age-function wrote"
        )
    # Saved from Python, the forms come without their ranking.
    fits = {key: load_result(run / key, components=components) for key in keys}
    evidences = {key: evidence_of(result) for key, result in fits.items()} if len(fits) > 1 else {}
    return run / Ranking(MASS_FORMS, fits, evidences).preferred
