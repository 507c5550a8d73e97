"""A selection that artificial-cluster tests measure."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.monte_carlo import Injections
from jaxcamf.survey.selection.areas import TabulatedArea
from jaxcamf.survey.selection.base import Columns

_NO_AGES = "they do not say at what age a cluster is measured"


@dataclass(frozen=True, eq=False, kw_only=True)
class InjectedArea(TabulatedArea):
    """The fit uses the `injections` alone.

    The `table` is the selection on measured values that reproduces them, which serves simulation and figures.
    """

    refusals: ClassVar[Refusals] = {
        (Feature.BURSTS, Feature.INJECTIONS): _NO_AGES,
        (Feature.GIVEN_AGES, Feature.INJECTIONS): _NO_AGES,
        (Feature.SCORE, Feature.INJECTIONS): "use --likelihood poisson",
    }

    injections: Injections

    def of_clusters(self, clusters: Columns) -> np.ndarray:
        # Detection is a function of the data, and so no part of a cluster's own weight.
        return np.full(len(clusters["area"]), self.area)

    def uncorrected(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return self.searched(log_age, log_mass) / self.area

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.INJECTIONS,)


def redrawn(values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the histogram of `values`, and ln of its density there. Resampling would repeat their own noise."""
    counts, edges = np.histogram(values, math.ceil(np.ptp(values) / 0.1))
    shares = (counts + 1) / np.sum(counts + 1)
    width = edges[1] - edges[0]
    cell = rng.choice(len(counts), len(values), p=shares)
    return edges[cell] + width * rng.random(len(values)), np.log(shares[cell] / width)
