"""Which clusters the simulator bothers to draw. Nearly all that a model forms are far too light to be found."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxcamf.model.camf import YOUNGEST_LOG_AGE, Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.simulator import Simulator

CHUNK = 2**15
_CELLS = 2048
_AGE_BLOCK = 32
_MASS_BLOCK = 8
_SPARE = 0.02
"""In dex, for what a bound mass can do between the corners of a block."""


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


class Born(NamedTuple):
    """`least_score` is the least deviate of the mass error at which each could be found, if that is known.

    `thinned_by` is the share of its kind that was drawn, on account of a selection on true values.
    """

    log_age: np.ndarray
    log_mass: np.ndarray
    initial_mass: np.ndarray
    least_score: np.ndarray | None = None
    thinned_by: np.ndarray | float = 1.0


@dataclass(eq=False)
class Births:
    """All clusters that are within five of the widest errors of the window, at β = 1 and in unit area."""

    model: Model
    p: dict[str, float]
    simulator: Simulator

    def __post_init__(self) -> None:
        survey = self.simulator.sample.survey
        age_errors, mass_errors = self.simulator.widest_errors()
        age_margin = 6 * age_errors + 0.01
        young, old = survey.age_span
        youngest = max(young - age_margin, YOUNGEST_LOG_AGE)
        self.log_ages = np.linspace(youngest, min(old + age_margin, self.model.oldest_log_age), _CELLS + 1)
        self.log_masses = np.linspace(math.log(self.model.lower_mass), math.log(HEAVIEST), _CELLS + 1)
        least = 10 ** (survey.mass_span[0] - (5 * mass_errors + 0.02))
        with jax.enable_x64(True):
            tables = _tabulate(self.model, self.p, 10 ** (self.log_ages - 6), self.log_masses, least)
        self.rates, log_shape, first = map(np.asarray, tables)
        # Summed from the top, the share above a mass keeps its digits however small it is.
        heavier = np.append(np.cumsum(np.exp(log_shape - log_shape.max())[::-1])[::-1], 0)
        self.heavier = heavier / heavier[0]
        self.eligible = self.heavier[first]

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.cumsum(self.rates * self.eligible)

    @property
    def total(self) -> float:
        """How many there are to draw."""
        return float(self._cumulative[-1])

    def _log_mass(self, initial_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            padded = (np.resize(x, CHUNK) for x in (initial_mass, 10 ** (log_age - 6)))
            mass = np.asarray(_bound_mass(self.model, self.p, *padded))[: len(log_age)]
        return np.log10(np.maximum(mass, 1e-300))

    def _born(self, log_age: np.ndarray, heavier_share: np.ndarray) -> Born:
        initial_mass = np.exp(np.interp(-heavier_share, -self.heavier, self.log_masses))
        return Born(log_age, self._log_mass(initial_mass, log_age), initial_mass)

    def draw(self, count: int, rng: np.random.Generator) -> Born:
        cell = np.searchsorted(self._cumulative, rng.random(count) * self.total)
        log_age = self.log_ages[cell] + rng.random(count) * (self.log_ages[1] - self.log_ages[0])
        return self._born(log_age, (1 - rng.random(count)) * self.eligible[cell])


class _Blocks(NamedTuple):
    """By block of ages and of initial masses, flattened."""

    cumulative: np.ndarray
    least_score: np.ndarray
    most_share: np.ndarray


class ThinnedBirths(Births):
    """For errors that differ between clusters, the widest of which would take the margin down by several dex.

    A cluster below the window needs a high deviate of its mass error to enter. So each block of ages and masses is
    drawn only as often as its best-placed cluster gets such a deviate, and the deviates are then drawn from that tail.
    A limit on true values thins them likewise. The catalogues are exactly those that drawing all would give.
    """

    @cached_property
    def _formed(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.rates))

    @cached_property
    def _blocks(self) -> _Blocks:
        sample = self.simulator.sample
        ages = self.log_ages[::_AGE_BLOCK, None]
        corners = np.broadcast_arrays(np.exp(self.log_masses[::_MASS_BLOCK]), ages)
        log_mass = self._log_mass(*(x.ravel() for x in corners)).reshape(corners[0].shape)
        heaviest = np.maximum(log_mass[:-1, 1:], log_mass[1:, 1:]) + _SPARE

        widths = np.broadcast_to(self.simulator.widest_mass_error(ages, log_mass), log_mass.shape)
        widest = 1.05 * np.max([widths[:-1, :-1], widths[1:, :-1], widths[:-1, 1:], widths[1:, 1:]], axis=0)
        least_needed = self.simulator.least_unscattered_mass(ages)
        shortfall = np.minimum(least_needed[:-1], least_needed[1:]) - heaviest
        least_score = np.where(shortfall > 0, shortfall / np.maximum(widest, 1e-9), -np.inf)

        lowest_limit = None if sample.mass_limit is None else sample.mass_limit.min()
        most_share = sample.selection.at({}).most_true_share(ages[:-1], heaviest, lowest_limit) * np.ones_like(heaviest)
        formed = np.diff(self._formed[::_AGE_BLOCK])[:, None] * -np.diff(self.heavier[::_MASS_BLOCK])
        return _Blocks(np.cumsum(formed * ndtr(-least_score) * most_share), least_score.ravel(), most_share.ravel())

    @property
    def total(self) -> float:
        return float(self._blocks.cumulative[-1])

    def draw(self, count: int, rng: np.random.Generator) -> Born:
        blocks = self._blocks
        block = np.searchsorted(blocks.cumulative, (1 - rng.random(count)) * self.total)
        in_age, in_mass = np.divmod(block, _CELLS // _MASS_BLOCK)
        formed = rng.uniform(self._formed[in_age * _AGE_BLOCK], self._formed[(in_age + 1) * _AGE_BLOCK])
        log_age = np.interp(formed, self._formed, self.log_ages)
        heavier_share = rng.uniform(self.heavier[(in_mass + 1) * _MASS_BLOCK], self.heavier[in_mass * _MASS_BLOCK])
        born = self._born(log_age, heavier_share)
        return born._replace(least_score=blocks.least_score[block], thinned_by=blocks.most_share[block])
