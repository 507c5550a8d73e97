"""What is kept of a point of a density."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


def finite(value: Array, xp: Any = jnp) -> Array:
    return xp.where(xp.isfinite(value), value, -np.inf)


class LikelihoodTerms(NamedTuple):
    """What the likelihood says of a point. A fit to groups gives ln L `by_group` too."""

    log_likelihood: Any
    log_scale: Any
    count_share: Any
    by_group: Any = None


class Record(NamedTuple):
    """All that is kept of a point. Arrays of records have further axes in front.

    `log_density` is in the coordinates that were sampled, and `log_prob` is that of the physical parameters
    `theta`. `position` is unconstrained. `log_scale` and `count_share` are the likelihood's, and give the rate.
    """

    log_density: Any
    position: Any
    theta: Any
    log_prob: Any
    log_scale: Any
    count_share: Any

    def at(self, index: Any) -> "Record":
        return Record(*(field[index] for field in self))

    def with_likelihood(self, terms: LikelihoodTerms, xp: Any = jnp) -> "Record":
        """From a record of the prior alone."""
        return self._replace(
            log_density=finite(self.log_density + terms.log_likelihood, xp),
            log_prob=self.log_prob + terms.log_likelihood,
            log_scale=terms.log_scale,
            count_share=terms.count_share,
        )
