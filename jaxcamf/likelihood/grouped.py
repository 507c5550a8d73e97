"""The Poisson likelihood summed over groups, each with its own rate, errors and selection.

Clusters lie end to end whatever their group, so none is padded. What concerns a group as a whole is stacked and
vectorised, so the compiled code does not grow with their number.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.response import Response
from jaxcamf.forward.selected import Rolloff, SelectedArea
from jaxcamf.forward.tally import MOST_PLAIN_ROWS, Tally
from jaxcamf.forward.tiles import TileKernel
from jaxcamf.likelihood.census import Census, Counted
from jaxcamf.likelihood.poisson import Clusters, Poisson
from jaxcamf.likelihood.strata import Lookup, Strata
from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.groups import GroupedSample


def group_axes(p: Params) -> dict[str, int | None]:
    """For `vmap`. What depends on shared parameters alone is then computed once."""
    return {name: 0 if jnp.ndim(value) else None for name, value in p.items()}


def group_parameters(samples: GroupedSample, settings: dict[str, Any]) -> tuple[Parameter, ...]:
    """Those that the likelihood adds, with ranges that hold every group's."""
    each = {name: Poisson.parameters(sample, settings) for name, sample in samples.items()}

    def kind(name: str) -> tuple[Any, ...]:
        limit = samples[name].survey.selection.completeness
        return limit.on if limit and limit.fit else None, *(x.name for x in each[name])

    first = next(iter(samples))
    if other := next((name for name in samples if kind(name) != kind(first)), None):
        raise InputError(
            f"the groups {first!r} and {other!r} differ in what is fitted of their selection. All must fit the same "
            "fields of their completeness, and estimate their area alike"
        )
    return tuple(
        replace(alike[0], low=min(x.low for x in alike), high=max(x.high for x in alike))
        for alike in zip(*each.values(), strict=True)
    )


def _padded(*arrays: np.ndarray) -> list[np.ndarray]:
    shape = np.max([np.shape(x) for x in arrays], axis=0)
    return [np.pad(x, [(0, n) for n in shape - np.shape(x)]) if np.ndim(x) else x for x in arrays]


def _explicit(census: Census, by_mass: int, by_age: int) -> Census:
    """Axes of length 1 stand for "any", which padding with zeros would break."""
    if not isinstance(tally := census.tally, Tally):
        return census
    age, mass, area = tally.response.age, tally.response.mass, tally.area
    response = Response(
        np.broadcast_to(age, (*age.shape[:3], by_mass)), np.broadcast_to(mass, (len(mass), by_age, *mass.shape[2:]))
    )
    fixed = np.broadcast_to(area.fixed, (len(census.counts), tally.in_age.shape[1], tally.in_mass.shape[1]))
    rolloff = area.rolloff
    if rolloff is not None and "mass_limit" in rolloff.stated:
        limits = np.broadcast_to(rolloff.stated["mass_limit"], (len(fixed), 1, 1))
        rolloff = replace(rolloff, stated=rolloff.stated | {"mass_limit": limits})
    area = replace(area, fixed=fixed, rolloff=rolloff)
    return replace(census, tally=replace(tally, response=response, area=area))


def _stacked(censuses: Sequence[Census]) -> Census:
    responses = [x.tally.response for x in censuses if isinstance(x.tally, Tally)]
    by_mass = max((x.age.shape[3] for x in responses), default=1)
    by_age = max((x.mass.shape[1] for x in responses), default=1)
    return jax.tree.map(lambda *x: np.stack(_padded(*x)), *(_explicit(x, by_mass, by_age) for x in censuses))


def _joined_areas(areas: Sequence[SelectedArea]) -> SelectedArea:
    def joined(values: Sequence[Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(x, area.fixed.shape) for x, area in zip(values, areas, strict=True)])

    first = areas[0]
    rolloff: Rolloff | None = jax.tree.map(lambda *x: joined(x), *(area.rolloff for area in areas))
    modes = None if first.modes is None else np.concatenate([np.asarray(area.modes) for area in areas], axis=1)
    return SelectedArea(joined([area.fixed for area in areas]), rolloff, first.area_fit, modes)


def _joined_clusters(strata: Sequence[Strata], census: Census, outliers: bool) -> Clusters:
    limits, (ranges, width) = census.counts.shape[1], census.merge.shape[1:]
    rows = [np.flatnonzero(x.sample.inside) for x in strata]
    each = [Clusters.of(x, own, outliers) for x, own in zip(strata, rows, strict=True)]
    lookups = [x.lookup(own, width) for x, own in zip(strata, rows, strict=True)]
    corners = max(len(x.place) for x in lookups)
    place = [np.resize(x.place + i * limits * width, (corners, len(x.place.T))) for i, x in enumerate(lookups)]
    weight = [np.pad(x.weight, ((0, corners - len(x.weight)), (0, 0))) for x in lookups]
    return Clusters(
        _joined_areas([x.area for x in each]),
        np.concatenate([x.used for x in each]),
        Lookup(np.hstack(place), np.hstack(weight)),
        np.concatenate([x.age_range + i * ranges for i, x in enumerate(each)]),
        np.concatenate([x.stray_density for x in each]),
    )


class GroupedPoisson(Poisson):
    """`census` has a first axis of groups, as has the density. `group` is by slot."""

    group: np.ndarray

    @classmethod
    def of(cls, samples: GroupedSample, grid: Grid, settings: dict[str, Any], slots: int | None) -> "GroupedPoisson":
        strata = [Strata(sample, settings["given_ages"], settings["bursts"]) for sample in samples.values()]
        factored = max(x.counts.size for x in strata) > MOST_PLAIN_ROWS
        census = _stacked([Census.of(grid, x, slots, factored) for x in strata])
        kernel = TileKernel.of(grid, list(samples.values()), slots)
        clusters = _joined_clusters(strata, census, settings["outliers"])
        group = np.repeat(np.arange(len(strata)), [x.sample.inside.sum() for x in strata])
        # Spare slots repeat the first cluster, and are not used.
        source = np.where(kernel.index >= 0, np.arange(len(kernel.index)), 0)
        fit, bare = clusters.area.area_fit, replace(clusters, area=replace(clusters.area, area_fit=None))
        clusters = jax.tree.map(lambda x: x[..., source], bare)
        clusters = replace(clusters, area=replace(clusters.area, area_fit=fit), used=(kernel.index >= 0) * 1.0)
        return cls(kernel, clusters, census, group[source])

    def log_densities(self, density: Density, p: Params) -> tuple[Array, Counted]:
        counted = jax.vmap(Census.__call__, (0, 0, group_axes(p)))(self.census, density, dict(p))
        by_slot = {name: jnp.take(x, self.group, mode="clip") if jnp.ndim(x) else x for name, x in p.items()}
        return self.clusters.log_densities(self.kernel(counted.found), counted.volumes, by_slot), counted
