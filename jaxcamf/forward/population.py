"""Clusters drawn one by one from a model, measured, and found or missed.

Only the forward map m(M, t) is used. Nothing here touches the grid, the inversion or the convolution weights,
so fitting a synthetic catalogue is a real test of those.
"""

from typing import NamedTuple

import numpy as np

from jaxcamf.edits.stamps import stamped
from jaxcamf.errors import InputError
from jaxcamf.forward.births import CHUNK, Births, ThinnedBirths
from jaxcamf.forward.observer import Observer
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.simulator import Clusters
from jaxcamf.survey.bursts import SLICE_EDGES
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.product import SelectionProduct

_MOST_CANDIDATES = 1e9
_MARGIN = 1.0
"""In dex. Outliers are drawn so far beyond the window, so that their errors leave its edges level."""


class BurstFactors(NamedTuple):
    """On the rate: by bin of measured age, and by slice of true age."""

    measured: np.ndarray
    true: np.ndarray


class Population:
    """The clusters of a model at β = 1 that could enter the survey of `template`."""

    def __init__(self, model: Model, p: Params, template: Sample) -> None:
        model = stamped(model)
        self.template = template
        self.observer = Observer(template)
        self.area = self.observer.area
        kind = ThinnedBirths if self.observer.simulator.draws_own_circumstances else Births
        values = {parameter.name: float(p[parameter.name]) for parameter in model.parameters}
        self.births = kind(model, values, self.observer.simulator)
        if not self.births.total > 0:
            raise InputError("this model puts no clusters in the survey's window")

    def _measured(self, count: int, rng: np.random.Generator, cut_on_truth: bool) -> Clusters:
        """Of `count` clusters, those that survive and are measured inside the window, or truly lie in it."""
        born = self.births.draw(count, rng)
        clusters = self.observer.measure(born.log_age, born.log_mass, rng, born.least_score)
        clusters |= {"log_initial_mass": np.log10(born.initial_mass), "thinned_by": born.thinned_by * np.ones(count)}
        cut = (born.log_age, born.log_mass) if cut_on_truth else (clusters["log_age"], clusters["log_mass"])
        return _subset(clusters, self.template.survey.window.contains(*cut))

    def _chances(self, count: int, rng: np.random.Generator, cut_on_truth: bool = False) -> tuple[Clusters, np.ndarray]:
        """Measured clusters, spread evenly over `area`, and the chance that each is found."""
        return self.observer.select(self._measured(count, rng, cut_on_truth), rng)

    def match_circumstances(self, rng: np.random.Generator) -> None:
        """Make the errors and limits of the clusters that are found as common as they are in the template."""
        if self.observer.simulator.draws_own_circumstances:
            self.observer.match_circumstances(self.births.draw(CHUNK, rng), rng)

    def yields(self, rng: np.random.Generator, chunks: int = 4) -> tuple[float, float]:
        """At β = 1, by Monte Carlo: the expected size of the catalogue, and the surface density in the window."""
        found = 0.0
        inside = tried = 0
        while tried < chunks or (inside < 500 * chunks and tried < 100 * chunks):
            chances = self._chances(CHUNK, rng)[1]
            found += chances.sum()
            inside += len(chances)
            tried += 1
        if not found:
            raise InputError("this model puts almost no clusters in the survey's window")
        per_candidate = self.births.total / (tried * CHUNK)
        return found * per_candidate * self.area, inside * per_candidate

    def pool(self, count: int, rng: np.random.Generator) -> tuple[Clusters, np.ndarray]:
        """About `count` measured clusters that could be found, and the chance that each is.

        For MWSC this is the paper's recipe: draw inside the window, then scatter, and cut no more.
        """
        parts: list[Clusters] = []
        while sum(len(part["area"]) for part in parts) < count and len(parts) * CHUNK < _MOST_CANDIDATES / 10:
            clusters, chances = self._chances(CHUNK, rng, cut_on_truth=self.observer.selection.coverage.cuts_on_truth)
            parts.append(_subset(clusters | {"chance": chances}, chances > 0))
        pooled = _joined(parts)
        return pooled, pooled.pop("chance")

    def observe(self, beta: float, rng: np.random.Generator, bursts: BurstFactors | None = None) -> Clusters:
        most = 1.0
        if bursts is not None:
            first, last = _slice_of(self.births.log_ages[[0, -1]])
            most = bursts.measured.max() * bursts.true[first : last + 1].max()
        expected = most * beta * self.births.total * self.area
        if expected > _MOST_CANDIDATES:
            raise InputError(
                f"this would take {expected:.2g} clusters to simulate; the limit is {_MOST_CANDIDATES:.0g}"
            )
        total = int(rng.poisson(expected))
        parts = []
        for start in range(0, max(total, 1), CHUNK):
            clusters, chances = self._chances(min(CHUNK, total - start), rng)
            if bursts is not None:
                chances = chances * bursts.measured[self.template.survey.age_bins(clusters["log_age"])]
                chances = chances * bursts.true[_slice_of(clusters["true_log_age"])] / most
            parts.append(_subset(clusters, rng.random(len(chances)) < chances))
        return _joined(parts)

    def with_outliers(
        self, clusters: Clusters, share: float, stated: SelectionProduct, rng: np.random.Generator
    ) -> Clusters:
        """With that `share` of all spread evenly over the measured values that the `stated` selection lets through."""
        if not share:
            return clusters
        observer = self.observer
        survey = self.template.survey
        count = rng.poisson(len(clusters["log_age"]) * share / (1 - share))
        # Outliers have errors and limits as the catalogue's clusters do, and keep them until a place is found.
        like = rng.choice(observer.rows, count) if observer.simulator.draws_own_circumstances else np.zeros(count, int)
        parts = [clusters]
        while len(like):
            log_age = rng.uniform(survey.age_span[0] - _MARGIN, survey.age_span[1] + _MARGIN, len(like))
            log_mass = rng.uniform(survey.mass_span[0] - _MARGIN, survey.mass_span[1] + _MARGIN, len(like))
            strays = observer.simulator.measure(log_age, log_mass, rng, observer.simulator.of_clusters(like))
            strays |= {"log_initial_mass": strays["true_log_mass"], "thinned_by": np.ones(len(like))}
            measured = np.nan_to_num(strays["log_age"]), strays["log_mass"]
            strays["area"] = observer.selection.coverage.draw(self.template.columns, *measured, rng)
            chances = stated.findable(*measured, own=strays.get("mass_limit"))
            is_placed = survey.window.contains(*measured) & (strays["area"] > 0) & (rng.random(len(like)) < chances)
            parts.append(_subset(strays, is_placed))
            like = like[~is_placed]
        return _joined(parts)


def _slice_of(log_age: np.ndarray) -> np.ndarray:
    return np.searchsorted(SLICE_EDGES, log_age) - 1


def _joined(parts: list[Clusters]) -> Clusters:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _subset(clusters: Clusters, kept: np.ndarray) -> Clusters:
    return {key: values[kept] for key, values in clusters.items()}
