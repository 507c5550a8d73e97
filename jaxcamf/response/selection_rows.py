"""The rows of W: the chance that a cluster enters the catalogue, times the area, integrated against every spline.

A row is for one set of circumstances and one measured age, or the mean over a range of them. It is a sum of slices,
in each of which the selection is a function of the measured mass alone. A slice is integrated on the same true ages
as K is, and on an even lattice of true masses.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcamf.response.patches import Lattice
from jaxcamf.response.splines import Basis
from jaxcamf.response.true_ages import EXACT, TrueAges, normal_between
from jaxcamf.survey.circumstances import Circumstances
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.points import Points
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import NUDGE, centres, even_edges

_CELL = 0.01
"""In dex: of measured mass, and of the ages at which the selection is searched for jumps."""
_STRIDES = np.array([1, 2, 3, 4, 6, 8])
"""The steps between true masses, in cells."""
_STEP_PER_WIDTH = 1.3
_STEP_AT_TRUE_LIMIT = 0.021
_REACH = 6.0
"""In deviations. It is further than K reaches."""
_RUNG = 0.1
_WIDEST_RUNG = 0.02
"""From one width at which the selection is smoothed to the next: as a share of it, and at most in dex."""
_MOST_EXACT_WIDTHS = 160
_AGE_PANEL = 0.1
_JUMP = 0.02
"""In dex of mass that the selection gains or loses from one age to the next, beyond its steady change."""
_MOST_POINTS = 2**17
"""In one batch, so that its arrays stay in the processor's cache."""
_MOST_SELECTIONS = 96
"""That are held smoothed at once."""


def measured_area(
    sample: Sample, log_age: np.ndarray, log_mass: np.ndarray, cell: float, own: np.ndarray
) -> np.ndarray:
    """The fixed part of the selection on measured values, times the area. The arrays broadcast; `own` is the limit."""
    selection = sample.selection
    # A limit cuts the rounded masses. The clusters' own limits have been moved to the cells' edges instead.
    if sample.survey.coarse_masses and sample.mass_limit is None:
        log_mass = sample.survey.coarse_masses.rounded(log_mass)
        cell = 0.0
    area = selection.coverage.searched(log_age, log_mass, cell)
    return area * selection.measured_share(sample.survey.listed_age(log_age), log_mass, cell, own)


class _Slices(NamedTuple):
    """Each adds `share` of itself to a `row`. Its measured ages run from `young` to `old`."""

    row: np.ndarray
    share: np.ndarray
    young: np.ndarray
    old: np.ndarray
    age_ratio: np.ndarray
    mass_ratio: np.ndarray
    correlation: np.ndarray
    limit: np.ndarray


def _ladder(narrowest: float, widest: float) -> np.ndarray:
    """Two or more widths from the one to beyond the other."""
    widths = [narrowest]
    while len(widths) < 2 or widths[-1] < widest:
        widths.append(widths[-1] + min(_RUNG * widths[-1], _WIDEST_RUNG))
    return np.array(widths)


class _Smoother:
    """A selection in even cells of measured mass, smoothed by Gaussians of any width, at even `true_masses`.

    It is tabulated at a ladder of `widths`, and is linear in the variance between those.
    """

    def __init__(self, cell_edges: np.ndarray, stride: int, widths: np.ndarray, reach: np.ndarray) -> None:
        """The true masses are `stride` cells apart, and `reach` so far below and above the cells."""
        cells = len(cell_edges) - 1
        cell = cell_edges[1] - cell_edges[0]
        self.step = float(stride * cell)
        self.variances = widths**2
        below, above = (math.ceil(x / self.step) + 1 for x in reach)
        places = stride * np.arange(-below, math.ceil(cells / stride) + above + 1)
        self.true_masses = cell_edges[0] + (places + 0.5) * cell

        # The kernel depends only on the distance in cells.
        distances = np.arange(-places[-1], cells - places[0]) * cell
        by_distance = normal_between((distances - cell / 2) / widths[:, None], (distances + cell / 2) / widths[:, None])
        self.by_distance = np.where(by_distance > 1e-15, by_distance, 0).astype(np.float32)
        self.stride = stride

    def smoothed(self, selections: np.ndarray) -> np.ndarray:
        """A flat table, by each of the `selections`, width and true mass.

        It is a convolution. Laying one side out as a matrix is most of the cost, so that is the smaller side.
        """
        selections = selections.astype(np.float32)
        count, cells = selections.shape
        widths, distances = self.by_distance.shape
        if count * distances >= widths * cells:
            kernel = sliding_window_view(self.by_distance, cells, axis=1)[:, :: -self.stride]
            return (selections @ kernel.reshape(-1, cells).T).ravel()
        padded = np.pad(selections, ((0, 0), (distances - cells, distances - cells)))
        shifted = sliding_window_view(padded, distances, axis=1)[:, :: self.stride]
        return (self.by_distance @ np.ascontiguousarray(shifted).mT).ravel()

    def columns(self, lightest: float, heaviest: float) -> np.ndarray:
        """The steps from the first of `true_masses` that lie between those masses, which may be beyond its ends."""
        first, last = ((end - self.true_masses[0]) / self.step for end in (lightest, heaviest))
        return np.arange(math.ceil(first), max(math.floor(last), math.ceil(first)) + 1, dtype=np.int32)

    def kept(
        self, table: np.ndarray, which: np.ndarray, columns: np.ndarray, shift: np.ndarray, width: np.ndarray
    ) -> np.ndarray:
        """The mean of a selection over masses that scatter by `width` about the true ones plus `shift`.

        `which` picks the selection in the `smoothed` table, and `columns` the true masses. Those four broadcast.
        """
        rungs, count = len(self.variances), len(self.true_masses)
        whole_steps = np.floor(shift / self.step)
        past = shift / self.step - whole_steps
        # Interpolating between two true masses spreads a cluster too, which the Gaussian then need not do.
        variance = width**2 - past * (1 - past) * self.step**2
        place = np.interp(variance, self.variances, np.arange(rungs)).astype(np.float32)
        rung = np.minimum(np.floor(place), rungs - 2)
        wider = place - rung
        column = np.clip(columns + whole_steps.astype(np.int32), 0, count - 2)
        index = (which * rungs + rung.astype(np.int32)) * count + column

        def at_column(offset: int) -> np.ndarray:
            return (1 - wider) * table[offset:].take(index) + wider * table[offset + count :].take(index)

        return (1 - past) * at_column(0) + past * at_column(1) if past.any() else at_column(0)


@dataclass(frozen=True, eq=False)
class SelectionRows:
    """Makes them for one sample with Gaussian `errors`.

    With `masses`, the least and the greatest measured log mass, they are the part of W from that range. Any fitted
    selection on measured values is then left out, for the caller to apply to each range.
    """

    basis: Basis
    sample: Sample
    errors: ErrorModel
    circumstances: Circumstances
    masses: tuple[float, float] | None = None

    def __call__(self, young: np.ndarray, old: np.ndarray, circumstances: np.ndarray) -> np.ndarray:
        """As `Response.selection_rows`."""
        slices = self._slices(young, old, circumstances)
        errors = self.errors
        true_ages = TrueAges.of(errors, self.basis.age, slices.young, slices.old, slices.age_ratio, slices.correlation)
        strides = self._strides(slices)
        rows = np.zeros((len(young), len(self.basis.age), len(self.basis.mass)), np.float32)
        for stride in np.unique(strides):
            for patch in self._lattices(slices, true_ages, np.flatnonzero(strides == stride), stride):
                weights = patch.on_splines(self.basis)
                for row, own in zip(slices.row[patch.at], weights, strict=True):
                    rows[row] += own
        return rows

    @cached_property
    def _cell_edges(self) -> np.ndarray:
        edges = even_edges(self.sample.survey.mass_span, _CELL)
        if self.masses is None:
            return edges
        # The cells of the whole window are kept, so that the parts add up to it.
        first = np.searchsorted(edges, self.masses[0] + NUDGE / 4) - 1
        return edges[first : np.searchsorted(edges, self.masses[1] - NUDGE / 4) + 1]

    def _selections(self, log_age: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """By each of those measured ages and limits, and by cell of measured mass."""
        sample = self.sample
        # A limit on rounded masses may begin inside a cell.
        parts = 5 if sample.survey.coarse_masses else 1
        edges = np.linspace(self._cell_edges[0], self._cell_edges[-1], parts * (len(self._cell_edges) - 1) + 1)
        place = log_age[:, None], centres(edges)
        area = measured_area(sample, *place, edges[1] - edges[0], limit[:, None])
        if self.masses is None:
            for factor in sample.selection.fitted_on_measured(*sample.survey.listed(*place), limit[:, None]):
                area = area * factor(sample.selection.nominal, np)
        else:
            area = area * np.diff(np.clip(edges, *self.masses)) / np.diff(edges)
        return np.broadcast_to(area, (len(log_age), len(edges) - 1)).reshape(len(log_age), -1, parts).mean(axis=2)

    @cached_property
    def _age_jumps(self) -> np.ndarray | None:
        """The measured ages at which the selection jumps, or None if it is the same at all ages."""
        survey = self.sample.survey
        edges = even_edges(survey.age_span, _CELL)
        limits = self.circumstances.limit.values
        change = np.zeros(len(edges) - 2)
        for limit in np.unique(np.quantile(limits, [0, 0.5, 1])):
            selections = self._selections(centres(edges), np.full(len(edges) - 1, limit))
            level = np.maximum(selections[1:], selections[:-1]).max(axis=1) + 1e-300
            change = np.maximum(change, _CELL * np.abs(np.diff(selections, axis=0)).sum(axis=1) / level)
        if not change.any() and survey.errors.mass_to_light is None:
            return None
        if survey.coarse_ages:
            return survey.coarse_ages.edges
        around = np.pad(change, 1, mode="edge")
        return edges[1:-1][change - np.minimum(around[:-2], around[2:]) > _JUMP]

    def _slices(self, young: np.ndarray, old: np.ndarray, circumstances: np.ndarray) -> _Slices:
        """A range stays whole if the selection is the same throughout it, and otherwise becomes points."""
        spread = self.circumstances.shared
        jumps = np.empty(0) if self._age_jumps is None else self._age_jumps
        parts = []
        for first, last in np.unique([young, old], axis=1).T:
            inner = jumps[(jumps > first + NUDGE) & (jumps < last - NUDGE)]
            is_level = self._age_jumps is None or (self.sample.survey.coarse_ages and not len(inner))
            if first == last or is_level:
                ages = np.array([[1.0], [first], [last]])
            else:
                points = Points.over(np.concatenate([[first], inner, [last]]), _AGE_PANEL, 2)
                ages = np.array([points.weights.sum(axis=0) / (last - first), points.positions, points.positions])
            rows = np.flatnonzero((young == first) & (old == last))
            parts.append([np.repeat(rows, ages.shape[1]), *np.tile(ages, len(rows))])
        row, share, young, old = map(np.concatenate, zip(*parts, strict=True))

        each = []
        for kinds in product(*(zip(*mixture, strict=True) for mixture in spread)):
            factors, shares = np.transpose(kinds)
            own = circumstances[row] * [*factors, 1]
            each.append(_Slices(row, share * shares.prod(), young, old, *own.T))
        return _Slices(*map(np.concatenate, zip(*each, strict=True)))

    def _strides(self, slices: _Slices) -> np.ndarray:
        """By slice, the widest that resolves its mass error where the clusters lie."""
        sample = self.sample
        log_mass = np.quantile(sample.log_mass[sample.inside], [0, 0.9])
        log_age = np.stack([slices.young, slices.old], axis=1)[:, :, None]
        widths = self.errors.in_mass(slices.mass_ratio[:, None, None], log_age, log_mass)
        resolving = _STEP_PER_WIDTH * np.sqrt(1 - slices.correlation**2) * widths.min(axis=(1, 2))
        widest = _STEP_AT_TRUE_LIMIT if sample.selection.acts_on_true else self.basis.mass.fine_spacing
        return _STRIDES[np.maximum(np.searchsorted(_STRIDES * _CELL, np.minimum(resolving, widest)) - 1, 0)]

    def _smoother(
        self, slices: _Slices, true_ages: TrueAges, at: np.ndarray, stride: int
    ) -> tuple[_Smoother, np.ndarray]:
        """One that serves all the slices `at`; and how far each reaches below the selection and above it, in dex."""
        errors = self.errors
        top = self._cell_edges[-1]
        telling_masses = np.append(errors.mass_trend.by_mass.knots if errors.mass_trend else [], top)
        log_age = np.linspace(true_ages.youngest[at], true_ages.oldest[at], 8, axis=1)[:, :, None]
        widths = errors.in_mass(slices.mass_ratio[at, None, None], log_age, telling_masses)
        widths = np.maximum(widths, EXACT) * np.ones(len(telling_masses))
        reach = _REACH * np.array([widths.max(axis=(1, 2)), widths[..., telling_masses >= top].max(axis=(1, 2))])

        distinct = np.union1d(widths, widths * np.sqrt(1 - slices.correlation[at, None, None] ** 2))
        is_shifted = errors.mass_to_light is not None or slices.correlation[at].any()
        if len(distinct) <= _MOST_EXACT_WIDTHS and not (is_shifted or errors.mass_trend or errors.mass_slope):
            ladder = np.append(distinct, 2 * distinct[-1])
        else:
            ladder = _ladder(max(distinct[0] / 1.5, 0.3 * _CELL), distinct[-1])
        return _Smoother(self._cell_edges, stride, ladder, reach.max(axis=1)), reach

    def _lattices(self, slices: _Slices, true_ages: TrueAges, at: np.ndarray, stride: int) -> Iterator[Lattice]:
        """Of the slices `at`, in batches that share their true masses and their number of true ages."""
        survey = self.sample.survey
        smoother, reach = self._smoother(slices, true_ages, at, stride)
        measured_age = survey.listed_age((slices.young[at] + slices.old[at]) / 2)
        reach = reach + self.errors.most_carried(true_ages.youngest[at], true_ages.oldest[at], measured_age)
        if self._age_jumps is None:
            measured_age = np.full(len(at), survey.age_span[0])
        distinct, which = np.unique(measured_age + 1j * slices.limit[at], return_inverse=True)

        for first in range(0, len(distinct), _MOST_SELECTIONS):
            some = distinct[first : first + _MOST_SELECTIONS]
            selections = self._selections(some.real, some.imag)
            table = smoother.smoothed(selections)
            served = np.flatnonzero((which >= first) & (which < first + len(some)))
            lightest = self._cell_edges[(selections > 0).argmax(axis=1)][which[served] - first] - reach[0, served]
            heaviest = self._cell_edges[-1] + reach[1, served]
            ends = np.clip([lightest - smoother.step, heaviest + smoother.step], *self.basis.mass.bounds)
            kinds = true_ages.kind[at[served]]
            for kind in np.unique(kinds):
                alike = np.flatnonzero(kinds == kind)
                alike = alike[np.argsort(ends[0, alike])]
                points = true_ages.counts[at[served[alike]]] @ (ends[1, alike] - ends[0, alike]) / smoother.step
                for batch in np.array_split(alike, min(int(points / _MOST_POINTS) + 1, len(alike))):
                    columns = smoother.columns(ends[0, batch].min(), ends[1, batch].max())
                    own = (which[served[batch], None, None] - first).astype(np.int32)
                    log_mass = smoother.true_masses[0] + smoother.step * columns[None, None]
                    kept = partial(smoother.kept, table, own, columns)
                    yield self._lattice(slices, true_ages, at[served[batch]], log_mass, smoother.step, kept)

    def _lattice(
        self,
        slices: _Slices,
        true_ages: TrueAges,
        at: np.ndarray,
        log_mass: np.ndarray,
        mass_step: float,
        kept: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> Lattice:
        """`kept` gives the selection on measured values at each true mass, for a shift and a width."""
        sample = self.sample
        errors = self.errors
        own = _Slices(*(x[at, None, None] for x in slices))
        log_age, age_step = (x[:, :, None] for x in true_ages.lattice(at))
        age_ratio, mass_ratio, *place = (
            x.astype(np.float32) for x in (own.age_ratio, own.mass_ratio, log_age, log_mass)
        )
        age_width = errors.in_age(age_ratio, *place)
        mass_width = errors.in_mass(mass_ratio, *place)

        measured_age = (own.young + own.old) / 2
        shift = errors.carried(log_age, sample.survey.listed_age(measured_age)).astype(np.float32)
        if own.correlation.any():
            # Given the age's deviate, the mass's is normal about the correlation times that.
            selected = np.zeros((), np.float32)
            for deviate in true_ages.deviates(at, log_age, age_width):
                mean = (own.correlation * deviate.mean).astype(np.float32)
                spread = np.sqrt(1 - own.correlation**2 * (1 - deviate.variance), dtype=np.float32)
                selected = selected + deviate.weight * kept(shift + mean * mass_width, spread * mass_width)
        else:
            selected = kept(shift, mass_width)

        in_age = true_ages.weights(at, log_age, age_width, age_step)
        weight = in_age * (own.share * mass_step).astype(np.float32) * selected
        if sample.selection.acts_on_true:
            weight = weight * sample.selection.true_share(log_age, log_mass, mass_step, own.limit)
        return Lattice(at, log_age, log_mass, weight)
