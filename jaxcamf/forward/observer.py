"""A survey acted out: true values are measured, and clusters are found or missed."""

import numpy as np

from jaxcamf.forward.births import Born
from jaxcamf.response.kinds import response_of
from jaxcamf.response.simulator import Clusters
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.injected import redrawn

_RAREST = 1e-3
"""No circumstances are taken to let through less than this share of what the best do."""
_MOST_NODES = 100


class Observer:
    """`area` is that over which clusters are spread: none is found beyond it."""

    def __init__(self, template: Sample) -> None:
        self.template = template
        self.selection = template.selection.at({})
        self.area = self.selection.coverage.widest(template.columns, template.survey.window)
        self.response = response_of(template)
        self.simulator = self.response.simulator
        self.rows = np.flatnonzero(template.inside)
        self.row_shares: np.ndarray | None = None

    def measure(
        self, log_age: np.ndarray, log_mass: np.ndarray, rng: np.random.Generator, least_score: np.ndarray | None = None
    ) -> Clusters:
        own = None
        if self.simulator.draws_own_circumstances:
            own = self.simulator.of_clusters(rng.choice(self.rows, len(log_age), p=self.row_shares))
        return self.simulator.measure(log_age, log_mass, rng, own, least_score)

    def _share(self, clusters: Clusters) -> np.ndarray:
        own = clusters.get("mass_limit")
        measured = self.selection.measured_share(clusters["log_age"], clusters["log_mass"], own=own)
        return measured * self.selection.true_share(clusters["true_log_age"], clusters["true_log_mass"], own=own)

    def match_circumstances(self, born: Born, rng: np.random.Generator) -> None:
        """Make each of the template's circumstances as common among the clusters found as it is in the template.

        Narrow errors and a high limit let few clusters through, so they are commoner in the galaxy than in the
        catalogue, by 1/V. V is counted here among those `born`, so that the simulator shares no weight with the fit.
        """
        table = self.response.circumstances.roughly(_MOST_NODES)
        found = np.zeros(len(table.nodes))
        seed = rng.integers(2**62)
        distinct, which = np.unique(table.nodes[:, :3], axis=0, return_inverse=True)
        for number, errors in enumerate(distinct):
            own = {}
            if self.response.circumstances.errors_differ:
                own = dict(zip(("age_ratio", "mass_ratio", "correlation"), errors, strict=True))
            # The same deviates at every node keep the noise out of the ratios between nodes.
            clusters = self.simulator.measure(
                born.log_age, born.log_mass, np.random.default_rng(seed), own, born.least_score
            )
            measured = np.nan_to_num(clusters["log_age"]), clusters["log_mass"]
            area = self.selection.coverage.searched(*measured) * self.template.survey.window.contains(*measured)
            for node in np.flatnonzero(which.ravel() == number):
                limit = None if self.template.mass_limit is None else table.nodes[node, 3]
                share = self._share(clusters | {"log_age": measured[0], "mass_limit": limit})  # type: ignore[arg-type]
                found[node] = np.sum(area * share / born.thinned_by)
        if found.max() > 0:
            weights = np.exp(-table.at_values(np.log(np.maximum(found / found.max(), _RAREST))))
            self.row_shares = weights / weights.sum()

    def select(self, clusters: Clusters, rng: np.random.Generator) -> tuple[Clusters, np.ndarray]:
        """The clusters with their areas, and the chance that each is found."""
        area = self.selection.coverage.draw(self.template.columns, clusters["log_age"], clusters["log_mass"], rng)
        return clusters | {"area": area}, area / self.area * self._share(clusters) / clusters["thinned_by"]

    def inject(self, like: Injections, rng: np.random.Generator) -> Injections:
        """New tests, as many as in `like` and spread much as they are."""
        log_age, in_age = redrawn(like.log_age, rng)
        log_mass, in_mass = redrawn(like.log_mass, rng)
        measured = self.measure(log_age, log_mass, rng)
        position = np.nan_to_num(measured["log_age"]), measured["log_mass"]
        share = self.selection.coverage.uncorrected(*position) * self.template.survey.window.contains(*position)
        found = rng.random(len(log_age)) < share
        return Injections(log_age, log_mass, found.astype(float), in_age + in_mass)
