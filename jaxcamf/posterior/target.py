"""The log density that samplers see: a pytree of precomputed arrays, so that new data need no compilation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcamf.forward.spline_grid import Nodes, NodeValues
from jaxcamf.likelihood.base import Evaluation, Likelihood
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.coordinates.bijector import Bijector, Identity
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.record import LikelihoodTerms, Record, finite

_MOST_FOR_WIDE_BATCHES = 20_000
"""Clusters. With more, a wide batch would take more memory than the weights do."""


class _Unconstrained(eqx.Module):
    prior: Any = eqx.field(static=True)

    def prior_record(self, u: Array) -> Record:
        theta, log_prior = self.prior.constrain(u)
        return Record(log_prior, u, theta, self.prior.log_inside(theta), None, None)


class CamfTarget(Target):
    nodes: Nodes
    likelihood: Likelihood
    ridges: Bijector | None
    model: Model = eqx.field(static=True)
    prior: Any = eqx.field(static=True)

    @property
    def dim(self) -> int:
        return len(self.prior.names)

    @property
    def names(self) -> Sequence[str]:
        return self.prior.names

    def density(self, p: Params) -> NodeValues:
        return self.nodes.density(self.model, p)

    def evaluate(self, p: Params) -> Evaluation:
        return self.likelihood(self.density(p), p)

    def harmless(self, p: Params, log_prior: Array) -> dict[str, Array]:
        """`p`, or a point inside the prior if it is outside. The model may be NaN there, and so the gradient too."""
        inside = self.prior.values(self.prior.constrain(jnp.zeros(self.dim))[0])
        return {name: jnp.where(log_prior > -jnp.inf, value, inside[name]) for name, value in p.items()}

    def log_prob(self, theta: Array) -> Array:
        log_prior = self.prior.log_prob(theta)
        return finite(log_prior + self.evaluate(self.harmless(self.prior.values(theta), log_prior)).log_likelihood)

    def log_density(self, u: Array) -> Array:
        theta, log_prior = self.prior.constrain(u)
        return finite(log_prior + self.evaluate(self.prior.values(theta)).log_likelihood)

    @property
    def coordinates(self) -> "_Unconstrained":
        return _Unconstrained(self.prior)

    def prior_record(self, u: Array) -> Record:
        return self.coordinates.prior_record(u)

    def likelihood_terms(self, theta: Array) -> LikelihoodTerms:
        found = self.evaluate(self.prior.values(theta))
        count_share = found.count_share * jnp.ones_like(found.log_scale)
        return LikelihoodTerms(found.log_likelihood, found.log_scale, count_share, found.by_group)

    @property
    def near_prior(self) -> bool:
        return not self.likelihood.calibrated or self.dim <= 2

    @property
    def batch(self) -> int:
        # Batching pays while a batch's arrays stay in the processor's cache, or if it shares a read of many weights.
        if isinstance(self.likelihood, Poisson):
            return 16 if len(self.likelihood.clusters.used) <= _MOST_FOR_WIDE_BATCHES else 8
        return 8 if self.nodes.log_age.size * self.nodes.log_mass.size <= 4096 else 1

    def bijector(self) -> Bijector:
        return Identity(self.dim) if self.near_prior or self.ridges is None else self.ridges

    def in_mixed_precision(self) -> "CamfTarget":
        if not isinstance(self.likelihood, Poisson):
            return self
        return replace(self, likelihood=replace(self.likelihood, rough=True))
