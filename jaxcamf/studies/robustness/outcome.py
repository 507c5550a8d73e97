"""What one fit found, as plain data."""

import math
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcamf.checks.findings import Limit
from jaxcamf.sampling.chain_statistics import chain_statistics

_PERCENTILES = (2.5, 16, 50, 84, 97.5)


class Relation(StrEnum):
    """How a variation's fit stands to the original one, which decides what chance can explain."""

    FEWER_CLUSTERS = "fewer clusters"
    """The same assumptions on a part of the sample. It tests the data."""
    LESS_INFORMATION = "less information"
    """The same clusters, of which less is asked. Its answer moves by chance too."""
    OTHER_ASSUMPTION = "other assumption"


@dataclass(frozen=True)
class Estimate:
    """One quantity in one fit, in its own unit.

    Attributes:
        low: its percentile at 2.5%.
        p16: at 16%.
        median: at 50%.
        p84: at 84%.
        high: at 97.5%.
        ess: the effective size of the draws.
        bounded: whether the data bound it on both sides. If not, its percentiles rest on where the prior ends.
        limit: the bound, if there is one on one side only.
    """

    low: float
    p16: float
    median: float
    p84: float
    high: float
    ess: float
    bounded: bool = True
    limit: Limit | None = None

    @classmethod
    def of(cls, draws: np.ndarray, bounded: bool = True, limit: Limit | None = None) -> Self:
        """From draws by chain and draw."""
        low, p16, median, p84, high = np.percentile(draws, _PERCENTILES).tolist()
        ess, _, _ = chain_statistics(draws)
        return cls(low, p16, median, p84, high, float(np.nan_to_num(ess, nan=1.0)), bounded, limit)

    @property
    def deviation(self) -> float:
        """Half of the 68% interval."""
        return (self.p84 - self.p16) / 2

    def reach(self, upwards: bool) -> float:
        """The deviation on one side: the longer of that side's own, and of both sides' mean."""
        own = self.p84 - self.median if upwards else self.median - self.p16
        return max(own, self.deviation)

    def logarithm(self) -> Self:
        """Of a positive quantity."""
        values = np.log(np.maximum([self.low, self.p16, self.median, self.p84, self.high], 1e-300))
        low, p16, median, p84, high = values.tolist()
        return replace(self, low=low, p16=p16, median=median, p84=p84, high=high)

    def stored(self) -> dict[str, Any]:
        fields = asdict(self)
        return {"p2.5": fields.pop("low"), "p97.5": fields.pop("high"), **fields}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        fields = dict(stored)
        return cls(low=fields.pop("p2.5"), high=fields.pop("p97.5"), **fields)


class Merit(NamedTuple):
    """The best ln L less the number of parameters that the data measure, as in Akaike's criterion; and its error."""

    value: float
    error: float

    @classmethod
    def of(cls, log_likelihoods: np.ndarray) -> Self:
        """From draws, by chain and draw. Each parameter lowers their mean by ½, and adds ½ to their variance."""
        variance = float(np.var(log_likelihoods))
        ess = float(np.nan_to_num(chain_statistics(log_likelihoods)[0], nan=1.0))
        return cls(float(np.mean(log_likelihoods)) - variance, math.sqrt((11 * variance + 2 * variance**2) / ess))


@dataclass(frozen=True)
class Outcome:
    """The original fit, or that of one variation.

    Attributes:
        name: of the variation.
        description: the same in a few words.
        relation: to the original fit.
        n_used: the clusters in its window.
        quantities: by name, those that it shares with the original fit. A fit that failed has none.
        faults: why it failed or did not converge.
        watched: the quantities whose fall it is made to catch.
        merit: how well it fits, if it is the original or another model of the very same data.
    """

    name: str
    description: str
    relation: Relation
    n_used: int
    quantities: dict[str, Estimate] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    watched: tuple[str, ...] = ()
    merit: Merit | None = None

    @property
    def converged(self) -> bool:
        return not self.faults

    def stored(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "description": self.description,
            "relation": self.relation.value,
            "n_used": self.n_used,
            "converged": self.converged,
            "faults": list(self.faults),
            "watched": list(self.watched),
            "quantities": {name: estimate.stored() for name, estimate in self.quantities.items()},
            **({} if self.merit is None else {"merit": self.merit._asdict()}),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(
            stored["name"],
            stored["description"],
            Relation(stored["relation"]),
            stored["n_used"],
            {name: Estimate.from_stored(estimate) for name, estimate in stored["quantities"].items()},
            tuple(stored["faults"]),
            tuple(stored["watched"]),
            Merit(**stored["merit"]) if "merit" in stored else None,
        )
