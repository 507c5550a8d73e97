"""Curved ridges, from what the components say that a catalogue measures."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.camf import Model
from jaxcamf.model.ridges import HistoryRidge, LifetimeRidge, SlopeRidge
from jaxcamf.model.special import LN10, barrier
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.coordinates.autoregressive import Autoregressive, Conditional, Place
from jaxcamf.posterior.coordinates.soft_clip import SOFTNESS, along_bounds, soft_clip
from jaxcamf.posterior.coordinates.typical import TypicalClusters
from jaxcamf.posterior.prior import Prior
from jaxcamf.survey.sample import Sample

_DIFFERENCE_STEP = 0.01
_LEAST_LOG_DENSITY = -60
_MOST_FOLLOWED = 1.0
"""In dex."""


class ShearAnchor(NamedTuple):
    """What the ridges keep as it is at the peak. The fields of a ridge that is not in use are zero, or empty.

    Attributes:
        log_density: at the typical clusters, without the formation rate.
        responses: its derivatives by the two `lifetimes`.
        lifetimes: the sums that the `LifetimeRidge` names.
        slopes: the parameters that the `SlopeRidge` names.
        steps: those of the `HistoryRidge`.
        age_steps: the steps in log10 of the density, from knot to knot, that all else makes.
        following: how far the `steps` make up for a change in the `age_steps`.
    """

    log_density: Any
    responses: Any
    lifetimes: Any
    slopes: Any
    steps: Any
    age_steps: Any
    following: Any


class _NormalEquations(NamedTuple):
    """`precision` x = `pull`, of a linear least-squares problem."""

    precision: Array
    pull: Array

    def of_last_two(self) -> "_NormalEquations":
        """With the other unknowns marginalised, by Gaussian elimination."""
        precision, pull = self
        while len(pull) > 2:
            ratios = precision[1:, 0] / precision[0, 0]
            precision = precision[1:, 1:] - ratios[:, None] * precision[0, 1:]
            pull = pull[1:] - ratios * pull[0]
        return _NormalEquations(precision, pull)


class Shear(Autoregressive):
    """Parameters are placed so that the model's density at the catalogue's typical clusters stays as at the peak.

    The parameters on no ridge come first, anywhere in their intervals. They change ln density at the typical
    clusters by some residual r, which changes δ in the ridges' parameters can undo: ln density is linear in the
    slopes, and nearly so in the lifetimes, with derivatives A. A Poisson likelihood, with its rate at the best
    value, is to second order

        ln L = −½ Σ counts (r + A δ − its weighted mean)².

    With a wide Gaussian on δ, of the ridges' `spreads`, that is a Gaussian in δ. Its conditional means and
    deviations are the centres and widths: of the lifetimes, with the slopes marginalised, and then of the slopes.
    Last, the steps of a free history undo what all those have done to the number of clusters at each age.

    A ridge is used only if all of its parameters are free.
    """

    typical: TypicalClusters
    model: Model = eqx.field(static=True)
    ages_are_free: bool = eqx.field(static=True)

    @classmethod
    def of(cls, sample: Sample, model: Model, prior: Any, ages_are_free: bool) -> "Shear | None":
        """For the `Prior` of one sample. None if no component has a ridge to use."""
        history = model.formation.ridge
        shear = cls(prior, TypicalClusters.of(sample, history.knots if history else None), model, ages_are_free)
        return shear if shear._slopes or shear._lifetimes or shear._history else None

    @property
    def _slopes(self) -> SlopeRidge | None:
        return if_free(self.model.initial_mass.ridge, self.prior)

    @property
    def _lifetimes(self) -> LifetimeRidge | None:
        ridge = self.model.mass_loss.ridge
        return if_free(ridge, self.prior) if isinstance(ridge, LifetimeRidge) else None

    @property
    def _history(self) -> HistoryRidge | None:
        return if_free(self.model.formation.ridge, self.prior)

    def _interval(self, name: str, known: Params) -> tuple[Array, Array]:
        return self.prior.interval(self.prior.free[self.prior.names.index(name)], known)

    def _evolution(self, p: Params) -> tuple[Array, Array]:
        """At the typical clusters: ln M, and ln of the density but for the mass function and the formation rate."""
        log_initial, slope = barrier(self.model.invert(p, self.typical.log_mass, self.typical.age))
        share = slope * self.model.mass_loss.survival(p, jnp.asarray(self.typical.age))
        return log_initial, log_initial + jnp.log(jnp.maximum(share, 1e-20))

    def _log_density(self, p: Params) -> Array:
        log_initial, log_evolution = self._evolution(p)
        return jnp.maximum(self.model.initial_mass.log_shape(p, log_initial) + log_evolution, _LEAST_LOG_DENSITY)

    def _age_steps(self, p: Params) -> Array:
        counts = self.typical.counts
        by_knot = jnp.sum(self._log_density(p) * counts, axis=1) / counts.sum(axis=1)
        return jnp.diff(by_knot) / LN10

    def _with_lifetimes(self, ridge: LifetimeRidge, p: Params, lifetimes: Array) -> dict[str, Array]:
        """With the ridge's parameters where those sums put them, as far as the constraints allow."""
        known = {name: value for name, value in p.items() if name not in ridge.names}
        for name, offset, total in zip(ridge.names, ridge.offsets, lifetimes, strict=True):
            low, high = self._interval(name, known)
            wanted = total - offset(known, self.typical.median_log_mass)
            known[name] = soft_clip(wanted, low, jnp.maximum(high, low + SOFTNESS))[0]
        return known

    def blank_anchor(self) -> ShearAnchor:
        shape = self.typical.counts.shape
        steps = len(self._history.names) if self._history else 0
        return ShearAnchor(
            log_density=np.zeros(shape),
            responses=np.zeros((2, *shape)),
            lifetimes=np.zeros(2),
            slopes=np.zeros(2),
            steps=np.zeros(steps),
            age_steps=np.zeros(steps),
            following=np.zeros((steps, steps)),
        )

    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> ShearAnchor:
        p = self.prior.values(self.prior.constrain(u)[0])
        anchor = self.blank_anchor()._replace(log_density=self._log_density(p))
        if self._slopes:
            anchor = anchor._replace(slopes=jnp.stack([p[name] for name in self._slopes.names]))
        if self._lifetimes:
            lifetimes, responses = self._lifetimes_at_peak(self._lifetimes, p)
            anchor = anchor._replace(lifetimes=lifetimes, responses=responses)
        if self._history:
            steps = jnp.stack([p[name] for name in self._history.names])
            following = self._following(self._history, u, covariance)
            anchor = anchor._replace(steps=steps, age_steps=self._age_steps(p), following=following)
        return anchor

    def _lifetimes_at_peak(self, ridge: LifetimeRidge, p: Params) -> tuple[Array, Array]:
        """The sums, and the derivatives of ln density by them. Differences compile faster than derivatives do."""
        offsets = [offset(p, self.typical.median_log_mass) for offset in ridge.offsets]
        lifetimes = jnp.stack([p[name] + offset for name, offset in zip(ridge.names, offsets, strict=True)])
        trials = lifetimes + _DIFFERENCE_STEP * np.vstack([np.eye(2), -np.eye(2)])
        log_densities = jax.vmap(lambda trial: self._log_density(self._with_lifetimes(ridge, p, trial)))(trials)
        up, down = jnp.split(log_densities, 2)
        return lifetimes, (up - down) / (2 * _DIFFERENCE_STEP)

    def _following(self, ridge: HistoryRidge, u: Array, covariance: Array) -> Array:
        """A step follows the rest only as far as the data, and not its prior, hold it.

        That is the data's share of its precision: 1 − (its covariance given the rest) × (its prior's precision).
        """
        places = np.array([self.prior.names.index(name) for name in ridge.names])
        _, stretch = jax.jvp(lambda x: self.prior.constrain(x)[0], (u,), (jnp.ones_like(u),))
        precision = jnp.linalg.inv(covariance)[places][:, places]
        given_rest = jnp.linalg.inv(precision) * jnp.outer(stretch[places], stretch[places])
        prior_precision = np.array([self.prior.free[i].sd ** -2 for i in places])
        return np.eye(len(places)) - given_rest * prior_precision

    def _least_squares(self, known: Params, anchor: ShearAnchor, lifetimes: LifetimeRidge | None) -> _NormalEquations:
        """For the changes that restore the peak's density: in the slopes, and then in any `lifetimes`."""
        log_initial, log_evolution = self._evolution(known)

        def log_shape(change: tuple[float, float]) -> Array:
            slopes = zip(self._slopes.names, anchor.slopes + np.array(change), strict=True) if self._slopes else ()
            return self.model.initial_mass.log_shape({**known, **dict(slopes)}, log_initial)

        unchanged = log_shape((0, 0))
        columns: list[Array] = []
        spreads: list[float] = []
        if self._slopes:
            columns += [log_shape((1, 0)) - unchanged, log_shape((0, 1)) - unchanged]
            spreads += self._slopes.spreads
        if lifetimes:
            columns += list(anchor.responses)
            spreads += lifetimes.spreads
        residual = anchor.log_density - jnp.maximum(unchanged + log_evolution, _LEAST_LOG_DENSITY)
        terms = barrier(jnp.stack([*columns, residual]))

        # The rate sets the number of clusters. A free history, bursts or given ages set the number at each age.
        axes = -1 if self._history or self.ages_are_free else (-2, -1)
        counts = self.typical.counts
        means = jnp.sum(terms * counts, axis=axes, keepdims=True) / counts.sum(axis=axes, keepdims=True)
        terms = (terms - means).reshape(len(terms), -1)
        sums = jnp.sum(terms[:-1, None] * terms * counts.ravel(), axis=2)
        return _NormalEquations(sums[:, :-1] + np.diag(np.array(spreads) ** -2), sums[:, -1])

    def walk(self, anchor: ShearAnchor, place: Place) -> None:
        known = {name: jnp.asarray(value) for name, value in self.prior.fixed}

        def place_near(name: str, centre: Array, width: Array) -> None:
            low, high = self._interval(name, known)
            known[name] = place(name, Conditional(low, high, along_bounds(centre, width, low, high), width))

        def place_pair(names: tuple[str, str], equations: _NormalEquations, origin: Callable[[int], Array]) -> None:
            """The first by its marginal, and the second given that. δ is measured from each one's `origin`."""
            (first, cross), (_, second) = equations.precision
            pull = equations.pull
            marginal = first - cross**2 / second
            start = origin(0)
            place_near(names[0], start + (pull[0] - cross * pull[1] / second) / marginal, marginal**-0.5)
            change = known[names[0]] - start
            place_near(names[1], origin(1) + (pull[1] - cross * change) / second, second**-0.5)

        on_ridges = {name for ridge in (self._slopes, self._lifetimes, self._history) if ridge for name in ridge.names}
        for name in self.prior.names:
            if name not in on_ridges:
                known[name] = place(name, Conditional(*self._interval(name, known)))

        if lifetimes := self._lifetimes:
            as_at_peak = self._with_lifetimes(lifetimes, known, anchor.lifetimes)
            precision, pull = self._least_squares(as_at_peak, anchor, lifetimes).of_last_two()
            median = self.typical.median_log_mass
            # Far from the peak, a whole step along its responses overshoots.
            damped = _NormalEquations(precision, pull / 2)
            place_pair(lifetimes.names, damped, lambda i: anchor.lifetimes[i] - lifetimes.offsets[i](known, median))

        if slopes := self._slopes:
            precision, pull = self._least_squares(known, anchor, None)
            # The better measured one goes first.
            swapped = _NormalEquations(precision[::-1, ::-1], pull[::-1])
            place_pair(slopes.names[::-1], swapped, lambda i: anchor.slopes[1 - i])

        if history := self._history:
            # Where the model dies out, no step that the prior allows can make up for it.
            change = _MOST_FOLLOWED * jnp.tanh((self._age_steps(known) - anchor.age_steps) / _MOST_FOLLOWED)
            for name, centre in zip(history.names, anchor.steps - anchor.following @ change, strict=True):
                known[name] = place(name, Conditional(*self._interval(name, known), centre, SOFTNESS))


def if_free(ridge: Any, prior: Prior) -> Any:
    return ridge if ridge and set(ridge.names) <= set(prior.names) else None
