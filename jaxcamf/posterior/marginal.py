"""The posterior of what the groups have in common, with each group's own parameters integrated out of a table.

The range of each own parameter is split into cells, across which a group's likelihood L is taken as level. Given the
common parameters, the group's marginal likelihood is then

    Z = Σ L(cell) × P(cell),

where P is the prior's exact probability. A group's values are drawn by choosing a cell by its term, and then a point
from the prior inside that cell. So a scatter far below the width of a cell needs no finer cells.
"""

import math
from itertools import takewhile

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.model.special import PRECISION, barrier
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.density import Target
from jaxcamf.posterior.group_prior import Block
from jaxcamf.posterior.likelihood_table import LikelihoodTable, TableAxes, interpolated
from jaxcamf.posterior.record import finite
from jaxcamf.posterior.truncated import Tails, Truncated

_DEEPEST = 60.0
"""Below a group's best ln L. No cell counts as less, so that any can be drawn, in float32 too."""


class Marginal(Target):
    """Its coordinates are the unconstrained ones of the shared parameters and the hyperparameters.

    `log_likelihoods` are by node of each shared parameter, by group, and by cell of each own parameter. They lack each
    group's greatest, whose sum is `log_unit`.
    """

    shared_nodes: tuple[Float[np.ndarray, " nodes"], ...]
    edges: tuple[Float[np.ndarray, "edges groups"], ...]
    log_likelihoods: np.ndarray
    log_unit: np.ndarray
    axes: TableAxes = eqx.field(static=True)

    @classmethod
    def of(cls, axes: TableAxes, table: LikelihoodTable, cells: int) -> "Marginal":
        """With so many `cells` along each own parameter."""
        groups, *shape = table.values.shape
        shared = len(axes.shared)
        nodes = [axes.nodes(x, table.focus, count) for x, count in zip(axes.shared + axes.own, shape, strict=True)]
        edges = tuple(axes.cell_edges(block, table.focus, cells) for block in axes.own)
        greatest = table.values.reshape(groups, -1).max(axis=1).astype(float)
        by_cell = np.empty((*shape[:shared], groups, *[cells] * len(edges)), np.float32)
        for group in range(groups):
            values = table.values[group] - greatest[group]
            for axis, own in enumerate(edges, shared):
                at_cells = interpolated(nodes[axis][:, group], np.moveaxis(values, axis, 0), _middles(own[:, group]))
                values = np.moveaxis(at_cells, 0, axis)
            np.moveaxis(by_cell, shared, 0)[group] = values
        return cls(tuple(nodes[:shared]), edges, by_cell, np.array(greatest.sum()), axes)

    @property
    def common(self) -> tuple[Block, ...]:
        return tuple(block for block in self.axes.prior.sampled if not block.varies)

    @property
    def dim(self) -> int:
        # Where the groups have nothing in common, the sampler is given a coordinate that nothing depends on.
        return max(len(self.common), 1)

    @property
    def near_prior(self) -> bool:
        """Its values are so cheap that rounds of draws from the prior serve as the search for modes."""
        return True

    def _position(self, v: Array, own: dict[Block, Array]) -> Array:
        """The whole unconstrained vector. A parameter that is not among the `own` is at its prior's median."""
        prior = self.axes.prior
        parts = own | {block: v[index] for index, block in enumerate(self.common)}
        return jnp.hstack([parts.get(block, jnp.zeros(len(prior.groups))) for block in prior.sampled])

    def _at_medians(self, v: Array) -> dict[str, Array]:
        """Every value by name, in the prior's order."""
        return self.axes.prior.walk(self._position(v, {}), constrained=False)[1]

    def _prior_of(self, block: Block, known: Params) -> Truncated:
        earlier = dict(takewhile(lambda item: item[0] != block.parameter.name, known.items()))
        return self.axes.prior.conditional(block, earlier)[0]

    def _likelihoods(self, known: Params) -> tuple[Array, Array]:
        """L by group and cell, over each group's greatest; and ln of the product of those greatest."""
        values = jnp.asarray(self.log_likelihoods)
        log_unit = jnp.asarray(self.log_unit)
        for block, nodes in zip(self.axes.shared, self.shared_nodes, strict=True):
            value = known[block.parameter.name]
            held = jnp.clip(value, nodes[0], nodes[-1])
            values = barrier(interpolated(jnp.asarray(nodes), values, held, jnp))
            # Beyond the nodes L falls gently, so that draws can show a peak that lies there.
            log_unit -= 0.5 * ((value - held) / jnp.diff(nodes).min()) ** 2
        greatest = values.max(axis=range(1, values.ndim), keepdims=True)
        return jnp.exp(jnp.maximum(values - greatest, -_DEEPEST)), log_unit + greatest.sum()

    def _partial_sums(self, likelihoods: Array, known: Params) -> list[Array]:
        """Z by group; then with the first own parameter not yet summed over, and so on."""
        sums = [likelihoods]
        for index, block in reversed(list(enumerate(self.axes.own))):
            # A constraint may tie this parameter's interval to the earlier ones, which then give it axes of cells.
            at_cells = {
                earlier.parameter.name: jnp.expand_dims(_middles(self.edges[axis]), range(1, 1 + index - axis))
                for axis, earlier in enumerate(self.axes.own[:index])
            }
            prior = self._prior_of(block, {**known, **at_cells})
            weights = _tails(prior, self.edges[index]).between() * jnp.exp(block.power * prior.log_mass())
            weights = jnp.moveaxis(jnp.expand_dims(weights, range(index + 2 - weights.ndim)), -1, 0)
            sums.insert(0, jnp.einsum("...c,...c->...", sums[0], weights, precision=PRECISION))
        return sums

    def log_density(self, u: Array) -> Array:
        known = self._at_medians(u)
        log_prior = _log_normal(u) + sum(x.power * self._prior_of(x, known).log_mass() for x in self.common)
        likelihoods, log_unit = self._likelihoods(known)
        log_likelihood = log_unit + jnp.log(self._partial_sums(likelihoods, known)[0]).sum()
        return finite(log_prior + log_likelihood)

    def completed(self, v: Array, quantiles: Float[Array, "own groups"]) -> tuple[Array, Array]:
        """A point of the whole posterior, with the groups' own values at those `quantiles` given `v`.

        Returns:
            Its unconstrained position; and ln of the density of those own coordinates, if the quantiles are random.
        """
        known = self._at_medians(v)
        likelihoods = self._likelihoods(known)[0]
        groups = np.arange(len(likelihoods))
        cells: list[Array] = []
        own = {}
        log_density = jnp.zeros(())
        sums = self._partial_sums(likelihoods, known)[1:]
        for block, edges, summed, quantile in zip(self.axes.own, self.edges, sums, quantiles, strict=True):
            prior = self._prior_of(block, known)
            tails = _tails(prior, edges)
            likelihood = summed[groups, *cells].T
            terms = tails.between() * likelihood
            cumulative = jnp.cumsum(terms, axis=0)
            level = quantile * cumulative[-1]
            cell = jnp.sum(cumulative[:-1] < level, axis=0)
            excess = (cumulative[cell, groups] - level) / likelihood[cell, groups]
            own[block] = Tails(tails.less[cell + 1, groups] - excess, tails.more[cell + 1, groups] + excess).position()
            known[block.parameter.name] = prior.value(own[block])
            log_density += jnp.sum(jnp.log(likelihood[cell, groups] / cumulative[-1]))
            cells.append(cell)
        position = self._position(v, own)
        return position, log_density + _log_normal(position) - _log_normal(v)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _tails(prior: Truncated, edges: np.ndarray) -> Tails:
    """Constraints may leave the outer cells empty."""
    return prior.tails(jnp.clip(edges, prior.low, prior.high))


def _log_normal(u: Array) -> Array:
    return -0.5 * jnp.sum(u**2 + math.log(2 * math.pi))
