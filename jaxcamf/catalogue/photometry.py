"""A column of magnitudes, and what it says of the completeness and of each cluster's mass error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.luminosity_function import describe_magnitudes
from jaxcamf.catalogue.presets import Columns
from jaxcamf.survey.light import DEX_PER_MAGNITUDE, LEAST_MASS_ERROR, ZERO_AT
from jaxcamf.survey.light_fit import LightFit, Seen
from jaxcamf.survey.selection.magnitudes import MagnitudeCompleteness

WHAT_IS_LEFT = f"The mass errors are what that leaves of the quoted ones, with a floor of {LEAST_MASS_ERROR} dex."
_FEWEST_FOR_SCATTER = 5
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

    def _seen(self, groups: Sequence[np.ndarray]) -> Seen:
        """For all rows. Thresholds are for the usual limit in each group. A row in none has the group −1."""
        group = np.full(len(self.magnitude), -1)
        usual = np.zeros(len(group))
        for number, rows in enumerate(groups):
            group[rows] = number
            usual[rows] = np.median(self.faintest[rows & self.usable])
        log_mass = self.quoted["log_mass"]
        threshold = log_mass + DEX_PER_MAGNITUDE * (self.magnitude - usual)
        greatest = log_mass + DEX_PER_MAGNITUDE * (self.faintest - usual)
        return Seen(self.quoted["log_age"], log_mass, threshold, greatest, group)

    def limits(self, ledger: Ledger, groups: Sequence[np.ndarray]) -> tuple[list[MagnitudeCompleteness], Columns]:
        """Fit the scatter of the light, and drop the rows at whose age and mass most clusters are too faint.

        Args:
            ledger: The account of the table's rows.
            groups: The rows of each group, of which the `ledger` must keep some.

        Returns:
            The completeness of each group. For all rows: each one's own limit, if the limit differs within any
            group; and what the age's error leaves of the mass error, if the masses follow from the light.
        """
        seen = self._seen(groups)
        fit = LightFit.of(seen.at(self.usable & (self.magnitude <= self.faintest) & (seen.group >= 0)))
        limits_differ = any(np.ptp(self.faintest[rows & self.usable]) > 0 for rows in groups)
        raised_by = (seen.log_mass - seen.greatest).round(9)
        own_limit = np.zeros(len(raised_by))
        is_too_light = np.zeros(len(raised_by), dtype=bool)
        limits = []
        for number, rows in enumerate(groups):
            faintest = self.stated if limits_differ else float(self.faintest[rows & self.usable][0])
            limit = MagnitudeCompleteness.of(self.column, faintest, fit.at_knots(number))
            log_age = seen.log_age[rows]
            own_limit[rows] = limit.least_mass(np.array(ZERO_AT)) + raised_by[rows]
            is_too_light[rows] = seen.log_mass[rows] < limit.least_mass(log_age, own_limit[rows])
            limits.append(limit.with_errors(fit.errors(seen.at(rows & ledger.kept & ~is_too_light), number)))
        ledger.drop(is_too_light, "most clusters of its age and mass are fainter than --magnitude-limit")
        own_limits = {"mass_limit": own_limit} if limits_differ else {}
        if not self._masses_follow_light(limits, [rows & ledger.kept for rows in groups]):
            ledger.notes.append(
                f"At one age and mass {self.column!r} scatters as much as independent errors in age and mass would "
                "make it, so they are taken to be independent."
            )
            return [replace(limit, photometric=False) for limit in limits], own_limits
        ledger.notes.append(
            f"A wrong age moves a mass along the catalogue's own curve of mass over light. {WHAT_IS_LEFT}"
        )
        mass_error = self.quoted["log_mass_error"].copy()
        for limit, rows in zip(limits, groups, strict=True):
            mass_error[rows] = limit.mass_to_light.remaining_error(*self._age_and_errors(rows))
        return limits, own_limits | {"log_mass_error": mass_error}

    def _age_and_errors(self, rows: np.ndarray) -> list[np.ndarray]:
        return [self.quoted[name][rows] for name in ("log_age", "log_age_error", "log_mass_error")]

    def _masses_follow_light(self, limits: Sequence[MagnitudeCompleteness], groups: Sequence[np.ndarray]) -> bool:
        """If they do, a wrong age leaves a cluster on the curve. If not, both errors add to the scatter about it."""
        has_room = []
        for limit, rows in zip(limits, groups, strict=True):
            if not rows.any():
                continue
            log_age, age_error, mass_error = self._age_and_errors(rows)
            along = limit.mass_to_light.remaining_error(log_age, age_error, mass_error) ** 2
            independent = mass_error**2 + limit.mass_to_light.carried_error(log_age, age_error) ** 2
            # Heavy clusters owe little of their scatter to a few stars.
            found = limit.scatter_at(log_age).width(np.quantile(self.quoted["log_mass"][rows], 0.9)) ** 2
            has_room.append((found > (along + independent) / 2) & (age_error > 0))
        return bool(np.mean(np.concatenate(has_room)) < 0.5)

    def describe(self, rows: np.ndarray) -> dict[str, Any]:
        """The counts of those rows' magnitudes, as `describe_magnitudes` gives them, with the `column` and `limit`."""
        faintest = float(self.faintest[rows & self.usable].max())
        limit = faintest if np.isfinite(faintest) else None
        rows = rows & self.counted
        counts = describe_magnitudes(self.magnitude[rows], self.quoted["log_mass"][rows])
        return {"column": self.column, "limit": limit, **counts}

    def scatter(self, rows: np.ndarray) -> float:
        """In dex, of mass over light between neighbours in age, as a deviation that outliers do not move."""
        rows = rows & self.usable
        log_ratio = self.quoted["log_mass"][rows] + DEX_PER_MAGNITUDE * self.magnitude[rows]
        steps = np.diff(log_ratio[np.argsort(self.quoted["log_age"][rows], kind="stable")])
        return float(1.48 * np.median(np.abs(steps)) / math.sqrt(2)) if len(steps) >= _FEWEST_FOR_SCATTER else 0.0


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
        if about["mass_cut"] is not None:
            ledger.notes.append(
                f"{f'In {name!r}: ' * bool(name)}The table is cut at log mass {about['mass_cut']:g}, so the limit in "
                f"{column!r} is judged by the clusters that this spares. The window must not begin below that mass."
            )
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
