"""A column of magnitudes, and what it says of each cluster's limit and mass error."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.luminosity_function import describe_magnitudes
from jaxcamf.catalogue.presets import Columns
from jaxcamf.survey.light import DEX_PER_MAGNITUDE, MassToLight
from jaxcamf.survey.selection import MagnitudeLimit

LEAST_MASS_ERROR = 0.05
"""In dex. Quoted errors often leave nothing once the age's part is taken out."""
_WIDEST_LIKELY_SCATTER = 0.5
"""In dex, of mass over light at one age. Dust and distance give less."""
_PAST_THE_SUGGESTION = 0.45
"""In magnitudes. The suggestion's own noise is less."""


@dataclass(frozen=True, eq=False)
class Photometry:
    """Every array is by row of the table, and so is each `rows` below, which is a mask.

    Attributes:
        column: The name of the magnitudes.
        stated: What to call the limit, if it differs between clusters.
        magnitude: In the column's own system.
        faintest: The limit, in the same system. It is infinite if there is none.
        quoted: The ages, the masses and their errors, as the catalogue gives them.
        usable: The rows that have all of those, whether or not they pass the limit or lie in the window.
        counted: Those among them that lie in the window's ages.
    """

    column: str
    stated: str
    magnitude: np.ndarray
    faintest: np.ndarray
    quoted: Columns
    usable: np.ndarray
    counted: np.ndarray

    @property
    def cuts(self) -> bool:
        return bool(np.isfinite(self.faintest[self.usable]).any())

    @property
    def _log_ratio(self) -> np.ndarray:
        return self.quoted["log_mass"] + DEX_PER_MAGNITUDE * self.magnitude

    def _offsets(self, curve: MassToLight, rows: np.ndarray) -> np.ndarray:
        return self._log_ratio[rows] - curve(self.quoted["log_age"][rows])

    def curve(self, rows: np.ndarray, start: MassToLight | None = None) -> MassToLight:
        """Q of those rows. Where they are few it has the shape of `start`, or else of the built-in curve."""
        rows = rows & self.usable
        return (start or MassToLight.built_in()).adjusted_to(self.quoted["log_age"][rows], self._log_ratio[rows])

    def common_curve(self, groups: Iterable[np.ndarray]) -> MassToLight:
        """Q of all groups together, each with a zero point of its own, since their distances differ."""
        members = [rows & self.usable for rows in groups]
        log_age = np.concatenate([self.quoted["log_age"][rows] for rows in members])
        curve = MassToLight.built_in()
        for _ in range(2):
            levelled = [self._log_ratio[rows] - np.median(self._offsets(curve, rows)) for rows in members]
            curve = MassToLight.built_in().adjusted_to(log_age, np.concatenate(levelled))
        return curve

    def limit(self, curve: MassToLight, rows: np.ndarray) -> MagnitudeLimit:
        """The selection of those rows."""
        faintest = np.unique(self.faintest[rows & self.usable])
        stated = float(faintest[0]) if len(faintest) == 1 else self.stated
        return MagnitudeLimit(self.column, stated, curve.log_ages, curve.log_ratios)

    def columns(self, curve: MassToLight) -> Columns:
        """For all rows: each one's own limit, and what its age error leaves of its mass error."""
        log_age = self.quoted["log_age"]
        carried = curve.carried_error(log_age, self.quoted["log_age_error"])
        quoted = self.quoted["log_mass_error"]
        left = np.sqrt(np.maximum(quoted**2 - carried**2, 0))
        return {
            "mass_limit": self._log_ratio - curve(log_age) - DEX_PER_MAGNITUDE * self.faintest,
            "log_mass_error": np.maximum(left, np.minimum(np.maximum(quoted, carried), LEAST_MASS_ERROR)),
        }

    def describe(self, rows: np.ndarray) -> dict[str, Any]:
        """The counts of those rows' magnitudes, as `describe_magnitudes` gives them, with the `column` and `limit`."""
        faintest = float(self.faintest[rows & self.usable].max())
        limit = faintest if np.isfinite(faintest) else None
        return {"column": self.column, "limit": limit, **describe_magnitudes(self.magnitude[rows & self.counted])}

    def scatter(self, curve: MassToLight, rows: np.ndarray) -> float:
        """In dex, of mass over light about the `curve`, as a deviation that outliers do not move."""
        offsets = self._offsets(curve, rows & self.usable)
        return float(1.48 * np.median(np.abs(offsets - np.median(offsets))))


def note_photometry(ledger: Ledger, counts: Mapping[str, dict[str, Any]], scatter: float) -> None:
    """Say what the magnitudes showed.

    Args:
        ledger: The account, which this adds to.
        counts: By group, from `Photometry.describe`. A single sample is the group with no name.
        scatter: From `Photometry.scatter`, in dex.
    """
    column = next(iter(counts.values()))["column"]
    too_faint = []
    for name, about in counts.items():
        suggested = about["suggested_limit"]
        if about["tested"] and not name:
            ledger.notes.append(f"The counts of {column!r} follow a power law down to about {suggested:g}.")
        if about["tested"] and about["limit"] is not None and about["limit"] > suggested + _PAST_THE_SUGGESTION:
            too_faint.append(f"{suggested:g} in {name!r}" if name else f"{suggested:g}")
    if too_faint:
        ledger.warnings.append(
            f"The counts of {column!r} fall short of a power law before --magnitude-limit, at {', '.join(too_faint)}. "
            "If the catalogue is incomplete there, the clusters that it missed will be mistaken for disruption."
        )
    if scatter > _WIDEST_LIKELY_SCATTER:
        ledger.warnings.append(
            f"At one age, mass over light scatters by {scatter:.1f} dex. Is {column!r} a magnitude of these clusters, "
            "and are they at one distance?"
        )
