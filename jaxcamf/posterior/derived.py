"""Quantities that follow from a draw: the rate, and what people quote."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.model.camf import Model
from jaxcamf.model.special import LN10
from jaxcamf.parameters.grouping import group_axes
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.record import Record


class Quantity(NamedTuple):
    """In `unit`, {} stands for the unit of area."""

    label: str
    unit: str
    description: str


DERIVED = {
    "log_lifetime_1e4": Quantity(r"\log t_4", "log yr", "lifetime of a cluster born with 1e4 Msun"),
    "rate_above_limit": Quantity(r"\beta_{>}", "1/Myr/{}", "formation rate above the window's least mass"),
    "mass_rate_above_limit": Quantity(r"\dot M_{>}", "Msun/Myr/{}", "the same by mass"),
    "efficiency": Quantity(r"\Gamma", "", "share of the stars born in clusters above 100 Msun"),
    "beta": Quantity(r"\beta", "1/Myr/{}", "formation rate, extrapolated to lower_mass"),
    "log_k": Quantity(r"\log k", "log 1/Msun", "normalisation of the mass function"),
    "mean_mass": Quantity(r"\langle M \rangle", "Msun", "mean initial mass above lower_mass"),
    "mass_formation_rate": Quantity(r"\beta \langle M \rangle", "Msun/Myr/{}", "beta times mean_mass"),
}
RATES = ("rate_above_limit", "mass_rate_above_limit", "efficiency", "beta", "mass_formation_rate")
LEAST_FOR_EFFICIENCY = 100.0
_LONGEST = 12.0
"""log10 Myr. A longer lifetime is given as this."""
_PRIOR_DRAWS = 4000
_LAYOUT = Layout(512, effort="brief")


class MassBorn(NamedTuple):
    """The mass born above the window's least mass, above 100 M☉ and above two other masses, on one common scale."""

    limit: np.ndarray
    for_efficiency: np.ndarray
    first: np.ndarray
    second: np.ndarray


class _Shared(eqx.Module):
    """`least` holds the lower ends of the integrals over mass: by group, if there are groups."""

    least: np.ndarray
    model: Model = eqx.field(static=True)
    prior: Any = eqx.field(static=True)


def log_lifetime(model: Model, p: Params) -> Array:
    """log10 Myr until a cluster of 10⁴ M☉ has dissolved, or until half of all clusters are gone."""
    dissolved = jnp.log10(model.mass_loss.lifetime(p, jnp.asarray(1e4)))
    if not model.mass_loss.disrupts_by_survival:
        return jnp.minimum(dissolved, _LONGEST)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        most = model.mass_loss.survival(p, 10**middle) > 0.5
        return jnp.where(most, middle, bracket[0]), jnp.where(most, bracket[1], middle)

    return jnp.minimum(dissolved, jax.lax.fori_loop(0, 40, halve, (jnp.array(-6.0), jnp.array(_LONGEST)))[1])


def _log_gamma_draws(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A plain draw underflows at a small shape: where a cluster that could barely have been found carries the rate."""
    small = shape < 1
    # Gamma(a) is Gamma(a + 1) times the (1/a)th power of a uniform number.
    logs = np.log(rng.gamma(shape + small))
    return logs - small * rng.exponential(size=shape.shape) / shape if small.any() else logs


def _integrals(shared: _Shared, theta: Array) -> tuple[Array, Array, Array]:
    def one(p: Params, least: Array | np.ndarray) -> tuple[Array, Array, Array]:
        log_k, mean_mass = jax.vmap(lambda x: shared.model.normalisation(p, x))(least)
        return log_k, mean_mass, log_lifetime(shared.model, p)

    p = shared.prior.values(theta)
    return one(p, shared.least) if shared.least.ndim == 1 else jax.vmap(one, (group_axes(p), 0))(p, shared.least)


class Derivation:
    """Made before a fit, so that its code compiles while the sampler runs."""

    def __init__(self, engine: Engine, executor: Executor) -> None:
        self.engine = engine
        self.executor = executor
        lowest = engine.model.lower_mass
        surveys = [sample.survey for sample in engine.sample.members.values()]
        self.sfr = np.array([survey.sfr or math.nan for survey in surveys])
        more = [LEAST_FOR_EFFICIENCY] if np.isfinite(self.sfr).all() else []
        least = np.array([[lowest, max(lowest, 10 ** survey.window.mass[0]), *more] for survey in surveys])
        self.shared = _Shared(least if engine.grouped else least[0], engine.model, engine.prior)
        executor.prepare(_integrals, self.shared, np.zeros((1, len(engine.prior.names))), _LAYOUT, 64)

    @cached_property
    def prior_lifetimes(self) -> np.ndarray:
        """log10 years, by draw of the prior and by group. They turn a posterior of lifetimes into a likelihood."""
        # Draws from the prior of many groups are slow.
        count = _PRIOR_DRAWS // 4 if self.engine.grouped else _PRIOR_DRAWS
        thetas = self.engine.prior.draw(count, np.random.default_rng(0))
        return self.executor.map(_integrals, self.shared, thetas, _LAYOUT, 64)[2].reshape(count, -1) + 6

    def mass_born_above(self, thetas: np.ndarray, first: float, second: float) -> MassBorn:
        """By row of `thetas`, and by group if there are groups. The two masses are in M☉."""

        def above(least: np.ndarray) -> np.ndarray:
            shared = _Shared(least, self.shared.model, self.shared.prior)
            log_k, mean_mass, _ = self.executor.map(_integrals, shared, thetas, _LAYOUT, 64)
            # Far beyond a cutoff the mass function underflows, and no mass is born there.
            return np.nan_to_num(np.log(mean_mass) - log_k, nan=-np.inf)

        # The same shape as before needs no new compilation.
        others = np.full_like(self.shared.least, second)
        others[..., 0] = first
        usual = above(self.shared.least)
        scale = usual[..., 1:2]
        usual = np.exp(usual - scale)
        heavier = np.exp(above(others) - scale)
        return MassBorn(usual[..., 1], usual[..., -1], heavier[..., 0], heavier[..., 1])

    def log_scales(self, records: Record, rng: np.random.Generator | None) -> np.ndarray:
        """ln(β k). Given the other parameters a Poisson β is Gamma(N, rate V): with `rng` it is drawn."""
        engine = self.engine
        if rng is None or not engine.likelihood.calibrated:
            return records.log_scale
        counts = np.array([sample.inside.sum() for sample in engine.sample.members.values()])
        shape = np.maximum(records.count_share * (counts if engine.grouped else counts[0]), 1e-3)
        if engine.age_counts.samples_rate:
            # The draws hold the noise of the count already, but not what unequal weights add to it.
            shape = shape / np.clip(1 - records.count_share, 1e-9, 1)
        return records.log_scale + _log_gamma_draws(shape, rng) - np.log(shape)

    def __call__(
        self, records: Record, rng: np.random.Generator | None = None, like: Collection[str] = ()
    ) -> dict[str, np.ndarray]:
        """The free parameters and `DERIVED`, by name. An endless lifetime is left out, unless `like` has one."""
        theta = np.asarray(records.theta)
        scale = self.log_scales(records, rng)
        rows = theta.reshape(-1, theta.shape[-1])
        # A chain often stays where it is.
        fresh = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
        found = self.executor.map(_integrals, self.shared, rows[fresh], _LAYOUT, 64)
        log_k, mean, lifetime = (x[np.cumsum(fresh) - 1].reshape(theta.shape[:-1] + x.shape[1:]) for x in found)
        rates = np.exp(np.asarray(scale)[..., None] - log_k)
        values = {
            "log_lifetime_1e4": lifetime + 6,
            "rate_above_limit": rates[..., 1],
            "mass_rate_above_limit": rates[..., 1] * mean[..., 1],
            "efficiency": rates[..., -1] * mean[..., -1] / (1e6 * (self.sfr if self.engine.grouped else self.sfr[0])),
            "beta": rates[..., 0],
            "log_k": log_k[..., 0] / LN10,
            "mean_mass": mean[..., 0],
            "mass_formation_rate": rates[..., 0] * mean[..., 0],
        }
        named = self.engine.prior.by_name(theta)
        for name, part in self._depending_on_one_part().items():
            if self.engine.grouped and not any(np.ndim(named.get(x.name, 0)) == theta.ndim for x in part.parameters):
                values[name] = values[name][..., 0]
        if not np.isfinite(self.sfr).all():
            del values["efficiency"]
        if np.all(lifetime >= _LONGEST - 1e-6) and "log_lifetime_1e4" not in like:
            del values["log_lifetime_1e4"]
        return named | values

    def _depending_on_one_part(self) -> dict[str, Any]:
        """These are the same in all groups unless a parameter of that part varies."""
        model = self.engine.model
        return {"log_lifetime_1e4": model.mass_loss, "log_k": model.initial_mass, "mean_mass": model.initial_mass}
