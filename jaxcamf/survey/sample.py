"""The clusters that a fit uses, with the record of how they were chosen."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcamf.survey.area_fit import AreaFit, fit_area
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.selection import GAIA_LEAST_MASS, Completeness, gaia_reach, look_up
from jaxcamf.survey.survey import Survey

COLUMNS = ("log_age", "log_mass", "log_age_error", "log_mass_error", "area")
OPTIONAL_COLUMNS = ("correlation", "mass_limit")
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

    def losses(self, outside: int) -> str:
        """Sentences on the rows that were dropped, and on those `outside` the window."""
        dropped = "; ".join(f"{reason}: {count}" for reason, count in self.dropped.items())
        return f" Dropped: {dropped}." * bool(dropped) + f" {outside} lie outside the window." * bool(outside)


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Clusters, from `read_sample` or `simulate`.

    Ages are log10 years, masses log10 solar masses and errors dex. `area` is the area in kpc² within which
    each cluster would have been found, or 1 when rates are per galaxy. Where the catalogue has them, `correlation`
    is that of each cluster's two errors, `mass_limit` its own limit, and `samples` holds draws of its true values.
    """

    name: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    log_age_error: np.ndarray
    log_mass_error: np.ndarray
    area: np.ndarray
    survey: Survey
    provenance: Provenance
    correlation: np.ndarray | None = None
    mass_limit: np.ndarray | None = None
    samples: PosteriorSamples | None = None

    def __len__(self) -> int:
        return len(self.log_age)

    def __repr__(self) -> str:
        return f"<Sample of {len(self)} clusters from {self.provenance.source}>"

    @property
    def members(self) -> dict[str, "Sample"]:
        """Itself as the one nameless group, so that the same code serves a `GroupedSample`."""
        return {"": self}

    @property
    def size(self) -> int:
        return len(self)

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """The numbers that there are for each cluster."""
        return {name: x for name in (*COLUMNS, *OPTIONAL_COLUMNS) if (x := getattr(self, name)) is not None}

    def own_limits(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.mass_limit is None else self.mass_limit[rows]

    def subset(self, rows: np.ndarray) -> "Sample":
        columns: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, name=self.name[rows], samples=self.samples and self.samples.of_rows(rows), **columns)

    def as_scored(self) -> "Sample":
        """As the paper's scores see it: with no trend in the errors, and ages that can take any value."""
        return replace(self, survey=replace(self.survey, trended=None, age_grid=None))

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
        rows, terms = self.inside, self.survey.selection.area_terms
        return fit_area(self.log_age[rows], self.log_mass[rows], self.area[rows], terms)

    @cached_property
    def digest(self) -> str:
        """A hash of the clusters' numbers, rounded so that the file's format does not matter."""
        numbers = np.concatenate([*self.columns.values(), *(self.samples or ())]).round(7) + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def effective_area(self, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0) -> np.ndarray:
        """The area part of S_eff. A sharp edge is averaged over a `cell` of that width in log mass."""
        selection = self.survey.selection
        log_age, log_mass = np.broadcast_arrays(log_age, log_mass)
        if self.area_fit is not None:
            return self.area_fit.area(log_age, log_mass)
        if selection.table is not None:
            return look_up(selection.table, (self.survey.window.age, self.survey.window.mass), log_age, log_mass)
        if selection.kind == "gaia":
            return np.pi * gaia_reach(log_mass) ** 2 * _GAIA_CUT.fraction(log_age, log_mass, cell)
        return np.full(log_age.shape, selection.area)

    def findable(
        self, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0, own: np.ndarray | None = None
    ) -> np.ndarray:
        """The completeness alone, whichever values it acts on, and 0 where there is no area."""
        selection, area = self.survey.selection, self.effective_area(log_age, log_mass, cell)
        covered = area > 0 if selection.table is None else area / selection.table.max()
        share = selection.measured_share(log_age, log_mass, cell, own)
        return covered * share * selection.true_share(log_age, log_mass, cell, own)

    def account(self) -> str:
        """What became of the rows, in a sentence."""
        origin = self.provenance
        used = f"{len(self)} of {origin.n_read} clusters used from {origin.source}."
        return used + origin.losses(int(np.sum(~self.inside)))

    def describe(self) -> dict[str, Any]:
        """Counts, means and choices, as `jaxcamf inspect --json` prints them."""
        survey, provenance = self.survey, self.provenance
        trends = {"age_error": survey.scatter.age_trend, "mass_error": survey.scatter.mass_trend}
        on_truth = survey.selection.fixed_on_truth or survey.selection.acting_on("true")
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
            "error_trend": {name: str(trend) for name, trend in trends.items() if trend} or None,
            "error_correlation": float(np.mean(survey.errors.correlation)),
            "age_grid": survey.age_grid and str(survey.age_grid),
            "selection_on": "true" if on_truth else "measured",
            "age_range": list(survey.window.age),
            "mass_range": list(survey.window.mass),
            "notes": list(provenance.notes),
            "warnings": list(provenance.warnings),
        }
