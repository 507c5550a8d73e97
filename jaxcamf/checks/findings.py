"""What the checks after a fit work from, and what they collect."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

import numpy as np

from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.posterior.engine import Engine
from jaxcamf.response.kinds import response_of
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.circumstances import ErrorSpread, Mixture
from jaxcamf.survey.sample import Sample

CHECKED_DRAWS = 32
_MOST_NODES = 16
"""In the table from which the spread of the errors is found."""
_MOST_IN_SPREAD = (8, 8, 2)
"""Values of the age error, the mass error and the correlation."""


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
    """For one sample or group, some draws' parameter `values`, and the coefficients of their densities at any scale.

    `found` holds those, after any fitted selection on true values.
    """

    name: str
    sample: Sample
    settings: dict[str, Any]
    grid: SplineGrid
    values: list[dict[str, float]]
    found: np.ndarray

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
        scales = self.found[:, *near].mean(axis=1) + 1e-300
        return np.mean(self.found / scales[:, None, None], axis=0)

    @cached_property
    def error_spread(self) -> ErrorSpread:
        """Among all clusters, found or not: each catalogued one stands for 1/V that share its circumstances."""
        sample = self.sample
        response = response_of(sample)
        circumstances = response.circumstances
        stands_for = np.ones(sample.inside.sum())
        if circumstances.errors_differ:
            table = circumstances.roughly(_MOST_NODES)
            young, old = (np.full(len(table.nodes), end) for end in sample.survey.age_span)
            volumes = np.tensordot(response.selection_rows(self.grid, young, old, table.nodes), self.typical, 2)
            stands_for = np.exp(-table.at_values(np.log(volumes / (volumes.max() + 1e-300) + 1e-30)))
        mixtures = []
        for axis, factors, most in zip(circumstances.axes[:3], circumstances.shared, _MOST_IN_SPREAD, strict=True):
            between = axis.between(axis.nodes(1e-6, most))
            mixtures.append(Mixture(between.nodes, between.at_nodes(stands_for / stands_for.sum())).times(factors))
        return ErrorSpread(*mixtures)

    @property
    def prefix(self) -> str:
        return f"In {self.name!r}: " if self.name else ""


class Draws(NamedTuple):
    """Posterior draws of θ in rows, spread over the chains, with their `log_prob`."""

    theta: np.ndarray
    log_prob: np.ndarray


def predictions(
    engine: Engine, grid: SplineGrid, thetas: np.ndarray, coefficients: Sequence[np.ndarray]
) -> list[Prediction]:
    """The `coefficients` are by group and draw."""
    # Nodes past the grid's are padding.
    by_group = [own[:, : len(grid.age), : len(grid.mass)] for own in coefficients]
    found = []
    for i, (name, sample) in enumerate(engine.sample.members.items()):
        # The scores fit no selection, so an estimated area stays at its best value.
        values = [sample.selection.nominal | p for p in engine.member_values(thetas, i)]
        found.append(Prediction(name, sample, engine.settings, grid, values, by_group[i]))
    return found
