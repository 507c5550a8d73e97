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
_WIDEST_GAP = 7.0
"""In ln V, between the narrowest and the widest age error. A polynomial through a few nodes follows no more."""
_MARGIN = 3.0
"""V is raised by this many times the excess, since the ringing reaches over three nodes."""


class GivenAgeTerm(AgeTerm):
    """`probes` give ln V at the narrowest and at the widest age error, from the nodes of the circumstances."""

    ages: Float[np.ndarray, " strata"]
    needed: Float[np.ndarray, " strata"]
    probes: Float[np.ndarray, "2 *nodes"]  # noqa: F821

    @classmethod
    def of(cls, ranges: AgeRanges, circumstances: Circumstances, arranged: Arrange) -> "GivenAgeTerm":
        probes = []
        for node in (0, -1):
            weights = np.zeros_like(circumstances.age.weights)
            weights[:, node] = 1
            alike = replace(circumstances, age=ErrorNodes(circumstances.age.nodes, weights))
            probes.append(alike.weights.mean(axis=0))
        return cls(centres(ranges.edges), ranges.needed.astype(float), arranged(np.array(probes)))

    def safe_log_volumes(self, log_volumes: Array) -> Array:
        narrowest, widest = jnp.matmul(self.probes.reshape(2, -1), log_volumes, precision="highest")
        slack = _STEEPEST * jnp.abs(self.ages[:, None] - self.ages) + 1e3 * (1 - self.needed)
        too_steep = jnp.maximum(jnp.max(narrowest - slack, axis=1) - narrowest, 0)
        too_far = jnp.maximum(jnp.abs(widest - narrowest) - _WIDEST_GAP, 0)
        return log_volumes + _MARGIN * (too_steep + too_far)
