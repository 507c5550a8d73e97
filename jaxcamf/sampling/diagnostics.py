"""Whether draws can be trusted. The statistics are ArviZ's."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

MOST_R_HAT = 1.01
MOST_DIVERGENT = 0.01
MOST_PARETO_K = 0.7


def arviz_statistic(name: str, values: np.ndarray, **options: Any) -> Any:
    from arviz_stats.base import array_stats

    # A chain that never moved gives NaN, which is reported as unconverged.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return getattr(array_stats, name)(values, **options)


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over the parameters."""

    ess: float
    r_hat: float
    divergent_share: float

    @classmethod
    def of(cls, theta: np.ndarray, diverging: np.ndarray) -> "Diagnostics":
        """`theta` is by chain, draw and parameter."""
        by_parameter = np.moveaxis(theta, -1, 0)
        # ArviZ gives a constant chain its full length as its effective size.
        moved = np.ptp(by_parameter, axis=(1, 2)) > 0
        ess = np.nan_to_num(arviz_statistic("ess", by_parameter, method="bulk")) * moved
        r_hat = np.nan_to_num(arviz_statistic("rhat", by_parameter), nan=99.0, posinf=99.0)
        return cls(float(ess.min()), float(r_hat.max()), float(diverging.mean()))

    def reached(self, ess: int, r_hat: float) -> bool:
        return self.ess >= ess and self.r_hat < r_hat

    def faults(self, ess: int, r_hat: float) -> list[str]:
        checks = {
            f"the smallest effective sample size is {self.ess:.0f}, short of {ess}": self.ess < ess,
            f"the chains disagree (R-hat {self.r_hat:.3f}, above {r_hat})": self.r_hat >= r_hat,
            f"{self.divergent_share:.1%} of the steps diverged": self.divergent_share > MOST_DIVERGENT,
        }
        return [text for text, failed in checks.items() if failed]


def pareto_k(log_weights: np.ndarray) -> float:
    """The tail index of importance weights. Above 0.7, a few of them decide every estimate."""
    finite = log_weights[np.isfinite(log_weights)]
    if len(finite) < 100:
        return 99.0
    if np.ptp(finite) < 1e-6:
        return 0.0
    # psislw takes log likelihoods, whose negatives are the log weights.
    return float(np.nan_to_num(arviz_statistic("psislw", -finite)[1], nan=99.0, posinf=99.0))
