"""Partial non-centring of pooled parameters."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcamf.model.special import barrier
from jaxcamf.parameters.parameter import Hyper
from jaxcamf.posterior.coordinates.bijector import Bijector
from jaxcamf.posterior.coordinates.group_likelihood import NODES, GroupLikelihood, nodes
from jaxcamf.posterior.group_prior import Block, GroupPrior
from jaxcamf.posterior.truncated import Truncated

_MEAN_HYPERBOLA = 1.3545
"""The mean of √(1 + v²) over a standard normal."""
_SKEWNESS_PER_TILT = 1.66
_MOST_TILT = 0.7
_MOST_OUTSIDE = 3.0
"""In its deviations, how far beyond the range the mean of a group's Gaussian may lie."""
_WIDEST_PEAK = 1 / 20
"""Of the parameter's range. A group that says little gets a grid as fine as a peak of this width would."""
_WIDE_SCATTER = 3.0
"""The scatter's unconstrained position at the probes: wide, so that every node is within reach."""
_REACH = 7.0
"""Beyond this u, rounding swamps the likelihood's share of the gradient."""


class _Pooled(NamedTuple):
    """A pooled parameter at one point: its place in the vector, its Gaussian, and that one's centre before any clip."""

    block: Block
    place: slice
    gaussian: Truncated
    line: Array


class _Transport(NamedTuple):
    """From v to u for one pooled parameter, by way of z. Both Gaussians are of z, and `tilt` is γ."""

    prior: Truncated
    posterior: Truncated
    tilt: Array

    def forward_and_log_det(self, v: Array) -> tuple[Array, Array]:
        hyperbola = jnp.sqrt(1 + v**2)
        w = v + self.tilt * (hyperbola - _MEAN_HYPERBOLA)
        z = barrier(self.posterior.value(w))
        u = self.prior.position(z)
        log_slopes = jnp.log1p(self.tilt * v / hyperbola) + self.posterior.log_slope(w, z) - self.prior.log_slope(u, z)
        return u, jnp.sum(log_slopes)

    def inverse(self, u: Array) -> Array:
        y = self.posterior.position(self.prior.value(u)) + self.tilt * _MEAN_HYPERBOLA
        return (y - self.tilt * jnp.sqrt(y**2 + 1 - self.tilt**2)) / (1 - self.tilt**2)


class CentringAnchor(NamedTuple):
    """The groups' `likelihoods`, for each pooled parameter."""

    likelihoods: tuple[GroupLikelihood, ...]

    def map_of(self, index: int, pooled: _Pooled) -> _Transport:
        least, most, centre, scatter = pooled.gaussian
        low = (least - centre) / scatter
        high = (most - centre) / scatter
        mean, sd, skewness = barrier(self.likelihoods[index].moments(centre, scatter))
        # Much further out than this, the share of the Gaussian that lies inside the range would underflow.
        mean = jnp.clip(mean, low - _MOST_OUTSIDE * sd, high + _MOST_OUTSIDE * sd)
        tilt = _MOST_TILT * jnp.tanh(skewness / (_SKEWNESS_PER_TILT * _MOST_TILT))
        return _Transport(Truncated(low, high, 0.0, 1.0), Truncated(low, high, mean, sd), tilt)


class _Affine(NamedTuple):
    shift: Array
    width: Array

    def forward_and_log_det(self, v: Array) -> tuple[Array, Array]:
        return self.shift + self.width * v, jnp.sum(jnp.log(self.width))

    def inverse(self, u: Array) -> Array:
        return (u - self.shift) / self.width


class GaussianAnchor(NamedTuple):
    """What checkpoints of earlier releases hold: each likelihood as exp(`pull` x − `precision` x²/2)."""

    precision: Any
    pull: Any

    def map_of(self, index: int, pooled: _Pooled) -> _Affine:
        scatter = pooled.gaussian.sd
        precision = self.precision[pooled.place]
        curvature = 1 + precision * scatter**2
        shift = scatter * (self.pull[pooled.place] - precision * pooled.line) / curvature
        return _Affine(shift, curvature**-0.5)


class Centring(Bijector):
    """Each pooled value is measured from where its group's own data and the groups' Gaussian together put it.

    A value is x = c + s z. The prior of z is a standard normal cut to the interval that the parameter's range and
    the constraints leave, and u is the normal score of z in that. Given c and s, the group's likelihood gives z a mean
    m, a deviation d and a skewness, which `GroupLikelihood` works out. The map has three steps:

        w = v + γ (√(1 + v²) − 1.35),
        z = the quantile Φ(w) of a Gaussian (m, d) cut to the same interval,
        u = the normal score of z in its prior.

    That makes v nearly a standard normal whatever c and s are. It is the non-centred form, u = v, for a group that
    says nothing, and the centred one for a group of many clusters. A group that gives only a limit passes from one
    to the other as c moves away from the limit, which no single Gaussian in place of its likelihood could follow.

    The tilt γ, with |γ| < 1, gives a skewness of about 1.66 γ. A value's map depends only on the parameters before
    it, so the determinant is the product over the groups of dw/dv = 1 + γ v/√(1 + v²), dz/dw and du/dz. Each of the
    last two is a ratio of densities. With y = w + 1.35 γ, the first step's inverse is
    v = [y − γ √(y² + 1 − γ²)]/(1 − γ²).
    """

    prior: GroupPrior = eqx.field(static=True)

    def _pooled(self, u: Array) -> list[_Pooled]:
        """At an unconstrained position."""
        prior = self.prior
        conditionals, p, _ = prior.walk(u, constrained=False)
        return [
            _Pooled(block, slice(block.start, block.start + len(prior.groups)), gaussian, prior.centre(block, p))
            for block, gaussian in zip(prior.sampled, conditionals, strict=True)
            if block.pooled
        ]

    def forward_and_log_det(self, v: Array, anchor: Any) -> tuple[Array, Array]:
        u = jnp.asarray(v)
        total = jnp.zeros(())
        for index, pooled in enumerate(self._pooled(u)):
            if index and self.prior.single.constraints:
                # Its interval may depend on the pooled values that have just been placed.
                pooled = self._pooled(u)[index]
            part, log_det = anchor.map_of(index, pooled).forward_and_log_det(v[pooled.place])
            u = _replaced(u, pooled.place, part)
            total += log_det
        return u, total

    def inverse(self, u: Array, anchor: Any) -> Array:
        v = jnp.asarray(u)
        for index, pooled in enumerate(self._pooled(u)):
            v = _replaced(v, pooled.place, anchor.map_of(index, pooled).inverse(u[pooled.place]))
        return v

    def blank_anchor(self) -> CentringAnchor:
        blank = GroupLikelihood.blank(len(self.prior.groups))
        return CentringAnchor(tuple(blank for block in self.prior.blocks if block.pooled))

    def unpack(self, packed: Any) -> Any:
        if packed.shape == (2, len(self.prior.names)):
            return GaussianAnchor(packed[0], packed[1])
        return super().unpack(packed)

    @property
    def probe_count(self) -> int:
        return NODES * sum(block.pooled for block in self.prior.blocks)

    def _grids(self, u: Array, curvature: Array) -> list["_Grid"]:
        """Each is centred on the peak, and as fine as the curvature there asks."""
        grids = []
        for index, (block, place, gaussian, _) in enumerate(self._pooled(u)):
            middle, stretch = _value_and_slope(gaussian, u[place])
            # The prior's part of the curvature is 1.
            precision = jnp.maximum(curvature[place] - 1, 0) / jnp.maximum(stretch, 1e-12) ** 2
            widest = _WIDEST_PEAK * (block.parameter.high - block.parameter.low)
            width = (precision + widest**-2) ** -0.5

            base = jnp.asarray(u)
            scatter = Hyper(block.parameter.name, "scatter").name
            if scatter in self.prior.names:
                at = self.prior.names.index(scatter)
                base = _replaced(base, slice(at, at + 1), jnp.maximum(base[at : at + 1], _WIDE_SCATTER))
            wide = self._pooled(base)[index].gaussian
            grids.append(_Grid(place, middle, width, base, wide))
        return grids

    def probes(self, u: Array, curvature: Array) -> Array:
        # Given the shared parameters the groups are independent, so one gradient serves a node of every group.
        points = []
        for grid in self._grids(u, curvature):
            points.append(_replaced(jnp.broadcast_to(grid.base, (NODES, len(u))), grid.place, grid.positions()[0]))
        return jnp.concatenate(points)

    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> CentringAnchor:
        likelihoods = []
        for index, grid in enumerate(self._grids(u, probed.curvature)):
            positions, is_reached = grid.positions()
            stretch = _value_and_slope(grid.gaussian, positions)[1]
            # The prior's part of the gradient is −u.
            by_position = probed.gradients[index * NODES : (index + 1) * NODES, grid.place] + positions
            slopes = jnp.where(is_reached, by_position / stretch, jnp.nan)
            likelihoods.append(GroupLikelihood.from_slopes(grid.middle, grid.width, slopes))
        return CentringAnchor(tuple(likelihoods))


class _Grid(NamedTuple):
    """Where one pooled parameter's likelihoods are probed: at the position `base`, which gives it that `gaussian`."""

    place: slice
    middle: Array
    width: Array
    base: Array
    gaussian: Truncated

    def positions(self) -> tuple[Array, Array]:
        """By node and group: u, and whether the node can be reached. One that cannot is probed at the middle."""
        values = nodes(self.middle, self.width)
        positions = self.gaussian.position(values)
        is_reached = (values > self.gaussian.low) & (values < self.gaussian.high) & (jnp.abs(positions) < _REACH)
        return jnp.where(is_reached, positions, positions[NODES // 2]), is_reached


def _value_and_slope(gaussian: Truncated, u: Array) -> tuple[Array, Array]:
    """x and dx/du."""
    value = gaussian.value(u)
    return value, jnp.exp(gaussian.log_slope(u, value))


def _replaced(vector: Array, place: slice, values: Array) -> Array:
    """Along the last axis, and with no scatter operation, which is slow on a GPU."""
    return jnp.concatenate([vector[..., : place.start], values, vector[..., place.stop :]], axis=-1)
