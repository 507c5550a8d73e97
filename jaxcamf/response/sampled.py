"""Clusters that come with posterior samples of their true ages and masses."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxcamf.response.gaussian import GaussianResponse
from jaxcamf.response.patches import Patch, Scattered
from jaxcamf.response.simulator import Simulator
from jaxcamf.response.splines import Basis
from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.sample import Sample

_MOST_POINTS = 2**17
_MOST_CLUSTERS = 256
_WIDER = 1.5
"""Posterior samples are drawn this much wider than the reported errors where the true ones may differ."""


class SampledResponse(GaussianResponse):
    """K is a sum over each cluster's samples. W takes the moments of those for Gaussian errors."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.SAMPLES): "use --likelihood poisson"}

    def patches(self, basis: Basis, rows: np.ndarray) -> Iterator[Patch]:
        draws = self.sample.samples
        assert draws is not None
        most = np.bincount(draws.cluster).max()
        batch = int(np.clip(_MOST_POINTS // most, 1, _MOST_CLUSTERS))
        for at in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / batch)):
            cluster, log_age, log_mass, weight = draws.of_rows(rows[at])
            own = self.sample.own_limits(rows[at][cluster])
            weight = weight * self.sample.selection.true_share(log_age, log_mass, own=own)
            place = np.arange(len(cluster)) - np.searchsorted(cluster, cluster)
            padded = np.zeros((3, len(at), place.max() + 1, 1))
            padded[:, cluster, place, 0] = log_age, log_mass, weight
            yield Scattered(at, *padded)

    @cached_property
    def simulator(self) -> Simulator:
        return _SampledSimulator(self.sample, self.errors)


class _SampledSimulator(Simulator):
    def completed(self, synthetic: Sample, rng: np.random.Generator) -> Sample:
        """With as many weighted draws for each cluster as there are here, under a flat prior."""
        assert self.sample.samples is not None
        count = round(len(self.sample.samples.cluster) / len(self.sample))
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
