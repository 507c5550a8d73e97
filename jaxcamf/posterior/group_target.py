"""The log density of a fit to several groups, and the coordinates that suit its pooled parameters."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxcamf.likelihood.grouped import group_axes
from jaxcamf.parameters import Params
from jaxcamf.posterior.density import Record, Ridges
from jaxcamf.posterior.group_prior import Block, GroupPrior
from jaxcamf.posterior.target import CamfTarget


class GroupTarget(CamfTarget):
    def density(self, p: Params) -> Array:
        each = partial(self.nodes.density, self.model)
        return jax.vmap(each, (group_axes(p),), axis_size=len(self.prior.groups))(dict(p))

    def blank_record(self) -> Record:
        by_group = jnp.zeros(len(self.prior.groups))
        return super().blank_record()._replace(log_scale=by_group, count_share=by_group)

    @property
    def batch(self) -> int:
        return 1

    @property
    def has_funnel(self) -> bool:
        return any(block.pooled for block in self.prior.blocks)

    def ridges(self) -> Ridges:
        return Centring(self.prior) if self.has_funnel else Ridges()


class Centring(Ridges):
    """Each pooled value is measured from where its group's own data and the groups' Gaussian together put it.

    That is the non-centred form for a group of few clusters, the centred one for a group of many, and a blend
    between. The anchor holds the precision of each group's own estimate, and the estimate times that precision.
    """

    prior: GroupPrior = eqx.field(static=True)

    def _pooled(self, u: Array) -> list[tuple[Block, slice, Array, Array]]:
        """Each with its place, and its Gaussian's mean and deviation. Those depend on no pooled value."""
        prior, p = self.prior, self.prior.values(self.prior.constrain(u)[0])
        return [
            (x, slice(x.start, x.start + len(prior.groups)), prior.centre(x, p), p[f"{x.parameter.name}_scatter"])
            for x in prior.blocks
            if x.pooled
        ]

    def anchor(self, u: Array, covariance: Array) -> Array:
        anchor, stiffness = jnp.zeros((2, len(u))), jnp.diag(jnp.linalg.inv(covariance))
        for _, place, centre, scatter in self._pooled(u):
            # The prior's part of the stiffness is 1, and at a peak the data's pull balances the prior's.
            precision = jnp.maximum(stiffness[place] - 1, 0) / scatter**2
            pull = u[place] * (1 + precision * scatter**2) / scatter + precision * centre
            anchor = anchor.at[:, place].set(jnp.stack([precision, pull]))
        return anchor

    def anchor_shape(self, dim: int) -> tuple[int, ...]:
        return 2, dim

    def _shift_and_width(self, u: Array, anchor: Any) -> tuple[Array, Array]:
        shift, width = jnp.zeros_like(u), jnp.ones_like(u)
        for _, place, centre, scatter in self._pooled(u):
            precision, pull = anchor[:, place]
            stiffness = 1 + precision * scatter**2
            shift = shift.at[place].set(scatter * (pull - precision * centre) / stiffness)
            width = width.at[place].set(stiffness**-0.5)
        return shift, width

    def bend(self, v: Array, anchor: Array) -> tuple[Array, Array]:
        shift, width = self._shift_and_width(v, anchor)
        return shift + width * v, jnp.sum(jnp.log(width))

    def straighten(self, u: Array, anchor: Array) -> Array:
        shift, width = self._shift_and_width(u, anchor)
        return (u - shift) / width
