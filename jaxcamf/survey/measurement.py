"""How a cluster's catalogued age and mass follow from its true ones: one class for each kind of measurement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from jaxcamf.survey.axis import Axis
from jaxcamf.survey.circumstances import Circumstances, ErrorNodes, Interpolation
from jaxcamf.survey.conflicts import Feature, Option, Refusals
from jaxcamf.survey.gaussian_patches import lattices
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.patches import Patch, Scattered
from jaxcamf.survey.window import Bounds

if TYPE_CHECKING:
    from jaxcamf.survey.sample import Sample

Clusters = dict[str, np.ndarray]
"""Synthetic clusters, by the name of each column."""

_USE_POISSON = "use --likelihood poisson"
_MOST_POINTS = 2**17
_MOST_CLUSTERS = 256
_WIDER = 1.5
"""Posterior samples are drawn this much wider than the reported errors where the true ones may differ."""


@dataclass(frozen=True, eq=False)
class Measurement(Option):
    """Gaussian errors, with any trend, correlation or cells. The other kinds refine this one."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.CORRELATION): _USE_POISSON}

    sample: "Sample"

    @staticmethod
    def of(sample: "Sample") -> "Measurement":
        return Measurement(sample) if sample.samples is None else SampledMeasurement(sample)

    @property
    def features(self) -> tuple[Feature, ...]:
        return () if self.sample.correlation is None else (Feature.CORRELATION,)

    @property
    def is_separable(self) -> bool:
        """Whether each cluster's weights are `age_weights` times `mass_weights`, which is much the faster."""
        return self.sample.correlation is None and not self.sample.survey.scatter.has_trend

    def age_weights(self, axis: Axis, rows: np.ndarray) -> np.ndarray:
        log_age = self.sample.log_age[rows]
        error = self.sample.log_age_error[rows]
        cells = self.sample.survey.coarse_ages
        return axis.gaussian(log_age, error) if cells is None else _over_cells(axis, *cells.cell_bounds(log_age), error)

    def mass_weights(self, axis: Axis, rows: np.ndarray) -> np.ndarray:
        return axis.gaussian(self.sample.log_mass[rows], self.sample.log_mass_error[rows])

    def patches(self, rows: np.ndarray, bounds: Bounds, least: int = 0) -> Iterator[Patch]:
        """K of those clusters, with any fixed selection on true values. A lattice has `least` points to a side."""
        return lattices(self.sample, rows, bounds, least)

    def circumstances(self) -> Circumstances:
        """Of the clusters in the window."""
        errors = self.sample.survey.scatter
        count = int(self.sample.inside.sum())
        own = self.sample.own_limits(self.sample.inside)
        averaged = (ErrorNodes.averaged(x, count) for x in (errors.correlation, errors.age, errors.mass))
        return Circumstances(*averaged, None if own is None else Interpolation.linear(own))  # type: ignore[call-arg]

    def measure(self, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> Clusters:
        """Synthetic measurements of those true values."""
        survey = self.sample.survey
        errors = survey.scatter
        count = len(log_age)
        age_ratio = rng.choice(errors.age, count)
        mass_ratio = errors.mass_width(rng.choice(errors.mass, count), log_age)
        age_width, mass_width = errors.widths(age_ratio, mass_ratio, log_age, log_mass)
        age_noise = rng.standard_normal(count)
        mass_noise = rng.standard_normal(count)
        clusters = {"true_log_age": log_age, "true_log_mass": log_mass}
        if errors.correlated:
            clusters["correlation"] = correlation = rng.choice(errors.correlation, count)
            mass_noise = correlation * age_noise + np.sqrt(1 - correlation**2) * mass_noise
        measured_age = log_age + age_width * age_noise
        measured_mass = log_mass + mass_width * mass_noise
        if survey.age_grid is not None:
            measured_age = survey.age_grid.rounded(measured_age)
        # A catalogue knows only the measured position, so it reports the errors that are usual there.
        age_error, mass_error = errors.widths(age_ratio, mass_ratio, measured_age, measured_mass)
        clusters |= {"log_age": measured_age, "log_mass": measured_mass}
        return clusters | {"log_age_error": age_error, "log_mass_error": mass_error}

    def completed(self, synthetic: "Sample", rng: np.random.Generator) -> "Sample":
        """A `synthetic` sample, with whatever else this kind of measurement publishes."""
        return synthetic


def _over_cells(axis: Axis, low: np.ndarray, high: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A Gaussian's weights, averaged over where in its cell the value lay before it was rounded."""
    points, shares = np.polynomial.legendre.leggauss(4)
    unrounded = low[:, None] + (high - low)[:, None] * (points + 1) / 2
    return shares / 2 @ axis.gaussian(unrounded, error[:, None])


class SampledMeasurement(Measurement):
    """Posterior samples of each cluster's true values. Its circumstances are the moments of those."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.SAMPLES): _USE_POISSON}

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.SAMPLES,)

    @property
    def is_separable(self) -> bool:
        return False

    @property
    def draws(self) -> PosteriorSamples:
        assert self.sample.samples is not None
        return self.sample.samples

    def patches(self, rows: np.ndarray, bounds: Bounds, least: int = 0) -> Iterator[Patch]:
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
