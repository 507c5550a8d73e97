"""A survey acted out: true values are scattered, rounded and reported, and clusters are found or missed."""

import math

import numpy as np

from jaxcamf.survey.monte_carlo import Injections, PosteriorSamples
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import centres

Clusters = dict[str, np.ndarray]
_MWSC_DISC_RADIUS = 7.0
_LIMIT_STEPS = 24
_WIDER = 1.5
"""Posterior samples are drawn this much wider than the reported errors where the true ones may differ."""


class Observer:
    """`area` is that over which clusters are spread: none is found beyond it."""

    def __init__(self, template: Sample) -> None:
        self.template, self.survey = template, template.survey
        self.scatters_reach = self.survey.preset == "mwsc" and self.survey.selection.kind == "estimated"
        self.limit_shares: np.ndarray | None = None
        self.area_ratios = None
        if self.scatters_reach:
            self.area = math.pi * _MWSC_DISC_RADIUS**2
            return
        ages, masses = map(centres, self.survey.window.fine_edges())
        self.area = 1.02 * float(template.effective_area(ages[:, None], masses).max())
        if template.area_fit is not None:
            ratios = template.area / template.effective_area(template.log_age, template.log_mass)
            # Scaled so that their mean is 1 among all clusters, found or not.
            self.area_ratios = ratios * np.mean(1 / ratios)
            self.area *= self.area_ratios.max()

    def measure(self, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> Clusters:
        errors, count = self.survey.scatter, len(log_age)
        ratios = rng.choice(errors.age, count), errors.mass_width(rng.choice(errors.mass, count), log_age)
        age_width, mass_width = errors.widths(*ratios, log_age, log_mass)
        age_noise, mass_noise = rng.standard_normal(count), rng.standard_normal(count)
        clusters = {"true_log_age": log_age, "true_log_mass": log_mass}
        if errors.correlated:
            clusters["correlation"] = correlation = rng.choice(errors.correlation, count)
            mass_noise = correlation * age_noise + np.sqrt(1 - correlation**2) * mass_noise

        measured_age, measured_mass = log_age + age_width * age_noise, log_mass + mass_width * mass_noise
        if self.survey.age_grid is not None:
            measured_age = self.survey.age_grid.rounded(measured_age)
        # A catalogue knows only the measured position, so it reports the errors that are usual there.
        age_error, mass_error = errors.widths(*ratios, measured_age, measured_mass)
        clusters |= {"log_age": measured_age, "log_mass": measured_mass}
        return clusters | {"log_age_error": age_error, "log_mass_error": mass_error}

    def _share(self, clusters: Clusters, own: np.ndarray | None) -> np.ndarray:
        selection = self.survey.selection
        measured = selection.measured_share(clusters["log_age"], clusters["log_mass"], own=own)
        return measured * selection.true_share(clusters["true_log_age"], clusters["true_log_mass"], own=own)

    def match_limits(self, clusters: Clusters) -> None:
        """A high limit lets few of `clusters` through, so it is commoner in the galaxy than in the catalogue."""
        own = self.template.mass_limit
        assert own is not None
        steps = np.linspace(own.min(), own.max(), _LIMIT_STEPS)
        found = np.array([self._share(clusters, limit).sum() for limit in steps])
        weights = 1 / np.interp(own, steps, np.maximum(found, 0.01 * found.max() + 1))
        self.limit_shares = weights / weights.sum()

    def select(self, clusters: Clusters, rng: np.random.Generator) -> tuple[Clusters, np.ndarray]:
        """The clusters with their areas and limits, and the chance that each is found."""
        log_age, log_mass, count = clusters["log_age"], clusters["log_mass"], len(clusters["log_age"])
        if self.scatters_reach:
            # The reach follows luminosity, which scatters at fixed mass (Klos et al. 2025).
            reach = rng.normal(0.60 + 0.84 * log_mass, np.abs(0.43 + 0.12 * log_mass))
            area = math.pi * np.clip(reach, 0.2, _MWSC_DISC_RADIUS) ** 2
        else:
            area = self.template.effective_area(log_age, log_mass)
        if (ratios := self.area_ratios) is not None:
            area = area * rng.choice(ratios, count, p=1 / ratios / np.sum(1 / ratios))
        clusters = clusters | {"area": area}
        if self.template.mass_limit is not None:
            clusters["mass_limit"] = rng.choice(self.template.mass_limit, count, p=self.limit_shares)
        return clusters, area / self.area * self._share(clusters, clusters.get("mass_limit"))

    def inject(self, like: Injections, rng: np.random.Generator) -> Injections:
        """New tests, as many as in `like` and spread much as they are."""
        (log_age, in_age), (log_mass, in_mass) = _redrawn(like.log_age, rng), _redrawn(like.log_mass, rng)
        measured = self.measure(log_age, log_mass, rng)
        position = np.nan_to_num(measured["log_age"]), measured["log_mass"]
        share = self.template.effective_area(*position) / self.survey.selection.area
        found = rng.random(len(log_age)) < share * self.survey.window.contains(*position)
        return Injections(log_age, log_mass, found.astype(float), in_age + in_mass)

    def posterior_samples(self, clusters: Clusters, count: int, rng: np.random.Generator) -> PosteriorSamples:
        """`count` weighted draws of each cluster's true values, under a flat prior."""
        errors, cells = self.survey.scatter, self.survey.coarse_ages
        own = {name: np.repeat(values, count) for name, values in clusters.items()}
        rho, size = own.get("correlation", np.zeros(())), len(own["log_age"])
        measured = own["log_age"], own["log_mass"]
        reported = np.maximum(own["log_age_error"], 1e-6), np.maximum(own["log_mass_error"], 1e-6)
        unrounded = measured[0] if cells is None else rng.uniform(*cells.cell_bounds(measured[0]))

        wider = _WIDER if errors.has_trend else 1.0
        first, second = rng.standard_normal((2, size))
        offsets = wider * reported[0] * first, wider * reported[1] * (rho * first + np.sqrt(1 - rho**2) * second)
        log_age, log_mass = unrounded - offsets[0], measured[1] - offsets[1]

        widths = errors.widths(*errors.ratios(*reported, *measured), log_age, log_mass)
        age_score, mass_score = offsets[0] / widths[0], offsets[1] / widths[1]
        misfit = (age_score**2 - 2 * rho * age_score * mass_score + mass_score**2) / (1 - rho**2)
        log_weight = 0.5 * (first**2 + second**2 - misfit) - np.log(widths[0] * widths[1])
        return PosteriorSamples.of(np.arange(size) // count, log_age, log_mass, log_weight)


def _redrawn(values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the histogram of `values`, and ln of its density there. Resampling would repeat their own noise."""
    counts, edges = np.histogram(values, math.ceil(np.ptp(values) / 0.1))
    shares, width = (counts + 1) / np.sum(counts + 1), edges[1] - edges[0]
    cell = rng.choice(len(counts), len(values), p=shares)
    return edges[cell] + width * rng.random(len(values)), np.log(shares[cell] / width)
