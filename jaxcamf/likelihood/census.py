"""The part of the Poisson likelihood that concerns a sample as a whole: its expected counts, and its rate."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.selected import Rolloff
from jaxcamf.forward.tally import AnyTally, expected_count
from jaxcamf.likelihood.bursts import COUNT_RATIO, Bursts
from jaxcamf.likelihood.strata import Strata
from jaxcamf.model.special import LN10, reciprocal
from jaxcamf.parameters import Parameter, Params

OUTLIER_SHARE = Parameter(
    "log_outlier_share",
    -6,
    -0.5,
    label=r"\log f_\mathrm{out}",
    limits=(-30, -0.01),
    description="share of stray clusters",
)
_EMPTY = 1e-30


def outlier_share(p: Params) -> Any:
    return 10 ** p[OUTLIER_SHARE.name] if OUTLIER_SHARE.name in p else 0.0


class Counted(NamedTuple):
    """`found` is the density after a fitted selection on true values. `volumes` are by limit and stratum.

    `count_share` is the share of the clusters that the rate is in effect measured from.
    """

    found: Array
    volumes: Array
    log_scale: Array
    count_share: Array
    burst_term: Array
    burst_factors: Array


class Census(eqx.Module):
    """`counts` holds the clusters that measure the rate, by limit; `strays` the outliers' shares, by range."""

    on_truth: Rolloff | None
    tally: AnyTally
    merge: np.ndarray
    closed: np.ndarray
    counts: np.ndarray
    total: np.ndarray
    strays: np.ndarray
    bursts: Bursts | None

    @classmethod
    def of(cls, grid: Grid, strata: Strata, slots: int | None, factored: bool | None = None) -> "Census":
        sample, closed = strata.sample, strata.closed.astype(float)
        on_truth = Rolloff.at(sample.survey.selection.acting_on("true"), grid.age.nodes[:, None], grid.mass.nodes)
        strays, bursts = np.zeros(len(closed)), None
        if strata.by_bin:
            strays = strata.findable()[0, :, 0] * closed
            strays, bursts = strays / strays.sum(), Bursts.of(strata.counts[0] * closed, slots)
        tally, total = expected_count(grid, sample, strata.edges, factored), np.asarray(strata.counts.sum())
        return cls(on_truth, tally, strata.merge, closed, strata.counts @ closed, total, strays, bursts)

    def __call__(self, density: Density, p: Params) -> Counted:
        found = density if self.on_truth is None else density * self.on_truth(p)
        by_range, stray = jnp.abs(self.tally(found, p)), outlier_share(p)
        volumes = jnp.matmul(by_range, self.merge, precision=PRECISION) if by_range.shape[1] > 1 else by_range
        measuring = jnp.sum(by_range * self.closed, axis=1)

        # Each cluster stands for 1/V of the rate, V being what a rate of 1 would give at its own limit.
        least = jnp.where(self.counts > 0, jnp.maximum(measuring, _EMPTY), jnp.max(measuring))
        weights = jnp.max(measuring) * reciprocal(least)
        weighted = jnp.sum(self.counts * weights)
        log_scale = jnp.log(weighted * (1 - stray) / jnp.max(measuring))
        count_share = weighted**2 / (jnp.sum(self.counts * weights**2) * self.total)
        if self.bursts is None:
            return Counted(found, volumes, log_scale, count_share, jnp.zeros(()), jnp.zeros(len(self.closed)))

        shares = (1 - stray) * by_range[0] * self.closed * reciprocal(measuring[0]) + stray * self.strays
        return Counted(
            found,
            volumes,
            log_scale + LN10 * p[COUNT_RATIO.name],
            count_share,
            self.bursts.log_likelihood(shares, p),
            self.closed * self.bursts.log_factors_without_one(shares, p),
        )
