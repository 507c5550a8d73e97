"""With the ages given, a cluster's density is a ratio of two integrals that may both be tiny.

A model that destroys nearly every cluster falls by decades from one node of the grid to the next. Both integrals
then hold only the interpolant's ringing, and their ratio is noise that can beat the true peak. So wherever V changes
with age, or with the age error, faster than the grid can follow, it is raised: ln L is then too low, as the exact one
would be low, and never too high.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.age_term import AgeTerm
from jaxcamf.survey.circumstances import Arrange, Circumstances, ErrorNodes
from jaxcamf.survey.window import centres

_STEEPEST = 25.0
"""In ln V for each dex of age: a factor of 4 to 10 between nodes, where interpolation is off by some 10%."""
_MARGIN = 3.0
"""V is raised by this many times the excess, since the ringing reaches over three nodes."""
_WIDEST_GAP = 7.0
"""In ln V, between the narrowest and the widest age error. A polynomial through a few nodes follows no more."""
_GAP_MARGIN = 0.25
"""Of the excess: about the most by which a parabola through three nodes falls short of a curve that levels off."""


class GivenAgeTerm(AgeTerm):
    """The arrays by node give ln V at some node in age error, from the table of ln V.

    `extremes` are the narrowest and the widest. `sharpest` is that nearest to the narrowest error in each stratum.
    Where V is small, the clusters that a catalogue does hold are those that wide errors brought there, and to judge
    them by a narrow error would lower ln L at the true peak. `gap_margin` is how far they rest on the narrowest node.
    """

    ages: Float[np.ndarray, " strata"]
    needed: Float[np.ndarray, " strata"]
    extremes: Float[np.ndarray, "2 *nodes"]  # noqa: F821
    sharpest: Float[np.ndarray, "strata *nodes"]  # noqa: F821
    gap_margin: Float[np.ndarray, " strata"]

    @classmethod
    def of(cls, ranges: AgeRanges, circumstances: Circumstances, arranged: Arrange) -> "GivenAgeTerm":
        errors = circumstances.age
        at_nodes = []
        for unit in np.eye(len(errors.nodes)):
            alike = ErrorNodes(errors.nodes, np.broadcast_to(unit, errors.weights.shape))
            at_nodes.append(replace(circumstances, age=alike).weights.mean(axis=0))
        probes = arranged(np.array(at_nodes))

        sharpest = np.zeros(len(ranges.needed), dtype=int)
        gap_margin = np.zeros(len(ranges.needed))
        for stratum in np.flatnonzero(ranges.needed):
            weights = errors.weights[np.any(ranges.lookup.stratum == stratum, axis=0)]
            sharpest[stratum] = weights.argmax(axis=1).min()
            gap_margin[stratum] = np.clip(weights[:, 0].max(), 0, _GAP_MARGIN)
        return cls(centres(ranges.edges), ranges.needed.astype(float), probes[[0, -1]], probes[sharpest], gap_margin)

    def safe_log_volumes(self, log_volumes: Array) -> Array:
        # Row s holds ln V at every age, for the errors of stratum s.
        sharpest = self.sharpest.reshape(len(self.ages), -1)
        by_age = jnp.matmul(sharpest, log_volumes, precision="highest")
        own = jnp.sum(sharpest * log_volumes.T, axis=1)
        slack = _STEEPEST * jnp.abs(self.ages[:, None] - self.ages) + 1e3 * (1 - self.needed)
        too_steep = jnp.maximum(jnp.max(by_age - slack, axis=1) - own, 0)
        narrowest, widest = jnp.matmul(self.extremes.reshape(2, -1), log_volumes, precision="highest")
        too_far = jnp.maximum(jnp.abs(widest - narrowest) - _WIDEST_GAP, 0)
        return log_volumes + _MARGIN * too_steep + self.gap_margin * too_far
