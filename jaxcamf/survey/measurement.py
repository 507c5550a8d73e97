"""How a cluster's catalogued age and mass follow from its true ones: one class for each kind of measurement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from jaxcamf.survey.circumstances import Circumstance, Circumstances, ErrorSpread, Mixture
from jaxcamf.survey.conflicts import Feature, Option, Refusals
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.gaussian_patches import lattices
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.patches import Patch, Scattered
from jaxcamf.survey.splines import Splines

if TYPE_CHECKING:
    from jaxcamf.survey.sample import Sample

Clusters = dict[str, np.ndarray]
"""Synthetic clusters, by the name of each column."""

_USE_POISSON = "use --likelihood poisson"
_MOST_POINTS = 2**17
_MOST_CLUSTERS = 256
_BETWEEN_AGES = 0.06
_WIDER = 1.5
"""Posterior samples are drawn this much wider than the reported errors where the true ones may differ."""


@dataclass(frozen=True, eq=False)
class Measurement(Option):
    """Gaussian errors, with any trend, correlation or cells. The other kinds refine this one."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.CORRELATION): _USE_POISSON}
    coarse_refinement: ClassVar[float] = 0.5
    """Of the grid that a long fit tries first."""

    sample: "Sample"

    @staticmethod
    def of(sample: "Sample") -> "Measurement":
        if sample.samples is not None:
            return SampledMeasurement(sample)
        if sample.survey.errors.mass_to_light is not None:
            return (
                StatedPhotometricMeasurement(sample) if sample.survey.stated_errors else PhotometricMeasurement(sample)
            )
        return StatedMeasurement(sample) if sample.survey.stated_errors else Measurement(sample)

    @cached_property
    def errors(self) -> ErrorModel:
        """The trends that each cluster's `ratios` are taken to."""
        return replace(self.sample.survey.scatter, mass_slope=0.0)

    @property
    def ratios(self) -> tuple[np.ndarray, np.ndarray]:
        sample = self.sample
        return self.errors.ratios(sample.log_age_error, sample.log_mass_error, sample.log_age, sample.log_mass)

    @property
    def errors_differ(self) -> bool:
        """Whether the clusters are normalised with different errors."""
        correlation = () if self.sample.correlation is None else (self.sample.correlation,)
        return any(np.ptp(values) > 1e-9 for values in (*self.ratios, *correlation))

    @property
    def features(self) -> tuple[Feature, ...]:
        return () if self.sample.correlation is None else (Feature.CORRELATION,)

    def patches(self, rows: np.ndarray, age: Splines, mass: Splines) -> Iterator[Patch]:
        """K of those clusters, with any fixed selection on true values, as finely as those splines need."""
        return lattices(self.sample, rows, age, mass)

    @property
    def shares_errors(self) -> bool:
        """Whether one selection integral, averaged over the error model, serves clusters of any errors."""
        return self.sample.selection.injections is not None

    @property
    def shared_spread(self) -> ErrorSpread:
        """The factors on the `circumstances` that a selection integral averages over."""
        errors = self.errors
        values = (errors.age, errors.mass, errors.correlation) if self.shares_errors else [(1.0,)] * 3
        return ErrorSpread(*map(Mixture.even, values))

    @cached_property
    def circumstances(self) -> Circumstances:
        """Of the clusters in the window."""
        sample = self.sample
        rows = sample.inside
        limits = sample.own_limits(rows)
        if limits is None or sample.selection.limit is None or sample.selection.injections is not None:
            limits = np.zeros(rows.sum())
        else:
            limits = sample.selection.limit.acting_limits(limits, sample.survey)
        if self.shares_errors:
            alike = Circumstance(np.ones(rows.sum()), 0.0)
            return Circumstances(alike, alike, alike, Circumstance.of_limits(limits))

        age_ratios, mass_ratios = (ratios[rows] for ratios in self.ratios)
        age_errors, mass_errors = sample.log_age_error[rows], sample.log_mass_error[rows]
        correlation = np.zeros(rows.sum()) if sample.correlation is None else sample.correlation[rows]
        return Circumstances(
            Circumstance.of_errors(age_ratios, _width_of_unit(age_ratios, age_errors)),
            Circumstance.of_errors(mass_ratios, _width_of_unit(mass_ratios, mass_errors)),
            Circumstance.of_correlations(correlation, age_errors.mean(), mass_errors.mean()),
            Circumstance.of_limits(limits),
        )

    def widest_errors(self) -> tuple[float, float]:
        """In age and in mass, that a synthetic cluster can have."""
        errors = self.errors
        if self.errors_differ:
            errors = replace(errors, age=(self.ratios[0].max(),), mass=(self.ratios[1].max(),))
        age, mass = errors.extremes((4, 10.5))
        return float(age.max()), float(mass.max())

    def widest_mass_error(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """That a synthetic cluster with those true values can have."""
        errors = self.errors
        ratio = self.ratios[1].max() if self.errors_differ else errors.mass_width(max(errors.mass), log_age)
        return errors.widths(ratio, ratio, log_age, log_mass)[1]

    def least_unscattered_mass(self, log_age: np.ndarray) -> np.ndarray:
        """The true log mass below which a cluster of that true age needs its mass error to enter the window."""
        return np.full(np.shape(log_age), self.sample.survey.mass_span[0])

    @property
    def draws_own_circumstances(self) -> bool:
        """Whether synthetic clusters take their circumstances from the sample's, and not from the error model."""
        return self.errors_differ or self.sample.mass_limit is not None

    def of_clusters(self, rows: np.ndarray) -> Clusters:
        """The circumstances of those clusters, for synthetic ones."""
        age_ratios, mass_ratios = self.ratios
        own = {"mass_limit": self.sample.mass_limit}
        if self.errors_differ:
            own |= {"age_ratio": age_ratios, "mass_ratio": mass_ratios, "correlation": self.sample.correlation}
        return {name: values[rows] for name, values in own.items() if values is not None}

    def measure(
        self,
        log_age: np.ndarray,
        log_mass: np.ndarray,
        rng: np.random.Generator,
        own: Clusters | None = None,
        least_score: np.ndarray | None = None,
    ) -> Clusters:
        """Synthetic measurements of those true values.

        Any circumstance that is not among the clusters' `own` is drawn from the error model. The deviates of the mass
        errors are drawn above any `least_score`.
        """
        survey = self.sample.survey
        errors = self.errors
        count = len(log_age)
        clusters = {"true_log_age": log_age, "true_log_mass": log_mass, **(own or {})}
        if "age_ratio" not in clusters:
            clusters["age_ratio"] = rng.choice(errors.age, count)
            clusters["mass_ratio"] = errors.mass_width(rng.choice(errors.mass, count), log_age)
        ratios = clusters.pop("age_ratio"), clusters.pop("mass_ratio")
        age_noise = rng.standard_normal(count)
        mass_noise = rng.standard_normal(count)
        if "correlation" not in clusters and errors.correlated:
            clusters["correlation"] = rng.choice(errors.correlation, count)
        correlation = clusters.get("correlation", np.zeros(()))
        if least_score is None:
            mass_noise = correlation * age_noise + np.sqrt(1 - correlation**2) * mass_noise
        else:
            mass_noise = -ndtri(np.maximum(ndtr(-least_score) * ndtr(-mass_noise), 1e-300))
            age_noise = correlation * mass_noise + np.sqrt(1 - correlation**2) * age_noise

        age_width, mass_width = errors.widths(*ratios, log_age, log_mass)
        measured_age = log_age + age_width * age_noise
        measured_mass = log_mass + mass_width * mass_noise
        if survey.age_grid is not None:
            measured_age = survey.age_grid.rounded(measured_age)
        measured_mass = measured_mass + errors.carried(log_age, measured_age)
        if survey.mass_rounding is not None:
            measured_mass = survey.mass_rounding.rounded(np.clip(measured_mass, -30, 30))
        # A catalogue knows only the measured position, so it reports the errors that are usual there.
        age_error, mass_error = errors.widths(*ratios, measured_age, measured_mass)
        clusters |= {"log_age": measured_age, "log_mass": measured_mass}
        return clusters | {"log_age_error": age_error, "log_mass_error": mass_error}

    def completed(self, synthetic: "Sample", rng: np.random.Generator) -> "Sample":
        """A `synthetic` sample, with whatever else this kind of measurement publishes."""
        return synthetic


def _width_of_unit(ratios: np.ndarray, errors: np.ndarray) -> float:
    """In dex: the width that a ratio of 1 stands for where errors are wide, as they usually are at a limit."""
    return float(np.quantile(errors[ratios > 0] / ratios[ratios > 0], 0.9)) if ratios.any() else 1.0


class StatedMeasurement(Measurement):
    """The error model is known for all clusters, found or not, so one V that averages over it serves them all."""

    @cached_property
    def errors(self) -> ErrorModel:
        return self.sample.survey.scatter

    @property
    def errors_differ(self) -> bool:
        return False

    @property
    def shares_errors(self) -> bool:
        return True


class PhotometricMeasurement(Measurement):
    """Masses that come from a brightness and the measured age: μ − Q(τ) is what is measured, whatever the age."""

    coarse_refinement: ClassVar[float] = 0.75
    """A coarser grid misses the wiggles of Q, by 0.001 in each cluster's ln p."""

    def least_unscattered_mass(self, log_age: np.ndarray) -> np.ndarray:
        survey = self.sample.survey
        curve = survey.errors.mass_to_light
        assert curve is not None and self.sample.mass_limit is not None
        for_window = survey.mass_span[0] - curve.extremes(*survey.age_span)[1]
        # The simulator asks at ages about this far apart, and the curve may dip between them.
        lowest = curve.extremes(log_age - _BETWEEN_AGES, log_age + _BETWEEN_AGES)[0]
        return lowest + max(for_window, self.sample.mass_limit.min())


class StatedPhotometricMeasurement(StatedMeasurement, PhotometricMeasurement):
    """Photometric masses whose errors the simulator draws from a stated model."""


class SampledMeasurement(Measurement):
    """Posterior samples of each cluster's true values. Its circumstances are the moments of those."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.SAMPLES): _USE_POISSON}

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.SAMPLES,)

    @property
    def draws(self) -> PosteriorSamples:
        assert self.sample.samples is not None
        return self.sample.samples

    def patches(self, rows: np.ndarray, age: Splines, mass: Splines) -> Iterator[Patch]:
        most = np.bincount(self.draws.cluster).max()
        batch = int(np.clip(_MOST_POINTS // most, 1, _MOST_CLUSTERS))
        for at in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / batch)):
            cluster, log_age, log_mass, weight = self.draws.of_rows(rows[at])
            own = self.sample.own_limits(rows[at][cluster])
            weight = weight * self.sample.selection.true_share(log_age, log_mass, own=own)
            place = np.arange(len(cluster)) - np.searchsorted(cluster, cluster)
            padded = np.zeros((3, len(at), place.max() + 1, 1))
            padded[:, cluster, place, 0] = log_age, log_mass, weight
            yield Scattered(at, *padded)

    def completed(self, synthetic: "Sample", rng: np.random.Generator) -> "Sample":
        """With as many weighted draws for each cluster as there are here, under a flat prior."""
        count = round(len(self.draws.cluster) / len(self.sample))
        errors = self.sample.survey.scatter
        cells = self.sample.survey.coarse_ages
        own = {name: np.repeat(values, count) for name, values in synthetic.columns.items()}
        rho = own.get("correlation", np.zeros(()))
        size = len(own["log_age"])
        age_error = np.maximum(own["log_age_error"], 1e-6)
        mass_error = np.maximum(own["log_mass_error"], 1e-6)
        unrounded = own["log_age"] if cells is None else rng.uniform(*cells.cell_bounds(own["log_age"]))

        wider = _WIDER if errors.has_trend else 1.0
        first, second = rng.standard_normal((2, size))
        age_offset = wider * age_error * first
        mass_offset = wider * mass_error * (rho * first + np.sqrt(1 - rho**2) * second)
        log_age = unrounded - age_offset
        log_mass = own["log_mass"] - mass_offset

        ratios = errors.ratios(age_error, mass_error, own["log_age"], own["log_mass"])
        age_width, mass_width = errors.widths(*ratios, log_age, log_mass)
        age_score = age_offset / age_width
        mass_score = mass_offset / mass_width
        misfit = (age_score**2 - 2 * rho * age_score * mass_score + mass_score**2) / (1 - rho**2)
        log_weight = 0.5 * (first**2 + second**2 - misfit) - np.log(age_width * mass_width)
        return replace(synthetic, samples=PosteriorSamples.of(np.arange(size) // count, log_age, log_mass, log_weight))
