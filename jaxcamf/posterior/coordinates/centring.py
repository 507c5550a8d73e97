"""Partial non-centring of pooled parameters."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.posterior.coordinates.bijector import Bijector
from jaxcamf.posterior.group_prior import GroupPrior


class CentringAnchor(NamedTuple):
    """The `precision` of each group's own estimate, and as `pull` the estimate times that. Others' are zero."""

    precision: Any
    pull: Any


class _Pooled(NamedTuple):
    """Where a pooled parameter's values are in the vector, and the mean and deviation of their Gaussian."""

    place: slice
    centre: Array
    scatter: Array


class Centring(Bijector):
    """Each pooled value is measured from where its group's own data and the groups' Gaussian together put it.

    Away from its bounds a value is x = c + s u, with u a standard normal. If its group's likelihood is
    exp(h x − λx²/2), then given c and s, u is a Gaussian of precision k = 1 + λs² and mean s (h − λc)/k. So

        u = s (h − λc)/k + v/√k

    makes v a standard normal whatever c and s are. That is the non-centred form for a group of few clusters, the
    centred one for a group of many, and a blend between. The map leaves c and s alone, so ln det = −½ Σ ln k.
    """

    prior: GroupPrior = eqx.field(static=True)

    def _pooled(self, u: Array) -> list[_Pooled]:
        """The means and deviations depend on no pooled value, so v serves as well as u."""
        prior = self.prior
        p = prior.values(prior.constrain(u)[0])
        return [
            _Pooled(slice(x.start, x.start + len(prior.groups)), prior.centre(x, p), p[f"{x.parameter.name}_scatter"])
            for x in prior.blocks
            if x.pooled
        ]

    def blank_anchor(self) -> CentringAnchor:
        dim = len(self.prior.names)
        return CentringAnchor(np.zeros(dim), np.zeros(dim))

    def anchor(self, u: Array, covariance: Array) -> CentringAnchor:
        precisions = jnp.zeros_like(u)
        pulls = jnp.zeros_like(u)
        curvature = jnp.diag(jnp.linalg.inv(covariance))
        for place, centre, scatter in self._pooled(u):
            # The prior's part of the curvature is 1, and at a peak the data's pull balances the prior's.
            precision = jnp.maximum(curvature[place] - 1, 0) / scatter**2
            pull = u[place] * (1 + precision * scatter**2) / scatter + precision * centre
            precisions = precisions.at[place].set(precision)
            pulls = pulls.at[place].set(pull)
        return CentringAnchor(precisions, pulls)

    def _shift_and_width(self, u: Array, anchor: CentringAnchor) -> tuple[Array, Array]:
        shift = jnp.zeros_like(u)
        width = jnp.ones_like(u)
        for place, centre, scatter in self._pooled(u):
            precision = anchor.precision[place]
            curvature = 1 + precision * scatter**2
            shift = shift.at[place].set(scatter * (anchor.pull[place] - precision * centre) / curvature)
            width = width.at[place].set(curvature**-0.5)
        return shift, width

    def forward_and_log_det(self, v: Array, anchor: CentringAnchor) -> tuple[Array, Array]:
        shift, width = self._shift_and_width(v, anchor)
        return shift + width * v, jnp.sum(jnp.log(width))

    def inverse(self, u: Array, anchor: CentringAnchor) -> Array:
        shift, width = self._shift_and_width(u, anchor)
        return (u - shift) / width
