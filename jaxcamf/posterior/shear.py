"""Parameters traded for the combinations that a catalogue measures.

Data fix the lifetime, and the slopes of the lifetime and of the mass function, near the masses that they hold; and
they fix the number of clusters at each age, not the rate at which those formed. Each is a curved function of
several parameters, by which one of them is offset here.
"""

from collections.abc import Collection

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.camf import Model
from jaxcamf.model.formation import Piecewise
from jaxcamf.model.initial_mass import BrokenPowerLaw
from jaxcamf.model.mass_loss import RelaxationAndTides
from jaxcamf.model.special import LN10
from jaxcamf.parameters import Params
from jaxcamf.survey.sample import Sample

_REACH = 1.3
"""Slopes are taken between masses this many e-folds to either side of the typical one."""
_TYPICAL = 16
_AGES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""Quantiles of the catalogue's ages."""


class Shear(eqx.Module):
    """`typical` holds ages in Myr and ln masses that stand for the clusters, and `counts` how many each stands for.

    They have a row for each knot of the formation, or else for each of a few ages.
    """

    typical_log_mass: np.ndarray
    typical: tuple[np.ndarray, np.ndarray]
    counts: np.ndarray
    model: Model = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, sample: Sample, model: Model, free: Collection[str]) -> "Shear | None":
        trades = (
            (BrokenPowerLaw, model.initial_mass, ("x2", "x1")),
            (RelaxationAndTides, model.mass_loss, ("a1", "log_c")),
            (Piecewise, model.formation, tuple(x.name for x in model.formation.parameters)),
        )
        names = tuple(x for kind, part, own in trades if type(part) is kind and set(own) <= set(free) for x in own)
        if not names:
            return None
        knots = model.formation.knots if isinstance(model.formation, Piecewise) else np.quantile(sample.log_age, _AGES)
        age, log_mass, counts = _near_knots(sample, np.array(knots))
        return cls(np.asarray(np.median(sample.log_mass)), (age, log_mass), counts, model, names)

    def _pivot(self, p: Params) -> Array:
        return LN10 * (self.typical_log_mass - p.get("log_n_b", 0.0))

    def _bends(self, p: Params) -> tuple[Array, Array, Array]:
        # Lifetimes are measured by clusters that have lost much of their mass.
        pivot = self._pivot(p) + 1
        heavy, light = (
            jnp.logaddexp(0, p["a2"] * (x - LN10 * p["log_m_br"])) for x in (pivot + _REACH, pivot - _REACH)
        )
        return pivot, heavy, light

    def lifetime_slope(self, p: Params) -> dict[str, Array]:
        if "a1" not in self.names:
            return {}
        _, heavy, light = self._bends(p)
        return {"a1": (heavy - light) / (2 * _REACH)}

    def lifetime(self, p: Params) -> dict[str, Array]:
        if "log_c" not in self.names:
            return {}
        pivot, heavy, light = self._bends(p)
        gamma = jnp.maximum(1 - p["a1"], 0.05)
        return {"log_c": ((heavy + light) / 2 - gamma * pivot + jnp.log(gamma)) / LN10}

    def at_typical(self, p: Params) -> tuple[Array, Array]:
        """At the typical clusters: ln M, and ln of the density but for the mass function and the formation rate."""
        (age, log_mass), model = self.typical, self.model
        log_initial, slope = model.invert(p, log_mass, age)
        share = slope * model.mass_loss.survival(p, jnp.asarray(age))
        return log_initial, log_initial + jnp.log(jnp.maximum(share, 1e-20))

    def formation(self, p: Params) -> Array:
        """The steps in log10 of the density that all but the formation rate makes, from knot to knot."""
        log_initial, rest = self.at_typical(p)
        log_density = jnp.maximum(self.model.initial_mass.log_shape(p, log_initial) + rest, -60)
        return jnp.diff(jnp.sum(log_density * self.counts, axis=1) / self.counts.sum(axis=1)) / LN10


def _near_knots(sample: Sample, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A spread, in age and in mass, of the clusters nearest to each knot, and how many each point stands for."""
    distances = np.abs(sample.log_age - knots[:, None])
    nearest = np.argsort(distances, axis=1)[:, : len(sample) // len(knots) + 1]
    # The points crowd towards the heaviest clusters, which alone measure the cutoff.
    heavier = (np.arange(_TYPICAL) + 0.5) / _TYPICAL
    log_mass = np.quantile(sample.log_mass[nearest], 1 - heavier**2, axis=1).T
    shuffled = (np.arange(_TYPICAL) * 0.618) % 1 - 0.5
    log_age = knots[:, None] + np.gradient(knots)[:, None] * shuffled
    sizes = np.bincount(distances.argmin(axis=0), minlength=len(knots)) + 0.1
    # A few clusters may be strays, where the model's logarithm swings wildly and means nothing.
    sizes *= np.where(sizes > 0.4 * sizes.mean(), 1, 1e-3)
    counts = np.outer(sizes, heavier / heavier.sum())
    return 10 ** (log_age - 6), LN10 * log_mass, counts
