"""How a survey turns true ages and masses into measured ones, for any error model.

Given a cluster's true position, its two errors are independent but for a common factor. Summing over a few
values of that factor makes any correlation a sum of terms, each a weight in age times a weight in mass.
"""

import math
from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.axis import Axis
from jaxcamf.forward.convolution import PRECISION
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.survey import centres, even_edges
from jaxcamf.survey.trend import Trend

_FINE = 0.01
"""In dex: the spacing of the true values on which widths that vary, and limits, are resolved."""
_NARROWEST = 0.7
"""In fine steps. A narrower Gaussian would fall between them."""
_FACTOR_POINTS = 5
_ANCHORS = 5
_ALIKE = 0.3
"""Correlations this close act as their mean does."""

TrueShare = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""Takes log ages, log masses and the width of a cell in log mass."""


class _Term(NamedTuple):
    """Measured = true + error × (shift + `own` × a standard normal)."""

    weight: float
    age_shift: float
    mass_shift: float
    own: float


def _terms(errors: ErrorModel) -> list[_Term]:
    if not errors.correlated:
        return [_Term(1.0, 0.0, 0.0, 1.0)]
    correlations = errors.correlation if np.ptp(errors.correlation) > _ALIKE else (fmean(errors.correlation),)
    points, weights = np.polynomial.hermite_e.hermegauss(_FACTOR_POINTS)
    weights /= weights.sum() * len(correlations)
    return [
        _Term(weight, math.sqrt(abs(rho)) * z, math.copysign(math.sqrt(abs(rho)), rho) * z, math.sqrt(1 - abs(rho)))
        for rho in correlations
        for z, weight in zip(points, weights, strict=True)
    ]


class _FineAxis:
    def __init__(self, axis: Axis) -> None:
        edges = even_edges((axis.nodes[0], axis.nodes[-1]), _FINE)
        self.points, self.step = centres(edges), float(edges[1] - edges[0])
        self.to_nodes = self.step * axis.basis(self.points)

    def densities(self, measured: np.ndarray, widths: np.ndarray, shift: float, own: float) -> np.ndarray:
        """By measured and true value. `widths` are by kind of cluster, which is averaged over, and by true value."""
        total = np.zeros((len(measured), len(self.points)), np.float32)
        offsets = (measured[:, None] - self.points).astype(np.float32)
        term = np.empty_like(total)
        # In place, since this loop is most of the time that the weights of many groups take.
        for width in widths.astype(np.float32):
            inverse = 1 / np.maximum(np.float32(own) * width, np.float32(_NARROWEST * self.step))
            np.square(offsets - np.float32(shift) * width if shift else offsets, out=term)
            term *= -0.5 * inverse**2
            np.exp(np.maximum(term, -60, out=term), out=term)
            term *= inverse
            total += term
        return total.astype(float) / (len(widths) * math.sqrt(2 * math.pi))


def _across(at_factor: Callable[[float], np.ndarray], factors: np.ndarray) -> np.ndarray:
    """`at_factor` for each of `factors`, along a new first axis. It is smooth, so a few anchors give all."""
    logs = np.log(factors)
    if np.ptp(logs) == 0:
        return at_factor(float(factors[0]))[None]
    anchors = logs.min() + np.ptp(logs) * (1 - np.cos(np.linspace(0, math.pi, _ANCHORS))) / 2
    shares = np.transpose(
        [np.polynomial.Polynomial.fit(anchors, unit, _ANCHORS - 1)(logs) for unit in np.eye(_ANCHORS)]
    )
    return np.tensordot(shares, [at_factor(math.exp(anchor)) for anchor in anchors], 1)


def _trend_widths(trend: Trend, ratios: tuple[float, ...], typical: np.ndarray) -> np.ndarray:
    return np.minimum(np.outer(ratios, typical), trend.widest)


def _age_weights(grid: Grid, errors: ErrorModel, ages: np.ndarray, term: _Term) -> np.ndarray:
    """By measured age, true age, and true mass if that matters."""
    if (trend := errors.age_trend) is None:
        rows = [grid.age.gaussian(ages - term.age_shift * width, term.own * width) for width in errors.age]
        return np.mean(rows, axis=0)[:, :, None]
    fine = _FineAxis(grid.age)

    def at_factor(factor: float) -> np.ndarray:
        widths = _trend_widths(trend, errors.age, factor * trend.by_age(fine.points))
        return fine.densities(ages, widths, term.age_shift, term.own) @ fine.to_nodes

    return np.moveaxis(_across(at_factor, trend.by_mass(grid.mass.nodes)), 0, -1)


def _mass_weights(
    grid: Grid, errors: ErrorModel, masses: np.ndarray, term: _Term, fine: _FineAxis | None
) -> np.ndarray:
    """By true age if that matters, measured mass, and true mass: at the nodes, or at the points of `fine`."""
    if errors.mass_trend is None and fine is None:
        true_age = grid.age.nodes[:, None] if errors.mass_slope else np.array([[8.0]])
        widths = [errors.mass_width(width, true_age) for width in errors.mass]
        return np.mean([grid.mass.gaussian(masses - term.mass_shift * x, term.own * x) for x in widths], axis=0)

    axis = fine or _FineAxis(grid.mass)

    def rows(widths: np.ndarray) -> np.ndarray:
        densities = axis.densities(masses, widths, term.mass_shift, term.own)
        return densities if fine else densities @ axis.to_nodes

    if (trend := errors.mass_trend) is None:
        true_ages = grid.age.nodes if errors.mass_slope else [8.0]
        return np.array([rows(errors.mass_width(np.array(errors.mass)[:, None], np.array(x))) for x in true_ages])
    typical = trend.by_mass(axis.points)
    return _across(lambda x: rows(_trend_widths(trend, errors.mass, x * typical)), trend.by_age(grid.age.nodes))


class Response(eqx.Module):
    """An axis marked # has length 1 where the errors do not depend on it, which is much the faster."""

    age: Float[np.ndarray, "terms measured_ages ages #masses"]
    mass: Float[np.ndarray, "terms #ages masses measured_masses"]  # noqa: F821

    @classmethod
    def at(
        cls, grid: Grid, errors: ErrorModel, ages: np.ndarray, masses: np.ndarray, shares: list[TrueShare]
    ) -> list["Response"]:
        """To those measured values. There is one for each of `shares`, a selection on true values, or else just one."""
        terms, fine = _terms(errors), _FineAxis(grid.mass) if shares else None
        in_age = np.array([term.weight * _age_weights(grid, errors, ages, term) for term in terms])
        in_mass = [_mass_weights(grid, errors, masses, term, fine).mT for term in terms]
        if fine is None:
            return [cls(in_age, np.array(in_mass))]

        responses = []
        for share in shares:
            found = np.atleast_2d(share(grid.age.nodes[:, None], fine.points, fine.step))
            # A level limit is the same at every age.
            found = found[:1] if np.all(found == found[0]) else found
            to_nodes = fine.to_nodes.T * found[:, None]
            responses.append(cls(in_age, np.array([to_nodes @ weights for weights in in_mass])))
        return responses

    def __call__(self, density: Density) -> Float[Array, "measured_ages measured_masses"]:
        einsum = partial(jnp.einsum, precision=PRECISION)
        by_mass, by_age = self.age.shape[-1] > 1, self.mass.shape[1] > 1
        if by_mass and by_age:
            return einsum("tajk,tjkb->ab", self.age, self.mass * density[:, :, None])
        if by_mass:
            return einsum("tak,tkb->ab", jnp.sum(self.age * density, axis=2), self.mass[:, 0])
        in_mass = (
            einsum("jk,tjkb->tjb", density, self.mass) if by_age else einsum("jk,tkb->tjb", density, self.mass[:, 0])
        )
        return einsum("taj,tjb->ab", self.age[..., 0], in_mass)

    def on_host(self, densities: np.ndarray) -> np.ndarray:
        """The same in NumPy, for a first axis of densities."""
        total: np.ndarray = np.zeros(())
        for in_age, in_mass in zip(self.age, self.mass, strict=True):
            if in_age.shape[-1] == 1:
                total = total + in_age[..., 0] @ (densities.swapaxes(0, 1) @ in_mass).swapaxes(0, 1)
            elif len(in_mass) == 1:
                total = total + np.einsum("ajk,djk->dak", in_age, densities, optimize=True) @ in_mass[0]
            else:
                flat = in_age.reshape(len(in_age), -1)
                total = total + np.array([flat @ (in_mass * x[..., None]).reshape(x.size, -1) for x in densities])
        return total

    def pull_back(self, rows: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """By row, the node weights w for which Σ w × density = `rows` · Σ over mass of `measured` × the response."""
        total: np.ndarray = np.zeros(())
        for in_age, in_mass in zip(self.age, self.mass, strict=True):
            over_mass = np.tensordot(measured, in_mass, (1, 2))
            total = total + np.tensordot(rows, in_age * over_mass, 1)
        return total
