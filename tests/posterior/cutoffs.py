"""A cheap stand-in for a fit to many galaxies: the real prior and coordinates, with a likelihood in closed form.

Each galaxy has a Schechter cutoff, pooled on its size, and a well-measured limit, pooled on its distance.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import jaxcamf
from jaxcamf.posterior.coordinates.centring import Centring
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.record import LikelihoodTerms, Record, finite
from jaxcamf.survey.groups import GroupedSample

CASES = {"bounded": (4.8, 3.3), "one-sided": (6.3, 3.7), "free": (9.0, 3.7)}
"""The true mean cutoff and the least mass, in log10 M☉."""


def group_prior(count, priors=None):
    names = [f"g{i}" for i in range(count)]
    distances = np.random.default_rng(0).uniform(4, 12, count)
    trend = {
        "log_m_c": dict(zip(names, np.linspace(-2, 1, count), strict=True)),
        "limit": dict(zip(names, distances, strict=True)),
    }
    groups = jaxcamf.Groups(pooled=["log_m_c", "limit"], trend=trend)
    declared = [*jaxcamf.Model(initial_mass="schechter", mass_loss="none").parameters, jaxcamf.Parameter("limit", 2, 5)]
    like = GroupedSample.__new__(GroupedSample)
    vars(like)["members"] = dict.fromkeys(names)
    return GroupPrior.build(declared, (), priors or {}, groups, like, ())


class _Unconstrained(eqx.Module):
    prior: Any = eqx.field(static=True)

    def prior_record(self, u):
        theta, log_prior = self.prior.constrain(u)
        return Record(log_prior, u, theta, self.prior.log_inside(theta), None, None)


class Cutoffs(Target):
    counts: np.ndarray
    total_mass: np.ndarray
    least: np.ndarray
    limits: np.ndarray
    prior: Any = eqx.field(static=True)
    has_funnel = True

    @classmethod
    def of(cls, case, count=35, seed=0, priors=None):
        mean, least = CASES[case]
        rng = np.random.default_rng(seed)
        counts = np.geomspace(2, 500, count).round()
        total_mass = []
        for n, cutoff in zip(counts.astype(int), rng.normal(mean, 0.4, count), strict=True):
            masses = 10**least / rng.random(50 * n)
            kept = masses[rng.random(50 * n) < np.exp(-masses / 10**cutoff)]
            total_mass.append(kept[:n].sum())
        limits = rng.normal(3.3, np.hypot(0.2, 0.4 / np.sqrt(counts)))
        return cls(counts, np.array(total_mass), np.array(least), limits, group_prior(count, priors))

    @property
    def dim(self):
        return len(self.prior.names)

    @property
    def coordinates(self):
        return _Unconstrained(self.prior)

    def prior_record(self, u):
        return self.coordinates.prior_record(u)

    def log_likelihood(self, p):
        ratio = 10 ** (self.least - p["log_m_c"])
        # The share of m⁻² that the cutoff leaves is E₂(ratio), here to a few per cent.
        log_share = -ratio - jnp.log1p(ratio * jnp.log(np.e + 0.56 / ratio))
        cutoffs = -self.total_mass / 10 ** p["log_m_c"] - self.counts * log_share
        limits = -0.5 * self.counts * ((p["limit"] + 0.5 * (p["alpha"] + 2) - self.limits) / 0.4) ** 2
        return jnp.sum(cutoffs + limits) - 0.5 * ((p["alpha"] + 2) / 0.04) ** 2

    def likelihood_terms(self, theta):
        return LikelihoodTerms(self.log_likelihood(self.prior.values(theta)), jnp.zeros(()), jnp.ones(()))

    def log_density(self, u):
        theta, log_prior = self.prior.constrain(u)
        return finite(log_prior + self.log_likelihood(self.prior.values(theta)))

    def bijector(self):
        return Centring(self.prior)
