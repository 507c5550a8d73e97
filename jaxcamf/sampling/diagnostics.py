"""Whether draws can be trusted."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.sampling.chain_statistics import chain_statistics, tail_index

MOST_R_HAT = 1.01
MOST_DIVERGENT = 0.01
MOST_PARETO_K = 0.7


def arviz_statistic(name: str, values: np.ndarray, **options: Any) -> Any:
    """One of ArviZ's statistics of arrays, by its name there. The import is slow."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return getattr(array_stats, name)(values, **options)


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over the parameters. `ess` is that of the bulk.

    `slowest` is the parameter with the least effective size, and `least_mixed` that with the highest R-hat.
    """

    ess: float
    tail_ess: float
    r_hat: float
    divergent_share: float
    slowest: str
    least_mixed: str

    @classmethod
    def of(cls, theta: np.ndarray, diverging: np.ndarray, names: Sequence[str]) -> "Diagnostics":
        """`theta` is by chain, draw and parameter."""
        by_parameter = np.moveaxis(theta, -1, 0)
        bulk, tail, r_hat = np.transpose([chain_statistics(draws) for draws in by_parameter])
        # A constant has its full length as its effective size.
        moved = np.ptp(by_parameter, axis=(1, 2)) > 0
        bulk = np.nan_to_num(bulk) * moved
        tail = np.nan_to_num(tail) * moved
        r_hat = np.nan_to_num(r_hat, nan=99.0, posinf=99.0)
        worst = names[np.minimum(bulk, tail).argmin()], names[r_hat.argmax()]
        return cls(float(bulk.min()), float(tail.min()), float(r_hat.max()), float(diverging.mean()), *worst)

    @property
    def least_ess(self) -> float:
        return min(self.ess, self.tail_ess)

    def shortfall(self, ess: int, r_hat: float) -> float:
        """About how many times as long again the chains must run: 0 once they are long enough."""
        return max(ess / max(self.least_ess, 1), (self.r_hat - 1) / (r_hat - 1) + 1e-12, 1) - 1

    def faults(self, ess: int, r_hat: float) -> list[str]:
        faults = []
        if self.least_ess < ess:
            faults.append(f"the effective sample size of {self.slowest} is {self.least_ess:.0f}, short of {ess}")
        if self.r_hat >= r_hat:
            faults.append(f"the chains disagree on {self.least_mixed} (R-hat {self.r_hat:.3f}, above {r_hat})")
        if self.divergent_share > MOST_DIVERGENT:
            faults.append(f"{self.divergent_share:.1%} of the steps diverged")
        return faults


def pareto_k(log_weights: np.ndarray) -> float:
    """The tail index of importance weights. Above 0.7, a few of them decide every estimate."""
    finite = log_weights[np.isfinite(log_weights)]
    if len(finite) < 100:
        return 99.0
    if np.ptp(finite) < 1e-6:
        return 0.0
    return float(np.nan_to_num(tail_index(finite), nan=99.0, posinf=99.0))


def heaviest_share(log_weights: np.ndarray) -> float:
    """Of all the weight. A close fit has a few weights that stand out, and so a high k, though they hold little."""
    finite = log_weights[np.isfinite(log_weights)]
    return float(1 / np.exp(finite - finite.max()).sum()) if len(finite) else 1.0


def alarming_pareto_k(log_weights: np.ndarray, negligible_share: float) -> float | None:
    """The rule by which importance weights are trusted.

    Args:
        log_weights: natural logarithms, with any constant added.
        negligible_share: if no weight holds this share of the total, their tail is no cause for alarm.

    Returns:
        Pareto's k if it is above 0.7 and the heaviest weight matters, and otherwise None.
    """
    if heaviest_share(log_weights) < negligible_share:
        return None
    k = pareto_k(log_weights)
    return k if k > MOST_PARETO_K else None
