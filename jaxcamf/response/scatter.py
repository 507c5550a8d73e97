"""The density of measured ages and masses, from the coefficients of the true one. No weight in it is negative.

It is kept as a sum of terms, each a scatter in mass followed by one in age. Given a cluster's true position, its two
errors are independent but for a common factor, so a correlation is a sum over a few values of that. An error that
changes along the other axis is a mixture of those at a few reference points on that axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxcamf.response.splines import Basis
from jaxcamf.response.true_ages import normal_density
from jaxcamf.survey.circumstances import ErrorSpread, Mixture
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.light import MassToLight

_MASS_STEP = 0.02
"""In dex: the spacing of the true masses on which limits, and widths that vary, are resolved."""
_NARROWEST = 0.7
"""In steps of a lattice. A narrower Gaussian would fall between its points."""
_FACTOR_POINTS = 5
_ALIKE = 0.3
"""Correlations this close act as their mean does."""
_REFERENCE_STEP = 0.3
"""In ln of an error."""
_MOST_REFERENCES = 6
_DRAWS_AT_ONCE = 4
_AGES_A_NODE = 3

TrueShare = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Takes log ages, log masses and the width of a cell in log mass."""


class _Term(NamedTuple):
    """Measured = true + error × (shift + `independent` × a standard normal)."""

    weight: float
    age_shift: float
    mass_shift: float
    independent: float


def _terms(correlations: Mixture) -> list[_Term]:
    if not correlations.values.any():
        return [_Term(1.0, 0.0, 0.0, 1.0)]
    if np.ptp(correlations.values) <= _ALIKE:
        correlations = Mixture.even([float(correlations.shares @ correlations.values)])
    factors, weights = np.polynomial.hermite_e.hermegauss(_FACTOR_POINTS)
    terms = []
    for rho, share in zip(*correlations, strict=True):
        common = math.sqrt(abs(rho))
        for factor, weight in zip(factors, weights / weights.sum(), strict=True):
            terms.append(
                _Term(share * weight, common * factor, math.copysign(common, rho) * factor, math.sqrt(1 - abs(rho)))
            )
    return terms


def _references(places: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few of the `places`, and by those and by place, the mixture whose variance is that of the errors' `scale`."""
    variance = np.broadcast_to(scale**2, places.shape)
    level = np.log(variance + 1e-4 * variance.max() + 1e-30) / 2
    count = min(math.ceil(np.ptp(level) / _REFERENCE_STEP) + 1, _MOST_REFERENCES)
    wanted = np.linspace(level.min(), level.max(), count)
    nearest = np.abs(level - wanted[:, None]).argmin(axis=1)
    variances, first = np.unique(variance[nearest], return_index=True)
    return places[nearest[first]], np.array([np.interp(variance, variances, unit) for unit in np.eye(len(first))])


def _scatter(
    true: np.ndarray, steps: np.ndarray, measured: np.ndarray, widths: Mixture, shift: float, independent: float
) -> np.ndarray:
    """By true and measured value, the density times the `steps`. Each of the `widths` is by true value."""
    total = np.zeros((len(true), len(measured)), np.float32)
    for width, share in zip(*widths, strict=True):
        spread = np.maximum(independent * width, _NARROWEST * steps)[:, None]
        offset = measured.astype(np.float32) - (true + shift * width)[:, None].astype(np.float32)
        density = normal_density(offset * (1 / spread).astype(np.float32))
        total += np.where(density > 1e-15, density, 0) * (share * steps[:, None] / spread).astype(np.float32)
    return total


class Scatter(eqx.Module):
    """For each of some errors in age and in mass. An axis marked # has length 1 where nothing depends on it.

    `age_basis` gives the spline at a lattice of true ages. `by_mass` mixes the age errors of the reference masses, and
    `by_age` the mass errors of the reference ages.
    """

    age_basis: Float[np.ndarray, "true_ages ages"]
    by_mass: Float[np.ndarray, "reference_masses masses"]
    by_age: Float[np.ndarray, "true_ages reference_ages"]
    mass: Float[np.ndarray, "terms #true_ages reference_ages masses mass_errors measured_masses"]  # noqa: F821
    age: Float[np.ndarray, "age_errors measured_ages terms true_ages reference_masses"]

    @classmethod
    def of(
        cls,
        grid: Basis,
        errors: ErrorModel,
        spreads: tuple[Sequence[Mixture], Sequence[Mixture], Mixture],
        measured: tuple[np.ndarray, np.ndarray],
        true_share: TrueShare | None,
        ages_a_node: int,
        along: MassToLight | None = None,
    ) -> "Scatter":
        """The weights for some errors, at some measured values.

        Args:
            grid: of the coefficients.
            errors: their trends.
            spreads: the age errors and the mass errors, as ratios to those, and the correlations.
            measured: the ages and the masses at which the density is wanted.
            true_share: any selection on true values.
            ages_a_node: how much finer than the nodes the lattice of true ages is.
            along: a curve Q(τ) along which a wrong age moves the mass. The measured masses are then μ − Q(τ).
        """
        age_errors, mass_errors, correlations = spreads
        terms = _terms(correlations)
        ages, age_steps = grid.age.lattice(ages_a_node)
        masses, mass_steps = grid.mass.lattice(math.ceil(grid.mass.fine_spacing / _MASS_STEP))
        nodes = grid.mass.nodes
        mass_scale = errors.mass_trend.by_age(ages) if errors.mass_trend else errors.mass_width(max(errors.mass), ages)
        reference_ages, by_age = _references(ages, mass_scale)
        reference_masses, by_mass = _references(
            nodes, errors.age_trend.by_mass(nodes) if errors.age_trend else np.ones(1)
        )

        def in_age(ratios: Mixture, term: _Term, log_mass: np.ndarray) -> np.ndarray:
            widths = ratios._replace(values=errors.in_age(ratios.values[:, None], ages, log_mass))
            return term.weight * _scatter(ages, age_steps, measured[0], widths, term.age_shift, term.independent)

        def in_mass(ratios: Mixture, term: _Term, log_age: np.ndarray) -> np.ndarray:
            widths = ratios._replace(values=errors.in_mass(ratios.values[:, None], log_age, masses))
            wanted = measured[1] if along is None else measured[1] + along(log_age)
            return _scatter(masses, mass_steps, wanted, widths, term.mass_shift, term.independent)

        def in_mass_at(log_age: np.ndarray) -> np.ndarray:
            return np.array([[in_mass(x, term, log_age) for x in mass_errors] for term in terms])

        age = np.array([[[in_age(x, term, at) for at in reference_masses] for term in terms] for x in age_errors])
        found = np.atleast_2d(1.0 if true_share is None else true_share(ages[:, None], masses, mass_steps))
        found = found[:1] if np.all(found == found[0]) else found
        to_splines = grid.mass.values(masses).T * found[:, None].astype(np.float32)
        age = age.transpose(0, 4, 1, 3, 2)
        age_basis = grid.age.values(ages, float)
        if along is not None:
            # The curve moves the masses of each true age by another amount, so each has weights of its own.
            own_splines = np.broadcast_to(to_splines, (len(ages), *to_splines.shape[1:]))
            each = [splines @ in_mass_at(at) for splines, at in zip(own_splines, ages, strict=True)]
            mass = np.transpose(each, (1, 0, 3, 2, 4))[:, :, None]
            by_age = np.ones((1, len(ages)))
            return cls(age_basis, by_mass, by_age.T, *(np.ascontiguousarray(x, float) for x in (mass, age)))

        mass = np.stack([in_mass_at(at) for at in reference_ages], axis=1)
        mass = np.tensordot(to_splines, mass, (2, 3)).transpose(2, 0, 3, 1, 4, 5)
        if len(found) > 1:
            # Each true age has weights of its own anyway, so its errors are mixed here.
            mass = np.sum(mass * by_age.T[:, :, None, None, None], axis=2, keepdims=True)
            by_age = np.ones((1, len(ages)))
        elif len(by_age) == 1 and errors.mass_to_light is None:
            # The scatter in mass is the same at all ages, so the splines can stand for the lattice.
            age = age_basis.T @ age
            age_basis = np.eye(len(grid.age))
            by_age = np.ones((1, len(grid.age)))
        return cls(age_basis, by_mass, by_age.T, *(np.ascontiguousarray(x, float) for x in (mass, age)))

    def summed_in_age(self, sums: np.ndarray) -> "Scatter":
        """With the rows of `sums`, which are weights on the measured ages, in place of those."""
        by_error = self.age.reshape(*self.age.shape[:2], -1)
        return replace(self, age=(sums @ by_error).reshape(len(self.age), len(sums), *self.age.shape[2:]))

    def scattered_in_mass(self, coefficients: Any, matmul: Callable[..., Any] = np.matmul) -> Any:
        """By term, true age, reference mass, density, mass error and measured mass."""
        terms, own_ages, references, masses, *measured = self.mass.shape
        at_ages = matmul(self.age_basis, coefficients).swapaxes(0, 1)
        parts = at_ages[:, None, :, None] * self.by_mass[:, None, None] * self.by_age[:, None, None, :, None]
        weights = self.mass.reshape(terms, own_ages, references * masses, -1)
        scattered = matmul(parts.reshape(own_ages, -1, references * masses), weights)
        return scattered.reshape(terms, *parts.shape[:3], *measured)

    def scattered_in_age(self, in_mass: Any, matmul: Callable[..., Any] = np.matmul) -> Any:
        """By age error, measured age, density, mass error and measured mass."""
        summed = math.prod(in_mass.shape[:3])
        scattered = matmul(self.age.reshape(-1, summed), in_mass.reshape(summed, -1))
        return scattered.reshape(*self.age.shape[:2], *in_mass.shape[3:])


def _covering(values: np.ndarray) -> np.ndarray:
    """Even points from below the least of `values` to above the greatest."""
    return np.arange(values.min() - _MASS_STEP, values.max() + 2 * _MASS_STEP, _MASS_STEP)


def _moved(values: np.ndarray, points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values` are by age on axis 1, and at even `points` on the last. Linear at the points `wanted` at each age."""
    place = (np.clip(wanted, points[0], points[-2]) - points[0]) / _MASS_STEP
    place = place.reshape(1, len(place), *[1] * (values.ndim - 3), -1)
    below = place.astype(int)
    past = place - below
    return (1 - past) * np.take_along_axis(values, below, -1) + past * np.take_along_axis(values, below + 1, -1)


def measured_densities(
    grid: Basis,
    errors: ErrorModel,
    spread: ErrorSpread,
    measured: tuple[np.ndarray, np.ndarray],
    coefficients: np.ndarray,
    true_share: TrueShare | None = None,
    sums: np.ndarray | None = None,
) -> np.ndarray:
    """Of all clusters together, whatever their errors: by set of `coefficients`, measured age and measured mass.

    Given `sums`, whose rows are weights on the measured ages, the second axis is by those rows, at far less cost.
    That is not for masses that come from a brightness. The rest is as for `Scatter.of`.
    """
    ages, masses = measured
    if (curve := errors.mass_to_light) is not None:
        # It is μ − Q(τ) that is measured, and its error does not depend on that of the age.
        wanted_light = masses - curve(ages)[:, None]
        light = _covering(wanted_light)
        wanted_masses = light + curve(grid.age.lattice(_AGES_A_NODE)[0])[:, None]
        masses = _covering(np.clip(wanted_masses, *grid.mass.bounds))
    spreads = [spread.age], [spread.mass], spread.correlation
    scatter = Scatter.of(grid, errors, spreads, (ages, masses), true_share, _AGES_A_NODE)
    if sums is not None:
        scatter = scatter.summed_in_age(sums)

    parts = []
    for some in np.split(coefficients, range(_DRAWS_AT_ONCE, len(coefficients), _DRAWS_AT_ONCE)):
        in_mass = scatter.scattered_in_mass(some)
        if curve is None:
            parts.append(scatter.scattered_in_age(in_mass))
        else:
            by_light = scatter.scattered_in_age(_moved(in_mass, masses, wanted_masses))
            parts.append(_moved(by_light, light, wanted_light))
    return np.concatenate(parts, axis=2)[0, :, :, 0].swapaxes(0, 1)
