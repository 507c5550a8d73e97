"""A factor on the rate in each bin of measured age: Gamma with mean 1 and deviation s = k^−½, integrated out."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.special import LN10
from jaxcamf.parameters import Parameter, Params, Role
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.age_term import AgeTerm

SCATTER = Parameter(
    "burst_scatter",
    0.005,
    3,
    0,
    0.5,
    r"s_\mathrm{burst}",
    limits=(0.001, 10),
    description="scatter of the rate between ages",
    role=Role.SCATTER,
)
COUNT_RATIO = Parameter(
    "log_count_ratio",
    -3,
    2,
    label=r"\log(\bar N/N)",
    description="smooth count over the count seen",
    role=Role.NUISANCE,
)
"""β, as the count that it gives without bursts over the count seen. Flat in this is log-uniform in β."""


PARAMETERS = (SCATTER, COUNT_RATIO)


class BurstTerm(AgeTerm):
    """`counts` is by bin. `fuller[n]` is how many bins hold more than n clusters."""

    counts: np.ndarray
    fuller: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, ranges: AgeRanges) -> "BurstTerm":
        counts = ranges.counts(np.ones(len(ranges.log_age))) * ranges.closed
        total = counts.sum()
        depth = 2 ** math.ceil(math.log2(counts.max() + 1))
        fuller = np.sum(counts[:, None] > np.arange(depth), axis=0).astype(float)
        # With this constant, the evidence tends to that of a plain fit as the scatter goes to 0.
        prior_width = LN10 * (COUNT_RATIO.high - COUNT_RATIO.low)
        constant = total * (math.log(total) - 1) - math.lgamma(total) + math.log(prior_width)
        return cls(counts, fuller, np.asarray(constant))

    def log_count_ratio(self, p: Params) -> Array:
        return LN10 * p[COUNT_RATIO.name]

    def expected(self, shares: Array, p: Params) -> Array:
        """β V_b, from each bin's share of the model's clusters."""
        return jnp.sum(self.counts) * 10 ** p[COUNT_RATIO.name] * shares

    def log_likelihood(self, shares: Array, p: Params) -> Array:
        """What the bins' counts add to Σ ln pᵢ."""
        variance = p[SCATTER.name] ** 2
        # ln Γ(k + N) − ln Γ(k) − N ln k, as a sum that keeps its digits in float32 however large k is.
        rising = jnp.sum(self.fuller * jnp.log1p(variance * jnp.arange(len(self.fuller))))
        thinning = (1 / variance + self.counts) * jnp.log1p(variance * self.expected(shares, p))
        by_bin = self.counts * (1 + LN10 * p[COUNT_RATIO.name]) - thinning
        return rising + jnp.sum(by_bin) + self.constant

    def log_factors_without_one(self, shares: Array, p: Params) -> Array:
        """By bin: ln of how much likelier the other clusters make it that one more falls there."""
        k = p[SCATTER.name] ** -2
        rate = k + self.expected(shares, p)
        total = jnp.sum(shares * (k + self.counts) / rate) - shares / rate
        return jnp.log(jnp.maximum(k + self.counts - 1, 1e-6) / (rate * total))
