"""The curved ridges of the paper's model and of a free history, along which the data's own combinations stay fixed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.parameters import Params
from jaxcamf.posterior.eased_ridges import SOFT, EasedRidges, Move, along_bounds, eased
from jaxcamf.posterior.shear import Shear

_STEP = 0.01
_MOST_FOLLOWED = 1.0
"""In dex."""
_OF_LIFETIME = ("a1", "log_c")
_LOOSE_SLOPES, _LOOSE_LIFETIMES = (1.2, 0.4), (0.3, 0.5)
"""About how far x1 and x2, and the two combinations of the lifetime, stray where the data leave them free."""


def _last_two(precision: Array, pull: Array) -> tuple[Array, Array]:
    """Normal equations with all the other unknowns eliminated."""
    while len(pull) > 2:
        ratios = precision[1:, 0] / precision[0, 0]
        precision, pull = precision[1:, 1:] - ratios[:, None] * precision[0, 1:], pull[1:] - ratios * pull[0]
    return precision, pull


class _Peak(NamedTuple):
    """What the ridges keep as it is at the peak.

    `log_density` is at the typical clusters, and `responses` are its derivatives by the two `lifetimes`: the
    combinations that `a1` and `log_c` are traded for. `slopes` are x1 and x2. `steps` are those of a free history, and
    `age_steps` those that all else makes. `following` is how far the first make up for a change in the second.
    """

    log_density: Array
    responses: Array
    lifetimes: Array
    slopes: Array
    steps: Array
    age_steps: Array
    following: Array

    @classmethod
    def of(cls, anchor: Array, count: int) -> "_Peak":
        fields, pairs, history = jnp.split(anchor, len(anchor) - count * (count + 2) - np.array([4, 0]))
        fields, history = fields.reshape(3, -1), history.reshape(count + 2, count)
        return cls(fields[0], fields[1:], pairs[:2], pairs[2:], history[0], history[1], history[2:])


class ShearedRidges(EasedRidges):
    shear: Shear

    def _log_density_at_typical(self, p: Params) -> Array:
        log_initial, rest = self.shear.at_typical(p)
        return jnp.maximum(self.shear.model.initial_mass.log_shape(p, log_initial) + rest, -60).ravel()

    def _with_lifetimes(self, p: Params, lifetimes: Array) -> dict[str, Array]:
        """With `a1` and `log_c` where those combinations put them, as far as the constraints allow."""
        known = {name: x for name, x in p.items() if name not in _OF_LIFETIME or name not in self.shear.names}
        for combination, offsets in zip(lifetimes, (self.shear.lifetime_slope, self.shear.lifetime), strict=True):
            for name, offset in offsets(known).items():
                low, high = self.prior.interval(self.prior.free[self.prior.names.index(name)], known)
                known[name] = eased(combination - offset, low, jnp.maximum(high, low + SOFT))[0]
        return known

    def anchor(self, u: Array, covariance: Array) -> Array:
        p = self.prior.values(self.prior.constrain(u)[0])
        offsets = self.shear.lifetime_slope(p) | self.shear.lifetime(p)
        lifetimes = jnp.array([p[name] + offsets[name] if name in offsets else 0.0 for name in _OF_LIFETIME])
        trials = lifetimes + _STEP * np.vstack([np.eye(2), -np.eye(2)])
        up, down = jnp.split(jax.vmap(lambda x: self._log_density_at_typical(self._with_lifetimes(p, x)))(trials), 2)
        slopes = [p.get(name, 0.0) for name in ("x1", "x2")]
        fields = [self._log_density_at_typical(p), (up - down).ravel() / (2 * _STEP)]
        return jnp.hstack([*fields, lifetimes, *slopes, *self._history_at_peak(u, covariance)])

    @property
    def _history(self) -> list[str]:
        return [name for name in self.shear.names if name.startswith("cfr_step")]

    def _history_at_peak(self, u: Array, covariance: Array) -> list[Array]:
        """A step follows the rest only as far as the data, and not its prior, hold it."""
        if not self._history:
            return []
        own = np.array([self.prior.names.index(name) for name in self._history])
        theta, slope = jax.jvp(lambda x: self.prior.constrain(x)[0], (u,), (jnp.ones_like(u),))
        given_rest = jnp.linalg.inv(jnp.linalg.inv(covariance)[own][:, own]) * jnp.outer(slope[own], slope[own])
        following = np.eye(len(own)) - given_rest * np.array([self.prior.free[i].sd ** -2 for i in own])
        return [theta[own], self.shear.formation(self.prior.values(theta)), following.ravel()]

    def _least_squares(self, known: Params, peak: _Peak, with_lifetimes: bool) -> tuple[Array, Array]:
        """The normal equations for the changes in x1, x2 and the lifetimes that restore the peak's density."""
        (log_initial, rest), form = self.shear.at_typical(known), self.shear.model.initial_mass
        free_slopes = "x1" in self.shear.names
        trials = [dict(zip(("x1", "x2"), peak.slopes + step, strict=True)) for step in np.eye(3)[:, 1:]]
        level, *stepped = (form.log_shape({**known, **x}, log_initial) for x in (trials if free_slopes else [{}]))
        # The log density is linear in x1 and x2.
        columns = [x - level for x in stepped] + list(peak.responses.reshape(2, *rest.shape)) * with_lifetimes
        terms = jnp.stack([*columns, peak.log_density.reshape(rest.shape) - jnp.maximum(level + rest, -60)])
        # The rate sets the number of clusters, and a free history the number at each age.
        axes, counts = -1 if "cfr_step_1" in self.shear.names else (-2, -1), self.shear.counts
        means = jnp.sum(terms * counts, axis=axes, keepdims=True) / counts.sum(axis=axes, keepdims=True)
        terms = (terms - means).reshape(len(terms), -1)
        sums = jnp.sum(terms[:-1, None] * terms * counts.ravel(), axis=2)
        loose = np.array([*_LOOSE_SLOPES * free_slopes, *_LOOSE_LIFETIMES * with_lifetimes])
        return sums[:, :-1] + np.diag(loose**-2), sums[:, -1]

    def walk(self, anchor: Array, move: Move) -> None:
        prior, shear, peak = self.prior, self.shear, _Peak.of(anchor, len(self._history))
        free, known = {x.name: x for x in prior.free}, {name: jnp.asarray(x) for name, x in prior.fixed}

        def visit(name: str, centre: Any = None, width: Any = 1.0) -> None:
            low, high = prior.interval(free[name], known)
            if centre is not None and width is not SOFT:
                centre = along_bounds(centre, width, low, high)
            known[name] = move(name, low, high, centre, width)

        def visit_pair(names: tuple[str, str], precision: Array, pull: Array, base: Callable[[int], Array]) -> None:
            (first, both), (_, second) = precision
            marginal = first - both**2 / second
            visit(names[0], base(0) + (pull[0] - both * pull[1] / second) / marginal, marginal**-0.5)
            visit(names[1], base(1) + (pull[1] - both * (known[names[0]] - base(0))) / second, second**-0.5)

        for name in (name for name in free if name not in shear.names):
            visit(name)
        if "a1" in shear.names:
            precision, pull = _last_two(*self._least_squares(self._with_lifetimes(known, peak.lifetimes), peak, True))
            offsets = shear.lifetime_slope, shear.lifetime
            # Far from the peak, a whole step along its responses overshoots.
            visit_pair(
                _OF_LIFETIME, precision, pull / 2, lambda i: peak.lifetimes[i] - offsets[i](known)[_OF_LIFETIME[i]]
            )
        if "x1" in shear.names:
            precision, pull = self._least_squares(known, peak, False)
            visit_pair(("x2", "x1"), precision[::-1, ::-1], pull[::-1], lambda i: peak.slopes[1 - i])
        if self._history:
            # Where the model dies out, no step that the prior allows can make up for it.
            change = _MOST_FOLLOWED * jnp.tanh((shear.formation(known) - peak.age_steps) / _MOST_FOLLOWED)
            for name, centre in zip(self._history, peak.steps - peak.following @ change, strict=True):
                visit(name, centre, SOFT)

    def anchor_shape(self, dim: int) -> tuple[int, ...]:
        return (3 * self.shear.typical[1].size + 4 + len(self._history) * (len(self._history) + 2),)
