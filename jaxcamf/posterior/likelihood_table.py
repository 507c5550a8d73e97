"""Each group's ln L on a grid of the few parameters that it depends on, and the posterior that this table gives.

A fit to many groups has many parameters, but one group sees only its own and the shared ones. So one evaluation
fills a node of every group's table, and a few thousand fill them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.model.special import PRECISION
from jaxcamf.posterior.coordinates.bijector import Bijector
from jaxcamf.posterior.density import LikelihoodTerms, Record, Target
from jaxcamf.posterior.group_prior import Block, GroupPrior

_OWN_NODES = 15
_SHARED_NODES = 7
"""All groups together fix a shared parameter, so each one's ln L is nearly a parabola across its posterior."""
_OWN_CORE = 2.0
_SHARED_CORE = 3.0
"""In posterior deviations. The nodes are even within this distance of the peak, and ever further apart beyond."""
_NARROWEST_CORE = 1e-3
"""Of the parameter's range."""
_STENCIL = 4
_DEEPEST = 1000.0
"""Below a group's best ln L. A cubic through far lower values would overshoot beside them."""


class LikelihoodTable(NamedTuple):
    """`values` are ln L less its greatest, by each shared parameter, each of a group's own, and group."""

    shared_nodes: Float[np.ndarray, "parameters 1 nodes"]
    own_nodes: Float[np.ndarray, "parameters groups nodes"]
    values: Float[np.ndarray, "*nodes groups"]

    def log_likelihood(self, shared: list[Array], own: list[Array]) -> Array:
        """At those values of the shared parameters, and of each group's own."""
        values = jnp.asarray(self.values)
        for nodes, value in zip(self.shared_nodes, shared, strict=True):
            values = jnp.tensordot(_cubic_weights(nodes.T, value)[:, 0], values, 1, precision=PRECISION)
        weights = jnp.ones(values.shape[-1])
        for nodes, value in zip(self.own_nodes, own, strict=True):
            weights = weights[..., None, :] * _cubic_weights(nodes.T, value)
        return jnp.vdot(weights, values, precision=PRECISION)


@jax.jit
def _cubic_weights(nodes: Float[Array, "nodes groups"], value: Array) -> Float[Array, "nodes groups"]:
    """Those of the cubic through the four nearest nodes. They are chosen by masks, which NumPy and a GPU run well."""
    first = jnp.sum(nodes[_STENCIL // 2 : -_STENCIL // 2] < jax.lax.stop_gradient(value), axis=0)
    chosen = np.arange(len(nodes))[:, None] == first + np.arange(_STENCIL)[:, None, None]
    near = jnp.sum(jnp.where(chosen, nodes, 0), axis=1)
    weights = []
    for k in range(_STENCIL):
        others = [j for j in range(_STENCIL) if j != k]
        weights.append(math.prod((value - near[j]) / (near[k] - near[j]) for j in others))
    return jnp.sum(jnp.where(chosen, jnp.stack(weights)[:, None], 0), axis=0)


class TableAxes(NamedTuple):
    """The parameters that ln L depends on."""

    prior: GroupPrior
    shared: tuple[Block, ...]
    own: tuple[Block, ...]

    @classmethod
    def of(cls, prior: GroupPrior) -> "TableAxes":
        # The mean and slope of a pooled parameter act through the prior, and those of an exact trend through ln L.
        pooled = {block.parameter.name for block in prior.blocks if block.pooled}
        felt = [x for x in prior.sampled if x.parameter.hyper is None or x.parameter.hyper.of not in pooled]
        return cls(prior, tuple(x for x in felt if not x.varies), tuple(x for x in felt if x.varies))

    @property
    def shape(self) -> tuple[int, ...]:
        return (_SHARED_NODES,) * len(self.shared) + (_OWN_NODES,) * len(self.own)

    def blank(self) -> LikelihoodTable:
        """Zeros of the shapes that `filled` gives."""
        groups = len(self.prior.groups)
        return LikelihoodTable(
            np.zeros((len(self.shared), 1, _SHARED_NODES)),
            np.zeros((len(self.own), groups, _OWN_NODES)),
            np.zeros((*self.shape, groups)),
        )

    def filled(self, peak: np.ndarray, sd: np.ndarray, by_group: Callable[[np.ndarray], np.ndarray]) -> LikelihoodTable:
        """For a posterior of θ with that `peak` and those deviations. `by_group` gives ln L by row of θ and group."""
        table = self.blank()
        for block, nodes in zip(self.shared, table.shared_nodes, strict=True):
            nodes[:] = self._nodes(block, peak, _SHARED_CORE * sd, _SHARED_NODES)
        for block, nodes in zip(self.own, table.own_nodes, strict=True):
            nodes[:] = self._nodes(block, peak, _OWN_CORE * sd, _OWN_NODES)

        thetas = np.tile(peak, (math.prod(self.shape), 1))
        indices = np.indices(self.shape).reshape(len(self.shape), -1)
        all_nodes = [*table.shared_nodes, *table.own_nodes]
        for block, nodes, index in zip(self.shared + self.own, all_nodes, indices, strict=True):
            thetas[:, block.start : block.start + len(nodes)] = nodes.T[index]
        values = by_group(thetas).astype(float)
        values[~np.isfinite(values)] = -1e30
        values = np.maximum(values - values.max(axis=0), -_DEEPEST)
        return table._replace(values=values.reshape(table.values.shape))

    def _nodes(self, block: Block, peak: np.ndarray, core: np.ndarray, count: int) -> np.ndarray:
        """They span the whole prior, so that the table ends nowhere inside it."""
        low, high = block.parameter.low, block.parameter.high
        middle = self.prior.part(peak, block)
        width = np.maximum(self.prior.part(core, block), _NARROWEST_CORE * (high - low))
        steps = np.linspace(np.arcsinh((low - middle) / width), np.arcsinh((high - middle) / width), count)
        return (middle + width * np.sinh(steps)).T


class Tabulated(Target):
    """The prior of an exact target, times the likelihood in its `table`."""

    table: LikelihoodTable
    unconstrained: Any
    straightening: Bijector
    axes: TableAxes = eqx.field(static=True)

    @classmethod
    def of(cls, exact: Target, table: LikelihoodTable) -> "Tabulated":
        return cls(table, exact.coordinates, exact.bijector(), exact.table_axes)

    @property
    def dim(self) -> int:
        return len(self.axes.prior.names)

    @property
    def coordinates(self) -> Any:
        return self.unconstrained

    def bijector(self) -> Bijector:
        return self.straightening

    def prior_record(self, u: Array) -> Record:
        return self.unconstrained.prior_record(u)

    def likelihood_terms(self, theta: Array) -> LikelihoodTerms:
        prior, shared, own = self.axes
        value = self.table.log_likelihood([prior.part(theta, x) for x in shared], [prior.part(theta, x) for x in own])
        return LikelihoodTerms(value, jnp.zeros(()), jnp.ones(()))

    def log_density(self, u: Array) -> Array:
        return self.record(u).log_density
