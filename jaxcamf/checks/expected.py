"""How many clusters each draw of the model expects in each bin, beside how many there are."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcamf.checks.findings import Prediction
from jaxcamf.forward.true_values import draw_true_values
from jaxcamf.response.kinds import response_of
from jaxcamf.response.scatter import measured_densities
from jaxcamf.response.selection_rows import measured_area
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.outliers import outlier_share
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import for_binning


class Counts(NamedTuple):
    """In bins of about 0.1 dex. `expected` is by draw, and `variance` is that of its own Monte Carlo error.

    `findable` is the dex² of each bin in which clusters can be found.
    """

    age_edges: np.ndarray
    mass_edges: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
    findable: np.ndarray


def volumes(prediction: Prediction) -> np.ndarray:
    """∫∫ S σ̂ by draw, limit, bin of age and bin of mass."""
    sample = prediction.sample
    selection = sample.selection
    age_edges, mass_edges = sample.survey.bin_edges()
    has_edges = selection.completeness is not None or selection.mass_to_light is not None
    is_level = not has_edges and selection.table is None and not selection.acts_on_true
    is_smooth = is_level and not sample.survey.may_roll_off
    ages = Points.over(age_edges, 0.1, 2) if is_level else Points.over(age_edges, 0.025)
    masses = Points.over(mass_edges, 0.1, 2) if is_smooth else Points.over(mass_edges, 0.02)
    limits = AgeRanges.by_bin(sample).limits.nodes
    place = ages.positions[:, None], masses.positions
    area = measured_area(sample, *place, masses.step, limits[:, None, None])
    area = np.broadcast_to(area, (len(limits), len(ages.positions), len(masses.positions)))
    factors = selection.fitted_on_measured(*sample.survey.listed(*place), limits[:, None, None])
    fitted_shape = np.broadcast_shapes((1, 1), *(np.shape(factor(selection.nominal, np)) for factor in factors))
    errors = response_of(sample).errors
    in_bins, sums = ages.weights, None
    if np.all(area == area[:, :1]) and fitted_shape[-2] == 1 and errors.mass_to_light is None:
        # Nothing that follows depends on the measured age. Summing each bin first spares most of the work.
        area, in_bins, sums = area[:, :1], np.eye(len(in_bins)), in_bins
    scatter = partial(measured_densities, prediction.grid, errors, prediction.error_spread)
    # There is a density for each limit on true values, or one for all.
    shares = [partial(selection.true_share, own=own) for own in limits] if selection.acts_on_true else [None]
    measured = np.stack(
        [scatter((ages.positions, masses.positions), prediction.found, x, sums) for x in shares], axis=1
    )
    cells = []
    for density, p in zip(measured, prediction.values, strict=True):
        found = density * area * math.prod(factor(p, np) for factor in factors)
        cells.append(in_bins @ found @ masses.weights.T)
    return np.array(cells)


def _shared_out(volume: np.ndarray, counts: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """The `counts` of each limit and stratum, spread over its bins. `stratum` is by bin of age."""
    same = stratum[:, None] == stratum
    totals = np.maximum(volume.sum(axis=-1) @ same, 1e-300)
    return np.sum(volume * ((counts @ same) / totals)[..., None], axis=-3)


def _observed(sample: Sample, edges: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    ages = sample.survey.age_bins(sample.log_age[sample.inside])
    masses = for_binning(sample.log_mass[sample.inside], sample.survey.mass_span)
    return np.histogram2d(ages, masses, (np.arange(len(edges[0])) - 0.5, edges[1]))[0]


def measured_counts(prediction: Prediction, given_ages: bool) -> Counts:
    """What the likelihood takes as given is given here too: the total, the limits, and maybe the ages."""
    sample = prediction.sample
    ranges = AgeRanges.by_bin(sample)
    counts = ranges.counts()
    edges = sample.survey.bin_edges()
    stratum = np.arange(len(ranges.closed)) if given_ages else ranges.stratum
    findable = ranges.findable(edges[1])
    stray = np.array([outlier_share(p) for p in prediction.values])[:, None, None]
    expected = (1 - stray) * _shared_out(volumes(prediction), counts, stratum)
    expected += stray * _shared_out(findable, counts, stratum)
    mean_findable = np.average(findable, axis=0, weights=counts.sum(axis=1))
    return Counts(*edges, _observed(sample, edges), expected, np.zeros(expected.shape[1:]), mean_findable)


def true_counts(prediction: Prediction, rng: np.random.Generator) -> Counts:
    """Injections tell what is found by true values alone, so those are drawn for each cluster and counted."""
    sample, grid = prediction.sample, prediction.grid
    injections, edges = sample.survey.selection.injections, sample.survey.bin_edges()
    assert injections is not None

    def binned(log_age: np.ndarray, log_mass: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        inside = np.clip(log_age, *edges[0][[0, -1]]), np.clip(log_mass, *edges[1][[0, -1]])
        return np.histogram2d(*inside, edges, weights=weights)[0]

    observed, found = binned(*draw_true_values(sample, grid, prediction.typical, rng)), injections.found > 0
    place = injections.log_age[found], injections.log_mass[found]
    weights = injections.weight[found] * grid.density_at(prediction.typical, *place)
    weights *= observed.sum() / weights.sum()
    stray = np.mean([outlier_share(p) for p in prediction.values])
    findable = binned(*place, injections.weight[found])
    expected = (1 - stray) * binned(*place, weights) + stray * observed.sum() * findable / findable.sum()
    return Counts(*edges, observed, expected[None], binned(*place, weights**2), findable)
