"""The selection inside the model: how many clusters a density is expected to put in the catalogue."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.catalogue.area_fit import AreaFit
from jaxcamf.catalogue.sample import Sample
from jaxcamf.catalogue.selection import Completeness
from jaxcamf.catalogue.survey import centres
from jaxcamf.forward.convolution import PRECISION, Convolution
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.parameters import Parameter, Params

Points = tuple[np.ndarray, np.ndarray]
"""The positions and weights of a quadrature."""


def selection_parameters(sample: Sample) -> tuple[Parameter, ...]:
    parts = (sample.survey.selection.completeness, sample.area_fit)
    return tuple(parameter for part in parts if part is not None for parameter in part.parameters)


class SelectedArea(eqx.Module):
    """S_eff at some measured ages and masses: a fixed part, times the parts that are being fitted."""

    fixed: np.ndarray
    log_age: np.ndarray
    log_mass: np.ndarray
    area_fit: AreaFit | None
    modes: np.ndarray | None
    completeness: Completeness | None = eqx.field(static=True)

    @classmethod
    def at(cls, sample: Sample, log_age: np.ndarray, log_mass: np.ndarray, cell: float = 0.0) -> "SelectedArea":
        """A sharp limit is averaged over a `cell` of that width in log mass."""
        fixed = sample.effective_area(log_age, log_mass, cell)
        completeness, fit = sample.survey.selection.completeness, sample.area_fit
        if completeness is not None and not completeness.fit:
            fixed, completeness = fixed * completeness.fraction(log_age, log_mass, cell), None
        modes = None if fit is None else fit.modes(*np.broadcast_arrays(log_age, log_mass))
        return cls(fixed, log_age, log_mass, fit, modes, completeness)

    @classmethod
    def of_clusters(cls, sample: Sample, rows: np.ndarray) -> "SelectedArea":
        area = cls.at(sample, sample.log_age[rows], sample.log_mass[rows])
        if sample.survey.selection.kind != "table":
            return area
        # A cluster beside a step of a tabulated function keeps the function's own value.
        return eqx.tree_at(lambda x: x.fixed, area, sample.area[rows] * _fixed_fraction(sample, rows))

    def __call__(self, p: Params) -> Array:
        log_factor = jnp.zeros(())
        if self.completeness is not None:
            log_factor += self.completeness.log_fraction(p, self.log_age, self.log_mass)
        if self.area_fit is not None and self.modes is not None:
            log_factor += jnp.tensordot(self.area_fit.deviations(p), self.modes, 1, precision=PRECISION)
        return self.fixed * jnp.exp(log_factor)


def _fixed_fraction(sample: Sample, rows: np.ndarray) -> np.ndarray | float:
    limit = sample.survey.selection.completeness
    return 1.0 if limit is None or limit.fit else limit.fraction(sample.log_age[rows], sample.log_mass[rows])


class FixedCount(eqx.Module):
    """With nothing to fit in the selection, the whole integral is one weight per node."""

    weights: np.ndarray

    def __call__(self, density: Density, p: Params) -> Array:
        return jnp.sum(self.weights * density)


class FittedCount(eqx.Module):
    convolution: Convolution
    area: SelectedArea
    weights: np.ndarray

    @classmethod
    def at(cls, grid: Grid, sample: Sample, ages: Points, masses: Points) -> "FittedCount":
        area = SelectedArea.at(sample, ages[0][:, None], masses[0], cell=masses[1][0])
        convolution = Convolution.to_points(grid, sample.survey.errors, ages[0], masses[0])
        return cls(convolution, area, np.outer(ages[1], masses[1]))

    def by_point(self, density: Density, p: Params) -> Array:
        return self.weights * self.area(p) * self.convolution(density)

    def __call__(self, density: Density, p: Params) -> Array:
        return jnp.sum(self.by_point(density, p))


def expected_count(grid: Grid, sample: Sample) -> FixedCount | FittedCount:
    """∫∫ S_eff σ̂ over the window, as a function of the density."""
    window, errors = sample.survey.window, sample.survey.errors
    smooth = sample.survey.selection.completeness is None
    if smooth and sample.area_fit is not None:
        # The estimated area is a low polynomial, so few Gauss points do; the errors set how few.
        step = float(np.clip(2 * np.median(errors.mass), 0.15, 0.5))
        return FittedCount.at(grid, sample, *map(_gauss_points, window.edges(0.25, step)))
    if selection_parameters(sample):
        return FittedCount.at(grid, sample, *map(midpoints, window.edges(0.025, 0.02)))
    count = FittedCount.at(grid, sample, *map(midpoints, window.fine_edges()))
    return FixedCount(count.convolution.pull_back(count.area.fixed * count.weights))


def midpoints(edges: np.ndarray) -> Points:
    return centres(edges), np.diff(edges)


def _gauss_points(edges: np.ndarray) -> Points:
    points, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(edges)[:, None] / 2
    return (centres(edges)[:, None] + half * points).ravel(), (half * weights).ravel()
