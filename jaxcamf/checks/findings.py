"""What the checks after a fit work from, and what they collect."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

import numpy as np

from jaxcamf.forward.count_weights import CountWeights
from jaxcamf.forward.grid import Grid
from jaxcamf.posterior.engine import Engine
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.circumstances import ErrorSpread
from jaxcamf.survey.sample import Sample

CHECKED_DRAWS = 32


class Limit(TypedDict):
    """A one-sided 95% bound. `side` is `>` or `<`."""

    side: str
    value: float


@dataclass
class Findings:
    """`numbers` are stored with the result; `notes` and `limits` are by parameter.

    `warnings` are for what changes a number, `remarks` for what was assumed, and `advice` for a misfit.
    """

    numbers: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Prediction:
    """For one sample or group, some draws' parameter `values`, and their `densities` on a grid at any scale."""

    name: str
    sample: Sample
    settings: dict[str, Any]
    grid: Grid
    values: list[dict[str, float]]
    densities: np.ndarray

    @cached_property
    def found(self) -> np.ndarray:
        """The densities after a fitted selection on true values."""
        factors = self.sample.selection.fitted_on_true(self.grid.age.nodes[:, None], self.grid.mass.nodes)
        shares = [math.prod((factor(p, np) for factor in factors), start=np.ones((1, 1))) for p in self.values]
        return self.densities * np.array(shares)

    @property
    def age_counts(self) -> AgeCounts:
        return AgeCounts.of(self.settings)

    @cached_property
    def typical(self) -> np.ndarray:
        """The mean of `found`, each scaled to the clusters' own part of the grid."""
        sample, nodes = self.sample, self.grid
        near = (
            np.searchsorted(nodes.age.nodes[1:-1], sample.log_age),
            np.searchsorted(nodes.mass.nodes[1:-1], sample.log_mass),
        )
        scales = np.abs(self.found[:, *near]).mean(axis=1) + 1e-300
        return np.mean(self.found / scales[:, None, None], axis=0)

    @cached_property
    def error_spread(self) -> ErrorSpread:
        """Among all clusters, found or not: each catalogued one stands for 1/V that share its circumstances."""
        sample = self.sample
        densities = self.found
        if sample.selection.is_fitted_on_measured:
            sample = replace(sample, survey=replace(sample.survey, selection=sample.selection.at(self.values[0])))
            densities = self.densities
        circumstances = sample.measurement.circumstances()
        counts = circumstances.weights.sum(axis=0)
        if not sample.measurement.errors_differ:
            return circumstances.population(np.ones_like(counts))
        weights = CountWeights(self.grid, sample, circumstances, np.array(sample.survey.age_span)).on_nodes()
        densities = densities / (np.abs(densities).max(axis=(1, 2), keepdims=True) + 1e-300)
        volumes = np.abs(np.tensordot(weights[..., 0, :, :], densities, ((-2, -1), (1, 2)))) + 1e-300
        relative = np.mean(volumes / volumes.max(axis=(0, 1, 2, 3)), axis=-1)
        return circumstances.population(counts / relative)

    @property
    def prefix(self) -> str:
        return f"In {self.name!r}: " if self.name else ""


class Draws(NamedTuple):
    """Posterior draws of θ in rows, spread over the chains, with their `log_prob`."""

    theta: np.ndarray
    log_prob: np.ndarray


def predictions(engine: Engine, grid: Grid, thetas: np.ndarray, densities: np.ndarray) -> list[Prediction]:
    """`densities` are by draw, and by group if there are groups."""
    by_group = densities.reshape(len(thetas), -1, *densities.shape[-2:])
    # Nodes past the grid's are padding.
    by_group = by_group[..., : len(grid.age), : len(grid.mass)]
    found = []
    for i, (name, sample) in enumerate(engine.sample.members.items()):
        # The scores fit no selection, so an estimated area stays at its best value.
        values = [sample.selection.nominal | p for p in engine.member_values(thetas, i)]
        found.append(Prediction(name, sample, engine.settings, grid, values, by_group[:, i]))
    return found
