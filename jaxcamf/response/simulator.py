"""Synthetic measurements with Gaussian errors, and bounds on how far those can move a cluster."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample

Clusters = dict[str, np.ndarray]
"""Synthetic clusters, by the name of each column."""

_BETWEEN_AGES = 0.06
_AGES = 500
_SPARE = 0.02
"""In dex: more than a limit can dip between so many measured ages."""


@dataclass(frozen=True, eq=False)
class Simulator:
    """Measures clusters as those of the `sample` were."""

    sample: Sample
    errors: ErrorModel

    @cached_property
    def _own_errors(self) -> Clusters:
        """The sample's, as ratios to any trend; or none, if they are all alike or their distribution is stated."""
        sample = self.sample
        ratios = self.errors.ratios(sample.log_age_error, sample.log_mass_error, sample.log_age, sample.log_mass)
        own = dict(zip(("age_ratio", "mass_ratio"), ratios, strict=True))
        if sample.correlation is not None:
            own["correlation"] = sample.correlation
        differ = not sample.survey.stated_errors and any(np.ptp(values) > 1e-9 for values in own.values())
        return own if differ else {}

    @property
    def draws_own_circumstances(self) -> bool:
        """Whether synthetic clusters take their errors or limits from the sample's, and not from the error model."""
        return bool(self._own_errors) or self.sample.mass_limit is not None

    def of_clusters(self, rows: np.ndarray) -> Clusters:
        """Those errors and limits, for synthetic clusters that are like the sample's at `rows`."""
        own = {"mass_limit": self.sample.mass_limit, **self._own_errors}
        return {name: values[rows] for name, values in own.items() if values is not None}

    def widest_errors(self) -> tuple[float, float]:
        """In age and in mass, that a synthetic cluster can have."""
        errors = self.errors
        if own := self._own_errors:
            errors = replace(errors, age=(own["age_ratio"].max(),), mass=(own["mass_ratio"].max(),))
        age, mass = errors.extremes((4, 10.5))
        return float(age.max()), float(mass.max())

    def widest_mass_error(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """That a synthetic cluster with those true values can have."""
        errors = self.errors
        own = self._own_errors
        ratio = own["mass_ratio"].max() if own else errors.mass_width(max(errors.mass), log_age)
        return errors.widths(ratio, ratio, log_age, log_mass)[1]

    def least_unscattered_mass(self, log_age: np.ndarray) -> np.ndarray:
        """The true log mass below which a cluster of that true age needs its mass error to enter the window."""
        survey = self.sample.survey
        if (curve := self.errors.mass_to_light) is None:
            return np.full(np.shape(log_age), survey.mass_span[0])
        least = np.full(_AGES, survey.mass_span[0])
        ages = np.linspace(*survey.age_span, _AGES)
        if Feature.MAGNITUDE in self.sample.features:
            own = None if self.sample.mass_limit is None else self.sample.mass_limit.min()
            limit = self.sample.selection.limit
            assert limit is not None
            least = np.maximum(least, limit.least_mass(ages, own))
        # The births are thinned at ages about this far apart, and the curve may dip between them.
        lowest = curve.extremes(log_age - _BETWEEN_AGES, log_age + _BETWEEN_AGES)[0]
        return lowest + np.min(least - curve(ages)) - _SPARE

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

    def completed(self, synthetic: Sample, rng: np.random.Generator) -> Sample:
        """A `synthetic` sample, with whatever else this kind of catalogue publishes."""
        return synthetic
