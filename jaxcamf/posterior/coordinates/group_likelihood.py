"""Each group's likelihood of one pooled value, in a form that a Gaussian prior can be integrated against.

The likelihood may have any shape: a peak, a lower limit, or a peak with a plateau beside it. Its logarithm is found by
integrating its slope over a grid of nodes aₖ, and it is then written as a sum of Gaussian kernels,

    L(x) ≈ Σ wₖ N(x; aₖ, bₖ²),   wₖ = L(aₖ) × the spacing at aₖ.

Under the prior x = c + s z, with z a standard normal, each kernel gives a Gaussian in z:

    share ∝ wₖ N(aₖ; c, bₖ² + s²),   mean = s (aₖ − c)/(bₖ² + s²),   variance = bₖ²/(bₖ² + s²).

So the moments of z have a closed form, which is smooth in c and s and holds as s goes to 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.special import barrier

_NODES_A_SIDE = 20
NODES = 2 * _NODES_A_SIDE + 1
_STEP = 0.2
_KERNEL_WIDTH = 0.65
"""In spacings. A narrower kernel leaves ripples on a plateau, and a wider one blurs a peak."""
_LEAST_LOG_LIKELIHOOD = -200.0


class Moments(NamedTuple):
    """Of z, by group."""

    mean: Array
    sd: Array
    skewness: Array


# These are made afresh, since JAX remembers the precision in which it first met an array.
def _steps() -> np.ndarray:
    return _STEP * np.arange(-_NODES_A_SIDE, _NODES_A_SIDE + 1)[:, None]


def _offsets() -> np.ndarray:
    """In widths of the peak: 0.4 apart there, and ever further apart out to 54, where a plateau may still matter."""
    return 2 * np.sinh(_steps())


def _spacings() -> np.ndarray:
    return 2 * _STEP * np.cosh(_steps())


def nodes(middle: Array, width: Array) -> Array:
    """By node and group, from the `middle` of each group's grid and the `width` of its peak."""
    return middle + width * _offsets()


class GroupLikelihood(NamedTuple):
    """`middle` and `width` are by group, and `log_weights`, ln wₖ, by node and group."""

    middle: Any
    width: Any
    log_weights: Any

    @classmethod
    def blank(cls, groups: int) -> "GroupLikelihood":
        return cls(np.zeros(groups), np.zeros(groups), np.zeros((NODES, groups)))

    @classmethod
    def from_slopes(cls, middle: Array, width: Array, slopes: Array) -> "GroupLikelihood":
        """From d ln L/dx at the `nodes`, which is NaN where it is not known."""
        by_width = slopes * width
        upward = _integrated_outward(by_width[_NODES_A_SIDE:])
        downward = _integrated_outward(-by_width[_NODES_A_SIDE::-1])
        log_likelihood = jnp.concatenate([downward[::-1], jnp.zeros_like(upward[:1]), upward])
        log_likelihood = jnp.maximum(log_likelihood - jnp.max(log_likelihood, axis=0), _LEAST_LOG_LIKELIHOOD)
        return cls(middle, width, log_likelihood + np.log(_spacings()))

    def moments(self, centre: Array, scatter: Array) -> Moments:
        """Under a Gaussian prior with that `centre`, by group, and that `scatter`."""
        kernel_variance = (_KERNEL_WIDTH * _spacings() * self.width) ** 2
        precision = 1 / (kernel_variance + scatter**2)
        distance = nodes(self.middle, self.width) - centre
        exponent = self.log_weights - 0.5 * distance**2 * precision
        shares = barrier(jnp.exp(exponent - jnp.max(exponent, axis=0)) * jnp.sqrt(precision))
        shares = shares / jnp.sum(shares, axis=0)

        means = scatter * distance * precision
        variances = kernel_variance * precision
        mean = jnp.sum(shares * means, axis=0)
        deviations = means - mean
        sd = jnp.sqrt(jnp.sum(shares * (deviations**2 + variances), axis=0))
        third_moment = jnp.sum(shares * deviations * (deviations**2 + 3 * variances), axis=0)
        return Moments(mean, sd, third_moment / sd**3)


def _integrated_outward(slopes: Array) -> Array:
    """ln L at the nodes of one side less that at the middle, from its outward slopes, the middle's first."""
    is_known = jnp.isfinite(slopes)
    slopes = jnp.where(is_known, slopes, 0)
    # Past the last slope that is known, a likelihood that was falling goes on falling, and any other stays level.
    order = np.arange(1, len(slopes) + 1)[:, None]
    is_last = order == jnp.max(jnp.where(is_known, order, 0), axis=0)
    last = jnp.sum(jnp.where(is_last, slopes, 0), axis=0)
    slopes = jnp.where(is_known, slopes, jnp.minimum(last, 0))
    rises = (slopes[1:] + slopes[:-1]) / 2 * np.diff(_offsets()[_NODES_A_SIDE:], axis=0)
    return jnp.matmul(np.tri(_NODES_A_SIDE), rises)
