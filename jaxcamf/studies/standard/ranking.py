"""Which of several forms the data ask for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxcamf.analysis.marginal_likelihood import Evidence, UnreliableEvidence, evidence
from jaxcamf.result.result import Result
from jaxcamf.studies.standard.forms import Form
from jaxcamf.studies.standard.sentences import listed

DECISIVE = 3.0
"""In ln Z: odds of 20 to 1."""
_UNKNOWN = Evidence(math.nan, math.nan)


def evidence_of(result: Result) -> Evidence:
    """ln Z and its error, which are NaN if the fit has not converged or they cannot be had reliably."""
    if not result.converged:
        return _UNKNOWN
    try:
        return evidence(result)
    except UnreliableEvidence:
        return _UNKNOWN


@dataclass(frozen=True)
class Ranking:
    """Fits of several forms to one sample.

    Args:
        forms: by key.
        fits: by key, from the simplest form to the most flexible.
        evidences: by key. A form that has none counts as unknown.
    """

    forms: Mapping[str, Form]
    fits: Mapping[str, Result]
    evidences: Mapping[str, Evidence]

    @property
    def log_evidence(self) -> dict[str, float]:
        """ln Z by key, and NaN where it is not known."""
        return {key: self.evidences.get(key, _UNKNOWN).log_evidence for key in self.fits}

    @property
    def _behind(self) -> dict[str, float]:
        """How far each known ln Z is below the highest."""
        known = {key: value for key, value in self.log_evidence.items() if math.isfinite(value)}
        return {key: max(known.values()) - value for key, value in known.items()}

    @property
    def preferred(self) -> str:
        """The key of the simplest form that none beats decisively. With nothing to compare, the most flexible."""
        if len(self._behind) < 2:
            return list(self.fits)[-1]
        contenders = [key for key, behind in self._behind.items() if behind <= DECISIVE]
        return min(contenders, key=lambda key: (self._size(key), self._behind[key]))

    @property
    def rejected(self) -> list[str]:
        """The keys of the forms that another beats decisively."""
        return [key for key, behind in self._behind.items() if behind > DECISIVE]

    def _size(self, key: str) -> int:
        return len(self.forms[key].component(self.fits[key]).parameters)

    def _nouns(self, keys: list[str]) -> str:
        return listed([f"the {self.forms[key].noun}" for key in keys])

    @property
    def comparison(self) -> list[str]:
        """Sentences that rank the forms whose evidence is known."""
        behind = self._behind
        if len(behind) < 2:
            return []
        best, *rest = sorted(behind, key=lambda key: behind[key])
        gaps = listed([f"{behind[key]:.1f} for the {self.forms[key].noun}" for key in rest])
        ranked = (
            f"The {self.forms[best].noun} has the highest evidence; ln Z is lower by {gaps}, "
            "where 3 is odds of 20 to 1."
        )
        if close := [key for key in rest if behind[key] <= DECISIVE]:
            return [ranked, f"The data do not decide between {self._nouns([best, *close])}."]
        return [ranked]

    @property
    def gaps(self) -> list[str]:
        """Sentences on the forms that could not be compared with the others."""
        if len(self.fits) < 2:
            return []
        unknown = [key for key in self.fits if key not in self._behind]
        sentences = []
        if unsound := [key for key in unknown if not self.fits[key].converged]:
            sentences.append(f"A Bayes factor needs converged draws, so there is none for {self._nouns(unsound)}.")
        if unreliable := [key for key in unknown if self.fits[key].converged]:
            sentences.append(
                f"The evidence for {self._nouns(unreliable)} cannot be had reliably; "
                "compare the saved fits by leave-one-out."
            )
        return sentences

    def describe(self) -> dict[str, Any]:
        """Each form's fit and evidence, as plain data."""
        return {
            **{key: self.forms[key].describe(result) for key, result in self.fits.items()},
            "log_evidence": self.log_evidence,
            "evidence_error": {key: self.evidences.get(key, _UNKNOWN).error for key in self.fits},
            "converged": all(result.converged for result in self.fits.values()),
        }
