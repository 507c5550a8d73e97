"""Each group's ln L on a grid of the few parameters that it depends on.

A fit to many groups has many parameters, but one group sees only its own and the shared ones. So one evaluation
fills a node of every group's table, and a few thousand fill them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcamf.posterior.group_prior import Block, GroupPrior

_MOST_NODES = 12_000
"""Each costs an evaluation. Plain NUTS takes some 25,000 gradients, at three times the cost."""
_SHARED_NODES = 7
"""All groups together fix a shared parameter, so each one's ln L is nearly a parabola across its posterior."""
_REACH = 4.5
"""In posterior deviations, how far a shared parameter's nodes reach at the least."""
_CORE = 2.0
"""In posterior deviations. The nodes are even so far from their middle, and ever further apart beyond."""
_NARROWEST = 2e-4
"""Of the parameter's range."""
_INSET = 0.02
_MOST_CURVATURE = 3.0
_DEEPEST = 1e6
"""Below a group's best ln L. It stands for any that cannot be computed."""


def interpolated(nodes: Any, values: Any, x: Any, xp: Any = np) -> Any:
    """The cubic through the four nodes nearest to `x`, along the first axis of `values`, which takes the shape of `x`.

    It is written as the chord plus (x − left) (x − right) × a curvature. That is held near the lesser curvature of the
    two parabolas through those nodes, or the steep wall below a cutoff mass would raise a false peak beside it.
    """
    left = xp.clip(xp.sum(nodes < x[..., None], axis=-1) - 1, 0, len(nodes) - 2)
    first = xp.clip(left - 1, 0, len(nodes) - 4)
    others = (..., *[None] * (values.ndim - 1))
    x = x[others]

    def node(index: Any) -> Any:
        return nodes[index][others]

    def slope(index: Any) -> Any:
        return (values[index + 1] - values[index]) * (1 / (node(index + 1) - node(index)))

    def curvature(index: Any) -> Any:
        return (slope(index + 1) - slope(index)) * (1 / (node(index + 2) - node(index)))

    lower = curvature(first)
    upper = curvature(first + 1)
    beyond = x + node(left) + node(left + 1) - node(first) - node(first + 1) - node(first + 2)
    blended = lower + (upper - lower) * xp.clip(beyond / (node(first + 3) - node(first)), 0, 1)
    most = _MOST_CURVATURE * xp.minimum(abs(lower), abs(upper))
    return values[left] + (x - node(left)) * (slope(left) + (x - node(left + 1)) * xp.clip(blended, -most, most))


class Focus(NamedTuple):
    """Vectors like θ. A table's nodes run from `low` to `high`, and crowd within a few `sd` of the `middle`."""

    middle: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def holds(self, thetas: np.ndarray) -> np.ndarray:
        """By row and parameter, whether θ lies among the nodes, to rounding."""
        margin = 1e-3 * self.sd
        return (thetas > self.low - margin) & (thetas < self.high + margin)


class LikelihoodTable(NamedTuple):
    """`values` are ln L by group, by each shared parameter, and by each of the group's own."""

    focus: Focus
    values: np.ndarray


class TableAxes(NamedTuple):
    """The parameters that ln L depends on."""

    prior: GroupPrior
    shared: tuple[Block, ...]
    own: tuple[Block, ...]

    @classmethod
    def of(cls, prior: GroupPrior) -> "TableAxes":
        # The mean and slope of a pooled parameter act through the prior, and those of an exact trend through ln L.
        felt = [x for x in prior.sampled if x.parameter.hyper is None or x.parameter.hyper.of not in prior.pooled]
        return cls(prior, tuple(x for x in felt if not x.varies), tuple(x for x in felt if x.varies))

    def shape(self, own_nodes: int = 15) -> tuple[int, ...]:
        # A small table can afford half the spacing.
        axes = len(self.shared) + len(self.own)
        shared = 2 * _SHARED_NODES - 1 if axes <= 3 and len(self.own) <= 1 else _SHARED_NODES
        own = 2 * own_nodes - 1 if axes <= 2 else own_nodes
        return (shared,) * len(self.shared) + (own,) * len(self.own)

    @property
    def is_affordable(self) -> bool:
        return math.prod(self.shape()) <= _MOST_NODES

    @property
    def whole_prior(self) -> Focus:
        """It spaces the nodes evenly."""
        low, high = np.array([(x.low, x.high) for x in self.prior.free], float).T
        return Focus((low + high) / 2, high - low, low, high)

    def refocused(self, focus: Focus, drawn: np.ndarray, error: float, plausible: np.ndarray) -> Focus:
        """On rows of θ `drawn` from a table with that `focus`, whose ln L was wrong there by some such `error`.

        The nodes of a shared parameter are too few to span more than those draws and the `plausible` rows.
        """
        _, whole, low, high = self.whole_prior
        middle = drawn.mean(axis=0)
        sd = np.maximum(drawn.std(axis=0), _NARROWEST * whole)
        # An error of ε may have moved the peak by √(2ε) deviations, but hardly by a quarter of the table.
        doubt = np.minimum((_REACH + math.sqrt(2 * error)) * sd, (focus.high - focus.low) / 4)
        # Draws that press on an end say only that the peak lies beyond it.
        doubt = np.where(focus.holds(drawn).mean(axis=0) < 0.95, focus.high - focus.low, doubt)
        reach = np.maximum(doubt, _REACH * sd)
        # A tail that passes an end may go on much further.
        beyond = middle + (plausible - middle) * np.where(focus.holds(plausible), 1.2, 3)
        ends = np.vstack([middle - reach, middle + reach, beyond]).clip(low, high)
        shared = [block.start for block in self.shared]
        low[shared] = ends.min(axis=0)[shared]
        high[shared] = ends.max(axis=0)[shared]
        sd[shared] = reach[shared] / _REACH
        return Focus(middle, sd, low, high)

    def nodes(self, block: Block, focus: Focus, count: int) -> np.ndarray:
        """By node, and by group for a parameter that varies."""
        nodes = self._spaced(block, focus, count, np.sinh, np.arcsinh)
        # A formula may fail at the very end of a range, as at a width of 0, which would spoil a whole interval.
        nodes[0] += _INSET * (nodes[1] - nodes[0])
        nodes[-1] -= _INSET * (nodes[-1] - nodes[-2])
        return nodes

    def cell_edges(self, block: Block, focus: Focus, cells: int) -> np.ndarray:
        """By edge and group. They crowd more than the nodes, since ln L is taken as level across a cell."""
        return self._spaced(block, focus, cells + 1, np.tan, np.arctan)

    def _spaced(self, block: Block, focus: Focus, count: int, stretch: np.ufunc, inverse: np.ufunc) -> np.ndarray:
        middle, sd, low, high = (self.prior.part(x, block) for x in focus)
        core = _CORE * sd
        steps = np.linspace(inverse((low - middle) / core), inverse((high - middle) / core), count)
        return middle + core * stretch(steps)

    def filled(self, focus: Focus, own_nodes: int, by_group: Callable[[np.ndarray], np.ndarray]) -> LikelihoodTable:
        """`by_group` gives ln L by row of θ and group."""
        shape = self.shape(own_nodes)
        thetas = np.tile(focus.middle, (math.prod(shape), 1))
        for block, count, index in zip(self.shared + self.own, shape, np.indices(shape), strict=True):
            self.prior.part(thetas, block)[:] = self.nodes(block, focus, count)[index.ravel()]
        values = np.nan_to_num(by_group(thetas), nan=-1e30, posinf=-1e30, neginf=-1e30)
        values = np.maximum(values, values.max(axis=0) - _DEEPEST)
        return LikelihoodTable(focus, values.T.reshape(-1, *shape))
