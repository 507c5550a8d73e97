"""How a survey turns true ages and masses into measured ones, for any error model.

Given a cluster's true position, its two errors are independent but for a common factor. Summing over a few
values of that factor makes any correlation a sum of terms, each a weight in age times a weight in mass.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jaxcamf.forward.grid import Grid
from jaxcamf.survey.axis import Axis
from jaxcamf.survey.circumstances import ErrorSpread, Mixture
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.light import MassToLight
from jaxcamf.survey.window import centres, even_edges

_FINE = 0.01
"""In dex: the spacing of the true values on which widths that vary, and limits, are resolved."""
_NARROWEST = 0.7
"""In fine steps. A narrower Gaussian would fall between them."""
_REACH = 11.0
"""In deviations. A Gaussian has fallen by e⁶⁰ there."""
_FACTOR_POINTS = 5
FEWEST_ANCHORS = 5
MOST_ANCHORS = 9
_ALIKE = 0.3
"""Correlations this close act as their mean does."""

TrueShare = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""Takes log ages, log masses and the width of a cell in log mass."""


class Term(NamedTuple):
    """Measured = true + error × (shift + `independent` × a standard normal)."""

    weight: float
    age_shift: float
    mass_shift: float
    independent: float


def terms_of(correlations: Mixture) -> list[Term]:
    if not correlations.values.any():
        return [Term(1.0, 0.0, 0.0, 1.0)]
    if np.ptp(correlations.values) <= _ALIKE:
        correlations = Mixture.even((float(correlations.shares @ correlations.values),))
    factors, weights = np.polynomial.hermite_e.hermegauss(_FACTOR_POINTS)
    terms = []
    for rho, share in zip(*correlations, strict=True):
        common = math.sqrt(abs(rho))
        for factor, weight in zip(factors, weights / weights.sum(), strict=True):
            terms.append(
                Term(share * weight, common * factor, math.copysign(common, rho) * factor, math.sqrt(1 - abs(rho)))
            )
    return terms


class _FineAxis:
    def __init__(self, axis: Axis) -> None:
        edges = even_edges((axis.nodes[0], axis.nodes[-1]), _FINE)
        self.points = centres(edges)
        self.step = float(edges[1] - edges[0])
        self.to_nodes = self.step * axis.basis(self.points)

    def densities(
        self, measured: np.ndarray, widths: np.ndarray, shares: np.ndarray, shift: float, independent: float
    ) -> np.ndarray:
        """By measured and true value. `widths` are by kind of cluster, in those `shares`, and by true value."""
        total = np.zeros((len(self.points), len(measured)), np.float32)
        for width, share in zip(np.broadcast_to(widths, (len(widths), len(self.points))), shares, strict=True):
            centre = self.points + shift * width
            spread = np.maximum(independent * width, _NARROWEST * self.step)
            reach = _REACH * spread
            near = np.flatnonzero((centre + reach > measured.min()) & (centre - reach < measured.max()))
            rows = slice(near[0], near[-1] + 1) if len(near) else slice(0)
            # In place, since this loop is most of the time that the weights of many groups take.
            term = measured.astype(np.float32) - centre[rows, None].astype(np.float32)
            term *= term
            term *= (-0.5 / spread[rows, None] ** 2).astype(np.float32)
            np.exp(np.maximum(term, -60, out=term), out=term)
            term *= (share / (math.sqrt(2 * math.pi) * spread[rows, None])).astype(np.float32)
            total[rows] += term
        return total.T


def _across(at_factor: Callable[[float], np.ndarray], factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`at_factor` is smooth, so a few anchors give it at all `factors`: their shares by factor, and its values."""
    logs = np.log(factors)
    if np.ptp(logs) == 0:
        return np.ones((1, 1)), at_factor(float(factors[0]))[None]
    # Errors that reach their cap put a kink in it: with 4 anchors for each e-fold, α of M31 is off by 0.1σ.
    count = int(np.clip(2 + 7 * np.ptp(logs), FEWEST_ANCHORS, MOST_ANCHORS))
    anchors = (1 - np.cos(np.linspace(0, math.pi, count))) / 2
    scaled = (logs - logs.min()) / np.ptp(logs)
    shares = np.vander(scaled, count) @ np.linalg.inv(np.vander(anchors))
    return shares, np.array([at_factor(math.exp(logs.min() + np.ptp(logs) * anchor)) for anchor in anchors])


def _summed(sums: np.ndarray | None, by_measured: np.ndarray) -> np.ndarray:
    return by_measured if sums is None else sums @ by_measured


def _covering(values: np.ndarray, step: float) -> np.ndarray:
    """Even points from below the least of `values` to above the greatest."""
    return np.arange(values.min() - step, values.max() + 2 * step, step)


def _moved(values: np.ndarray, points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values` are by #age, even `points` and a last axis. They are interpolated at the points `wanted` at each age."""
    place = (wanted - points[0]) / (points[1] - points[0])
    below = place.astype(int)
    share = (place - below)[..., None]
    age = np.arange(len(values))[:, None]
    return (1 - share) * values[age, below] + share * values[age, below + 1]


@dataclass(frozen=True, eq=False)
class Scatterer:
    """Makes the weights from a grid's nodes to the measured `ages` and `masses`.

    An axis marked # has length 1 where the errors do not depend on it, which is much the faster. If the errors have a
    `mass_to_light`, the `masses` stand for μ − Q(τ), whose error does not depend on that of the age.
    """

    grid: Grid
    errors: ErrorModel
    ages: np.ndarray
    masses: np.ndarray

    @cached_property
    def _fine_ages(self) -> _FineAxis:
        return _FineAxis(self.grid.age)

    @cached_property
    def _fine_masses(self) -> _FineAxis:
        return _FineAxis(self.grid.mass)

    def in_age(self, ratios: Mixture, term: Term, sums: np.ndarray | None = None) -> np.ndarray:
        """By measured age, true age, and #true mass. It holds the term's weight.

        The rows of `sums` are weights on the measured ages. Given those, the first axis is by row, at far less cost.
        """
        trend = self.errors.age_trend
        if trend is None:
            shifted = self.ages - term.age_shift * ratios.values[:, None]
            rows = self.grid.age.gaussian(shifted, term.independent * ratios.values[:, None])
            return term.weight * _summed(sums, np.tensordot(ratios.shares, rows, 1))[:, :, None]
        fine = self._fine_ages

        def at_factor(factor: float) -> np.ndarray:
            widths = np.minimum(np.outer(ratios.values, factor * trend.by_age(fine.points)), trend.widest)
            densities = fine.densities(self.ages, widths, ratios.shares, term.age_shift, term.independent)
            return _summed(sums, densities) @ fine.to_nodes

        shares, anchors = _across(at_factor, trend.by_mass(self.grid.mass.nodes))
        return np.tensordot(term.weight * anchors, shares, (0, 1))

    def true_weights(self, share: TrueShare) -> np.ndarray:
        """A selection on true values, by #true age and fine true mass."""
        fine = self._fine_masses
        found = np.atleast_2d(share(self.grid.age.nodes[:, None], fine.points, fine.step))
        found = np.broadcast_to(found, (len(found), len(fine.points)))
        return found[:1] if np.all(found == found[0]) else found

    def in_mass(
        self, ratios: Mixture, term: Term, found: Sequence[np.ndarray] = (), sums: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """By #true age, true mass and measured mass. One for each of `found`, from `true_weights`, or just one.

        The rows of `sums` are weights on the measured masses. Given those, the last axis is by row, at far less cost.
        """
        summed = partial(_summed, sums)
        if (curve := self.errors.mass_to_light) is not None:
            return [summed(x.mT).mT for x in self._along(curve, ratios, term, found)]
        if self.errors.mass_trend is None and not found:
            return [summed(self._at_nodes(ratios, term)).mT]
        fine = self._fine_masses
        shares, anchors = self._at_fine_masses(ratios, term, summed)
        if not found:
            return [np.tensordot(shares, anchors @ fine.to_nodes, 1).mT]
        each = []
        for share in found:
            to_nodes = fine.to_nodes.T * share[:, None]
            at_anchors = to_nodes.reshape(-1, len(fine.points)) @ anchors.mT
            at_anchors = at_anchors.reshape(len(anchors), *to_nodes.shape[:2], -1)
            each.append(np.sum(shares.T[:, :, None, None] * at_anchors, axis=0))
        return each

    def _along(self, curve: MassToLight, ratios: Mixture, term: Term, found: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The weights are those without the curve, moved at each true age by Q there."""
        wanted = self.masses + curve(self.grid.age.nodes)[:, None]
        masses = _covering(wanted, _FINE)
        plain = replace(self, errors=replace(self.errors, mass_to_light=None), masses=masses)
        return [_moved(x.mT, masses, wanted).mT for x in plain.in_mass(ratios, term, found)]

    def _at_nodes(self, ratios: Mixture, term: Term) -> np.ndarray:
        """By #true age, measured mass and true mass, for errors with no trend."""
        true_age = self.grid.age.nodes[:, None] if self.errors.mass_slope else np.array([[8.0]])
        total = np.zeros(())
        for ratio, share in zip(*ratios, strict=True):
            width = self.errors.mass_width(ratio, true_age)
            total = total + share * self.grid.mass.gaussian(
                self.masses - term.mass_shift * width, term.independent * width
            )
        return total

    def _at_fine_masses(
        self, ratios: Mixture, term: Term, summed: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shares of some anchors by #true age; and by anchor, measured mass and fine true mass, the densities."""
        fine = self._fine_masses
        trend = self.errors.mass_trend

        def densities(widths: np.ndarray) -> np.ndarray:
            return summed(fine.densities(self.masses, widths, ratios.shares, term.mass_shift, term.independent))

        if trend is not None:
            by_age = trend.by_age(self.grid.age.nodes)
            scales = ratios.values[:, None]
            return _across(lambda factor: densities(trend.width_by_mass(factor * scales, fine.points)), by_age)
        true_ages = self.grid.age.nodes if self.errors.mass_slope else np.array([8.0])
        widths = [self.errors.mass_width(ratios.values[:, None], age) for age in true_ages]
        return np.eye(len(true_ages)), np.array([densities(x) for x in widths])


class Response(NamedTuple):
    """Of all clusters together, whatever their errors. `age` and `mass` have a first axis of terms.

    For photometric masses, `mass` leads to even `points` in μ − Q(τ), and `wanted` holds by measured age those values
    of it that the measured masses have.
    """

    age: np.ndarray
    mass: np.ndarray
    points: np.ndarray | None = None
    wanted: np.ndarray | None = None

    @classmethod
    def at(
        cls,
        grid: Grid,
        errors: ErrorModel,
        ages: np.ndarray,
        masses: np.ndarray,
        shares: list[TrueShare],
        spread: ErrorSpread | None = None,
    ) -> list["Response"]:
        """To those measured values. There is one for each of `shares`, a selection on true values, or else just one.

        By default the `spread` of the errors is that of the error model.
        """
        spread = spread or ErrorSpread(*map(Mixture.even, (errors.correlation, errors.age, errors.mass)))
        wanted = None
        if errors.mass_to_light is not None:
            wanted = masses - errors.mass_to_light(ages)[:, None]
            masses = _covering(wanted, 2 * _FINE)
        scatterer = Scatterer(grid, errors, ages, masses)
        terms = terms_of(spread.correlation)
        found = [scatterer.true_weights(share) for share in shares]
        in_age = np.array([scatterer.in_age(spread.age, term) for term in terms])
        in_mass = [scatterer.in_mass(spread.mass, term, found) for term in terms]
        return [cls(in_age, np.array(by_term), masses, wanted) for by_term in zip(*in_mass, strict=True)]

    def summed_in_age(self, sums: np.ndarray) -> "Response":
        """With the rows of `sums`, which are weights on the measured ages, in place of those."""
        return self._replace(age=np.einsum("ba,tajk->tbjk", sums, self.age, optimize=True))

    def on_host(self, densities: np.ndarray) -> np.ndarray:
        """By density, measured age and measured mass."""
        total: np.ndarray = np.zeros(())
        for in_age, in_mass in zip(self.age, self.mass, strict=True):
            if in_age.shape[-1] == 1:
                total = total + in_age[..., 0] @ (densities.swapaxes(0, 1) @ in_mass).swapaxes(0, 1)
            elif len(in_mass) == 1:
                total = total + np.einsum("ajk,djk->dak", in_age, densities, optimize=True) @ in_mass[0]
            else:
                by_node = in_mass.reshape(-1, in_mass.shape[-1])
                total = total + np.array([(in_age * x).reshape(len(in_age), -1) @ by_node for x in densities])
        if self.points is None or self.wanted is None:
            return total
        return np.moveaxis(_moved(np.moveaxis(total, 0, -1), self.points, self.wanted), -1, 0)
