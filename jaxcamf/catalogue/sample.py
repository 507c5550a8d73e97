"""The clusters that a fit uses, with the record of how they were chosen."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxcamf.catalogue.area_fit import AreaFit, fit_area
from jaxcamf.catalogue.selection import GAIA_LEAST_MASS, Completeness, gaia_reach
from jaxcamf.catalogue.survey import Survey

COLUMNS = ("log_age", "log_mass", "log_age_error", "log_mass_error", "area")
_GAIA_CUT = Completeness(float(np.log10(GAIA_LEAST_MASS)))


@dataclass(frozen=True)
class Provenance:
    """Where a sample came from. `notes` say how it was read; `truth` is set for a synthetic one."""

    source: str
    n_read: int
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    truth: dict[str, float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Clusters, from `read_sample` or `simulate`.

    Ages are log10 years, masses log10 solar masses and errors dex. `area` is the area in kpc² within which
    each cluster would have been found, or 1 when rates are per galaxy.
    """

    name: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    log_age_error: np.ndarray
    log_mass_error: np.ndarray
    area: np.ndarray
    survey: Survey
    provenance: Provenance

    def __len__(self) -> int:
        return len(self.log_age)

    def __repr__(self) -> str:
        return f"<Sample of {len(self)} clusters from {self.provenance.source}>"

    @property
    def surface_density(self) -> float:
        """Σ 1/S, in clusters per kpc², or per galaxy."""
        return float(np.sum(1 / self.area))

    @cached_property
    def inside(self) -> np.ndarray:
        """Which clusters lie in the window. A preset keeps the few outside it, as the paper does."""
        return self.survey.window.contains(self.log_age, self.log_mass)

    @cached_property
    def area_fit(self) -> AreaFit | None:
        if self.survey.selection.kind != "estimated":
            return None
        return fit_area(self.log_age[self.inside], self.log_mass[self.inside], self.area[self.inside])

    @cached_property
    def digest(self) -> str:
        """A hash of the clusters' numbers, rounded so that the file's format does not matter."""
        numbers = np.stack([getattr(self, column) for column in COLUMNS]).round(7) + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def effective_area(self, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0) -> np.ndarray:
        """The area part of S_eff. A sharp edge is averaged over a `cell` of that width in log mass."""
        selection = self.survey.selection
        log_age, log_mass = np.broadcast_arrays(log_age, log_mass)
        if self.area_fit is not None:
            return self.area_fit.area(log_age, log_mass)
        if selection.table is not None:
            window = self.survey.window
            index = tuple(
                np.clip(((values - low) / (high - low) * n).astype(int), 0, n - 1)
                for values, (low, high), n in zip(
                    (log_age, log_mass), (window.age, window.mass), selection.table.shape, strict=True
                )
            )
            return selection.table[index]
        if selection.kind == "gaia":
            return np.pi * gaia_reach(log_mass) ** 2 * _GAIA_CUT.fraction(log_age, log_mass, cell)
        return np.full(log_age.shape, selection.area)

    def account(self) -> str:
        """What became of the rows, in a sentence."""
        origin = self.provenance
        dropped = "; ".join(f"{reason}: {count}" for reason, count in origin.dropped.items())
        outside = len(self) - int(self.inside.sum())
        return (
            f"{len(self)} of {origin.n_read} clusters used from {origin.source}."
            + (f" Dropped: {dropped}." if dropped else "")
            + (f" {outside} lie outside the window." if outside else "")
        )

    def describe(self) -> dict[str, Any]:
        """Counts, means and choices, as `jaxcamf inspect --json` prints them."""
        survey, provenance = self.survey, self.provenance
        return {
            "source": provenance.source,
            "survey": survey.preset,
            "synthetic": provenance.truth is not None,
            "n_read": provenance.n_read,
            "n_used": len(self),
            "n_in_window": int(self.inside.sum()),
            "dropped": dict(provenance.dropped),
            "surface_density": self.surface_density,
            "surface_density_unit": "1/kpc2" if survey.per_area else "1/galaxy",
            "mean_log_age": float(self.log_age.mean()),
            "mean_log_mass": float(self.log_mass.mean()),
            "median_age_error": float(np.median(self.log_age_error)),
            "median_mass_error": float(np.median(self.log_mass_error)),
            "model_age_errors": list(survey.errors.age),
            "model_mass_errors": list(survey.errors.mass),
            "age_range": list(survey.window.age),
            "mass_range": list(survey.window.mass),
            "notes": list(provenance.notes),
            "warnings": list(provenance.warnings),
        }
