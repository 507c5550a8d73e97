"""The clusters that a model puts in each cell of measured age and mass: the likelihood's W, split by cell."""

import math
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.compute.threads import for_each
from jaxcamf.forward.rows import Band, Rows, band_slots, bands_of
from jaxcamf.forward.spline_grid import Nodes, SplineFit, SplineGrid
from jaxcamf.model.camf import Model
from jaxcamf.model.special import quotient
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.kinds import response_of
from jaxcamf.response.selection_rows import SelectionRows
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.circumstances import Circumstances
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.outliers import outlier_share
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import Factor
from jaxcamf.survey.window import NUDGE, centres

_FINE_STEP = 0.05
_COARSE_STEP = 0.15
_PAST_THE_LIMIT = 0.7
"""In dex: cells are fine up to so far above any limit, and coarse beyond."""
_MOST_NODES = 20
_MOST_NODES_WITH_LIMITS = 100
"""Sets of errors and limits that stand for those of all the clusters."""
_NEGLIGIBLE = 1e-12


def _merged(*edges: np.ndarray) -> np.ndarray:
    joined = np.unique(np.concatenate(edges))
    return joined[np.append(True, np.diff(joined) > NUDGE)]


def _split(edges: np.ndarray, step: float) -> np.ndarray:
    """With further edges, so that no cell is wider than `step`."""
    return _merged(*(np.linspace(a, b, math.ceil((b - a) / step - NUDGE) + 1) for a, b in pairwise(edges)))


def _nodes(circumstances: Circumstances, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some sets of errors and limits, and how many of the `counted` clusters each stands for."""
    if not np.ptp(circumstances.limit.values):
        return circumstances.quadrature(counted, _MOST_NODES)
    # A cell's count has a kink where a limit crosses it, which no rule for smooth functions can follow.
    table = circumstances.roughly(_MOST_NODES_WITH_LIMITS)
    return table.nodes, table.at_nodes(counted)


def _fitted_factors(sample: Sample, ages: np.ndarray, masses: np.ndarray, limits: np.ndarray) -> tuple[Factor, ...]:
    """By limit, and at the middle of each cell between those edges."""
    place = sample.survey.listed(centres(ages)[:, None], centres(masses))
    return sample.selection.fitted_on_measured(*place, limits[:, None, None])


def fine_mass_edges(sample: Sample) -> np.ndarray:
    """Of cells so narrow that a fitted selection can be taken at their middles, and that binning loses under 1%."""
    survey = sample.survey
    lightest, heaviest = survey.mass_span
    own = None if sample.mass_limit is None else sample.mass_limit.max()
    limits = sample.selection.least_mass(survey.bin_edges()[0], own)
    highest = lightest if limits is None else max(limits.max(), lightest)
    # A fitted limit may move far from where it was stated.
    is_fitted = Feature.FITTED_COMPLETENESS in sample.features
    coarse_from = heaviest if is_fitted else min(highest + _PAST_THE_LIMIT, heaviest)
    fine = _split(np.array([lightest, coarse_from]), _FINE_STEP)
    edges = _merged(fine, _split(np.array([coarse_from, heaviest]), _COARSE_STEP))
    return _merged(survey.coarse_masses.snapped(edges)) if survey.coarse_masses else edges


def _resolving(sample: Sample, ages: np.ndarray, masses: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those edges, with as many more as a fitted selection on measured values needs."""
    if not sample.selection.is_fitted_on_measured:
        return ages, masses
    survey = sample.survey
    masses = _merged(masses, fine_mass_edges(sample))
    fine_ages = _split(ages, _FINE_STEP)
    if survey.coarse_ages:
        fine_ages = _merged(ages, np.clip(survey.coarse_ages.edges, *survey.age_span))
    highest = {x.name: x.high for x in sample.selection.parameters}
    shares = [factor(highest, np) for factor in _fitted_factors(sample, fine_ages, masses, limits)]
    depends_on_age = any(np.ndim(share) > 1 and np.ptp(share, axis=-2).any() for share in shares)
    return fine_ages if depends_on_age else ages, masses


class Volumes(eqx.Module):
    """The selection integral of each cell, without any fitted selection on measured values."""

    nodes: Nodes
    spline_fit: SplineFit
    on_truth: tuple[Factor, ...]
    rows: Rows
    shape: tuple[int, ...] = eqx.field(static=True)
    model: Model = eqx.field(static=True)

    def __call__(self, p: Params) -> Float[Array, "nodes ages masses"]:
        """At β = 1."""
        density = self.nodes.density(self.model, p)
        coefficients = self.spline_fit(density, self.on_truth, p)
        log_k = self.model.normalisation(p)[0]
        return self.rows(coefficients[None]).reshape(self.shape) * jnp.exp(density.log_unit + log_k)


class CellCounts(eqx.Module):
    """Arrays are by node of the clusters' errors and limits, by cell of measured age, and by cell of measured mass.

    `node_shares` are the fractions of the catalogue at each node, among the `closed` ages, whose counts measure the
    rate. `strays` says how outliers are spread over each stratum of ages, and `same_stratum` which ages share one.
    """

    age_edges: np.ndarray
    mass_edges: np.ndarray
    volumes: Volumes
    factors: tuple[Factor, ...]
    node_shares: Float[np.ndarray, " nodes"]
    closed: Float[np.ndarray, " ages"]
    same_stratum: Float[np.ndarray, "ages ages"]
    strays: Float[np.ndarray, "nodes ages masses"]

    @classmethod
    def of(cls, sample: Sample, model: Model, age_edges: np.ndarray, mass_edges: np.ndarray) -> "CellCounts":
        """The cells fill the window, and none straddles one of those edges, which must lie within it."""
        grid = SplineGrid.for_samples([sample], model)
        response = response_of(sample)
        strata = AgeRanges.fewest(sample)
        nodes, at_nodes = _nodes(response.circumstances, strata.closed[strata.range_of_cluster])
        limits = nodes[:, 3]
        ages = _merged(age_edges, strata.edges)
        masses = _merged(mass_edges, np.array(sample.survey.mass_span))
        ages, masses = _resolving(sample, ages, masses, limits)
        shape = len(nodes), len(ages) - 1, len(masses) - 1
        node, age = np.indices(shape[:2]).reshape(2, -1)

        def bands(cell: int) -> list[Band]:
            bounds = masses[cell], masses[cell + 1]
            selection_rows = SelectionRows(grid, sample, response.errors, response.circumstances, bounds)
            weights = selection_rows(ages[age], ages[age + 1], nodes[node])
            weights *= np.diff(ages)[age, None, None].astype(weights.dtype)
            rows = np.ravel_multi_index((node, age, np.full(len(age), cell)), shape)
            return bands_of(weights, rows, 0, band_slots(1, is_dense=False), _NEGLIGIBLE)

        rows = Rows.of(for_each(bands, range(shape[2])), math.prod(shape))
        stratum = np.searchsorted(strata.edges, centres(ages)) - 1
        same_stratum = (stratum[:, None] == stratum).astype(float)
        findable = np.broadcast_to(_findable(sample, ages, masses, limits), shape)
        return cls(
            ages,
            masses,
            Volumes(grid.nodes, grid.fit, grid.fitted_on_true(sample), rows, shape, model),
            _fitted_factors(sample, ages, masses, limits),
            at_nodes / at_nodes.sum(),
            strata.closed[stratum].astype(float),
            same_stratum,
            quotient(findable, (findable.sum(axis=2) @ same_stratum)[..., None], np),
        )

    def __call__(self, p: Params) -> Float[Array, "nodes ages masses"]:
        return self.catalogued(self.volumes(p), p, jnp)

    def catalogued(self, volumes: Any, p: Params, xp: Any) -> Any:
        """The expected counts, from the `volumes` at the same model. `xp` is NumPy or JAX's NumPy."""
        volumes = volumes * math.prod(factor(p, xp) for factor in self.factors)
        # As in the likelihood, a catalogued cluster stands for 1/V of the rate, with V in its own circumstances.
        stands_for = quotient(self.node_shares, xp.sum(volumes * self.closed[:, None], axis=(1, 2)), xp)
        rates = p["beta"] * quotient(stands_for, xp.sum(stands_for), xp)
        explained = rates[:, None, None] * volumes
        in_stratum = xp.sum(xp.sum(explained, axis=2)[:, None] * self.same_stratum, axis=2)
        stray = outlier_share(p)
        return explained + stray / (1 - stray) * in_stratum[..., None] * self.strays


def _findable(sample: Sample, age_edges: np.ndarray, mass_edges: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """By limit and cell, the dex² in which clusters can be found."""
    ages = Points.over(age_edges, 0.025)
    masses = Points.over(mass_edges, 0.01)
    share = sample.selection.findable(ages.positions[:, None], masses.positions, masses.step, limits[:, None, None])
    return ages.weights @ share @ masses.weights.T
