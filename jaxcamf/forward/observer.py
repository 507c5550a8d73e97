"""A survey acted out: true values are measured, and clusters are found or missed."""

import numpy as np

from jaxcamf.survey.measurement import Clusters
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.injected import redrawn

_LIMIT_STEPS = 24


class Observer:
    """`area` is that over which clusters are spread: none is found beyond it."""

    def __init__(self, template: Sample) -> None:
        self.template = template
        self.selection = template.selection.at({})
        self.area = self.selection.coverage.widest(template)
        self.limit_shares: np.ndarray | None = None

    def measure(self, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator) -> Clusters:
        return self.template.measurement.measure(log_age, log_mass, rng)

    def _share(self, clusters: Clusters, own: np.ndarray | None) -> np.ndarray:
        measured = self.selection.measured_share(clusters["log_age"], clusters["log_mass"], own=own)
        return measured * self.selection.true_share(clusters["true_log_age"], clusters["true_log_mass"], own=own)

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
        area = self.selection.coverage.draw(self.template, clusters["log_age"], clusters["log_mass"], rng)
        clusters = clusters | {"area": area}
        if self.template.mass_limit is not None:
            clusters["mass_limit"] = rng.choice(self.template.mass_limit, len(area), p=self.limit_shares)
        return clusters, area / self.area * self._share(clusters, clusters.get("mass_limit"))

    def inject(self, like: Injections, rng: np.random.Generator) -> Injections:
        """New tests, as many as in `like` and spread much as they are."""
        log_age, in_age = redrawn(like.log_age, rng)
        log_mass, in_mass = redrawn(like.log_mass, rng)
        measured = self.measure(log_age, log_mass, rng)
        position = np.nan_to_num(measured["log_age"]), measured["log_mass"]
        share = self.selection.coverage.uncorrected(*position) * self.template.survey.window.contains(*position)
        found = rng.random(len(log_age)) < share
        return Injections(log_age, log_mass, found.astype(float), in_age + in_mass)
