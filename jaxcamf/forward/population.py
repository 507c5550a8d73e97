"""Clusters drawn one by one from a model, measured, and found or missed.

Only the forward map m(M, t) is used. Nothing here touches the grid, the inversion or the convolution weights,
so fitting a synthetic catalogue is a real test of those.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.errors import InputError
from jaxcamf.forward.observer import Observer
from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.model.edits import stamped
from jaxcamf.parameters import Params
from jaxcamf.survey.measurement import Clusters
from jaxcamf.survey.sample import Sample

_CELLS = 2048
_CHUNK = 2**15
_MOST_CANDIDATES = 1e9


@jax.jit(static_argnums=0)
def _tabulate(model: Model, p: Params, ages: Array, log_masses: Array, least: Array) -> tuple[Array, ...]:
    """The rate in each age cell, ln(M f) in each mass cell, and the first mass edge that is heavy enough."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1] + 1) // 2
        light = model.bound_mass(p, jnp.exp(log_masses[middle]), ages[:-1]) < least
        return jnp.where(light, middle, bracket[0]), jnp.where(light, bracket[1], middle - 1)

    zeros = jnp.zeros(_CELLS, int)
    first = jax.lax.fori_loop(0, 12, halve, (zeros, zeros + _CELLS))[0]
    middles = (log_masses[1:] + log_masses[:-1]) / 2
    rates = model.surviving_rate(p, (ages[1:] + ages[:-1]) / 2) * jnp.diff(ages)
    return rates, model.initial_mass.log_shape(p, middles) + middles, first


_bound_mass = jax.jit(Model.bound_mass, static_argnums=0)


class Population:
    """The clusters of a model at β = 1 that could enter the survey of `template`."""

    def __init__(self, model: Model, p: Params, template: Sample) -> None:
        model = stamped(model)
        self.model, self.template = model, template
        self.p = {parameter.name: float(p[parameter.name]) for parameter in model.parameters}
        self.observer, window = Observer(template), template.survey.window
        age_errors, mass_errors = template.survey.scatter.extremes((4, 10.5))
        age_margin, mass_margin = 6 * age_errors.max() + 0.01, 5 * mass_errors.max() + 0.02
        young, old = template.survey.age_span
        youngest = max(young - age_margin, YOUNGEST_LOG_AGE)
        self.log_ages = np.linspace(youngest, min(old + age_margin, model.oldest_log_age), _CELLS + 1)
        self.log_masses = np.linspace(math.log(model.lower_mass), math.log(HEAVIEST), _CELLS + 1)
        with jax.enable_x64(True):
            least = 10 ** (window.mass[0] - mass_margin)
            rates, log_shape, first = map(
                np.asarray, _tabulate(model, self.p, 10 ** (self.log_ages - 6), self.log_masses, least)
            )
        # Summed from the top, the share above a mass keeps its digits however small it is.
        heavier = np.append(np.cumsum(np.exp(log_shape - log_shape.max())[::-1])[::-1], 0)
        self.heavier, self.eligible = heavier / heavier[0], heavier[first] / heavier[0]
        self.births = np.cumsum(rates * self.eligible)
        if not self.births[-1] > 0:
            raise InputError("this model puts no clusters in the survey's window")
        self.area = self.observer.area

    def _measured(self, count: int, rng: np.random.Generator, cut_on_truth: bool) -> Clusters:
        """Of `count` clusters, those that survive and are measured inside the window, or truly lie in it."""
        cell = np.searchsorted(self.births, rng.random(count) * self.births[-1])
        log_age = self.log_ages[cell] + rng.random(count) * (self.log_ages[1] - self.log_ages[0])
        share = (1 - rng.random(count)) * self.eligible[cell]
        initial = np.exp(np.interp(-share, -self.heavier, self.log_masses))
        with jax.enable_x64(True):
            padded = (np.resize(x, _CHUNK) for x in (initial, 10 ** (log_age - 6)))
            mass = np.asarray(_bound_mass(self.model, self.p, *padded))[:count]
        log_mass = np.log10(np.maximum(mass, 1e-300))
        clusters = self.observer.measure(log_age, log_mass, rng) | {"log_initial_mass": np.log10(initial)}
        cut = (log_age, log_mass) if cut_on_truth else (clusters["log_age"], clusters["log_mass"])
        return _subset(clusters, self.template.survey.window.contains(*cut))

    def _chances(self, count: int, rng: np.random.Generator, cut_on_truth: bool = False) -> tuple[Clusters, np.ndarray]:
        """Measured clusters, spread evenly over `area`, and the chance that each is found."""
        return self.observer.select(self._measured(count, rng, cut_on_truth), rng)

    def match_limits(self, rng: np.random.Generator) -> None:
        """Make the limits of the clusters that are found as common as they are in the template."""
        if self.template.mass_limit is not None:
            self.observer.match_limits(_joined([self._measured(_CHUNK, rng, False) for _ in range(4)]))

    def yields(self, rng: np.random.Generator, chunks: int = 4) -> tuple[float, float]:
        """At β = 1, by Monte Carlo: the expected size of the catalogue, and the surface density in the window."""
        found, inside, tried = 0.0, 0, 0
        while tried < chunks or (inside < 500 * chunks and tried < 100 * chunks):
            chances = self._chances(_CHUNK, rng)[1]
            found, inside, tried = found + chances.sum(), inside + len(chances), tried + 1
        if not found:
            raise InputError("this model puts almost no clusters in the survey's window")
        per_candidate = self.births[-1] / (tried * _CHUNK)
        return found * per_candidate * self.area, inside * per_candidate

    def pool(self, count: int, rng: np.random.Generator) -> tuple[Clusters, np.ndarray]:
        """About `count` measured clusters that could be found, and the chance that each is.

        For MWSC this is the paper's recipe: draw inside the window, then scatter, and cut no more.
        """
        parts: list[Clusters] = []
        while sum(len(part["area"]) for part in parts) < count and len(parts) * _CHUNK < _MOST_CANDIDATES / 10:
            clusters, chances = self._chances(_CHUNK, rng, cut_on_truth=self.observer.selection.coverage.cuts_on_truth)
            parts.append(_subset(clusters | {"chance": chances}, chances > 0))
        pooled = _joined(parts)
        return pooled, pooled.pop("chance")

    def observe(self, beta: float, rng: np.random.Generator, bursts: np.ndarray | None = None) -> Clusters:
        """`bursts` holds a factor on the rate for each bin of measured age."""
        most = 1.0 if bursts is None else bursts.max()
        expected = most * beta * self.births[-1] * self.area
        if expected > _MOST_CANDIDATES:
            raise InputError(
                f"this would take {expected:.2g} clusters to simulate; the limit is {_MOST_CANDIDATES:.0g}"
            )
        total, parts = int(rng.poisson(expected)), []
        for start in range(0, max(total, 1), _CHUNK):
            clusters, chances = self._chances(min(_CHUNK, total - start), rng)
            if bursts is not None:
                chances = chances * bursts[self.template.survey.age_bins(clusters["log_age"])] / most
            parts.append(_subset(clusters, rng.random(len(chances)) < chances))
        return _joined(parts)


def _joined(parts: list[Clusters]) -> Clusters:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _subset(clusters: Clusters, kept: np.ndarray) -> Clusters:
    return {key: values[kept] for key, values in clusters.items()}
