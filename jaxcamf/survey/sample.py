"""The clusters that a fit uses, with the record of how they were chosen."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.survey.area_fit import AreaFit
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.selection import SelectionProduct
from jaxcamf.survey.survey import Survey

MOST_CLUSTERS = 5_000_000
COLUMNS = ("log_age", "log_mass", "log_age_error", "log_mass_error", "area")
OPTIONAL_COLUMNS = ("correlation", "mass_limit")
REPEAT = "repeats an earlier row"
"""One of the reasons for which rows are dropped."""


@dataclass(frozen=True)
class Provenance:
    """Where a sample came from. `notes` say how it was read; `truth` is set for a synthetic one.

    `magnitudes` holds the counts of any column of magnitudes, before its limit cut them. `files` are those that it
    was made from, which nothing made from it may replace. They are not stored, since they show a user's folders.
    `questions` are what only the user can tell, each with the options that answer it. A `poisson` fit refuses them.
    `default_ranges` has "age" and "mass" if that side of the window was taken from the data.
    """

    source: str
    n_read: int
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    truth: dict[str, float] | None = None
    magnitudes: dict[str, Any] | None = None
    files: tuple[Path, ...] = field(default=(), compare=False)
    questions: tuple[str, ...] = ()
    default_ranges: tuple[str, ...] = ()

    def read_from(self, paths: Sequence[Path]) -> "Provenance":
        """With these as its `files`, each of which its texts then call by its name alone."""

        def shortened(text: str) -> str:
            for path in sorted(paths, key=lambda path: -len(str(path))):
                text = text.replace(str(path), path.name)
            # A file's name need not be valid text.
            return text.encode(errors="replace").decode()

        return replace(
            self,
            source=shortened(self.source),
            notes=tuple(map(shortened, self.notes)),
            warnings=tuple(map(shortened, self.warnings)),
            questions=tuple(map(shortened, self.questions)),
            files=tuple(path.absolute() for path in paths),
        )

    def losses(self, outside: int) -> str:
        """Sentences on the rows that were dropped, and on those `outside` the window."""
        text = ""
        if self.dropped:
            text += f" Dropped: {'; '.join(f'{reason}: {count}' for reason, count in self.dropped.items())}."
        if outside:
            text += f" {outside} lie outside the window."
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Clusters, from `read_sample` or `simulate`. Every array has one entry for each cluster.

    Attributes:
        name: from the catalogue, or else the row's number.
        log_age: as catalogued, in log10 years.
        log_mass: as catalogued, in log10 M☉.
        log_age_error: one standard deviation, in dex.
        log_mass_error: likewise. Where masses follow the light, it is what the age's error leaves of the quoted one.
        area: in kpc², that within which the cluster would have been found; or 1 when rates are per galaxy.
        survey: the window, the error model and the selection.
        provenance: the source, the rows that were dropped, the notes, warnings and questions, and any true parameters.
        correlation: that of the cluster's two errors, or None.
        mass_limit: the cluster's own limit in log10 M☉, or None. For one in magnitude, it is that at 10 Myr.
        samples: posterior draws of the clusters' true values, or None.

    Examples:
        >>> import jaxcamf
        >>> table = {"log_age": [7.2, 8.1, 8.6], "log_mass": [2.9, 3.7, 3.5]}
        >>> sample = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, completeness=jaxcamf.Completeness(3))
        >>> sample.log_mass.tolist()
        [3.7, 3.5]
        >>> sample.provenance.dropped
        {'below the mass limit': 1}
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
        """The number of clusters, as for a `GroupedSample`."""
        return len(self)

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """The numbers that there are for each cluster."""
        return {name: x for name in (*COLUMNS, *OPTIONAL_COLUMNS) if (x := getattr(self, name)) is not None}

    def columns_at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The `columns` of the clusters at `rows`."""
        return {name: values[rows] for name, values in self.columns.items()}

    def own_limits(self, rows: np.ndarray) -> np.ndarray | None:
        """The `mass_limit` of those `rows`, in log10 M☉, or None if the clusters share one."""
        return None if self.mass_limit is None else self.mass_limit[rows]

    def subset(self, rows: np.ndarray) -> "Sample":
        """A sample of the clusters at the positions `rows`. Its selection is not told of the cut."""
        columns: dict[str, Any] = self.columns_at(rows)
        return replace(self, name=self.name[rows], samples=self.samples and self.samples.of_rows(rows), **columns)

    def as_scored(self) -> "Sample":
        """As the paper's scores see it: with the stated errors, and values that are not rounded."""
        survey = replace(self.survey, trended=None, age_grid=None, mass_rounding=None, stated_errors=True)
        return replace(self, survey=survey)

    @property
    def surface_density(self) -> float:
        """Σ 1/S, in clusters per kpc², or per galaxy."""
        return float(np.sum(1 / self.area))

    @cached_property
    def inside(self) -> np.ndarray:
        """Which clusters lie in the window. A preset keeps the few outside it, as the paper does."""
        return self.survey.window.contains(self.log_age, self.log_mass)

    @cached_property
    def selection(self) -> SelectionProduct:
        """The survey's selection, with all that it takes from these clusters."""
        return self.survey.selection.bound_to(self.columns_at(self.inside), self.mass_limit)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The options that its errors and selection stand for."""
        if self.samples is not None:
            return Feature.SAMPLES, *self.survey.selection.features
        if self.correlation is not None:
            return Feature.CORRELATION, *self.survey.selection.features
        return self.survey.selection.features

    @property
    def has_masses_moved_by_age(self) -> bool:
        """Whether its masses follow from a brightness and from an age that may be wrong."""
        curve = self.survey.selection.mass_to_light
        return curve is not None and any(curve.log_ratios) and bool(self.log_age_error.any())

    @property
    def area_fit(self) -> AreaFit | None:
        """The effective area as estimated from the clusters' own, or None if it is known."""
        return getattr(self.selection.coverage, "fit", None)

    @cached_property
    def digest(self) -> str:
        """A hash of the clusters' numbers, rounded so that the file's format does not matter."""
        numbers = np.concatenate([*self.columns.values(), *(self.samples or ())]).round(7) + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def effective_area(self, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0) -> np.ndarray:
        """The area within which clusters are found.

        Args:
            log_age: in log10 years.
            log_mass: in log10 M☉. It broadcasts against the ages.
            cell: the width in dex of mass over which a sharp edge is averaged.

        Returns:
            The area in kpc², or a share if rates are per galaxy.
        """
        return self.selection.coverage.searched(np.asarray(log_age), np.asarray(log_mass), cell)

    def account(self) -> str:
        """What became of the rows, in a sentence."""
        origin = self.provenance
        used = f"{len(self)} of {origin.n_read} clusters used from {origin.source}."
        return used + origin.losses(int(np.sum(~self.inside)))

    def describe(self) -> dict[str, Any]:
        """Counts, means and choices, as `jaxcamf inspect --json` prints them."""
        survey = self.survey
        provenance = self.provenance
        trends = {"age_error": survey.scatter.age_trend, "mass_error": survey.scatter.mass_trend}
        on_truth = Feature.ON_TRUE_VALUES in survey.selection.features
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
            "mass_rounding": survey.mass_rounding and str(survey.mass_rounding),
            "selection": [str(limit) for limit in survey.selection.limits] or None,
            "magnitudes": provenance.magnitudes,
            "selection_on": "true" if on_truth else "measured",
            "age_range": list(survey.window.age),
            "mass_range": list(survey.window.mass),
            "notes": list(provenance.notes),
            "warnings": list(provenance.warnings),
            "questions": list(provenance.questions),
        }
