"""The model's density as a sum of cubic B-splines in true age and mass, none of whose coefficients is negative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.extent import Extent
from jaxcamf.model.camf import Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.model.formation import Constant, Exponential, PowerLaw
from jaxcamf.model.special import LN10, barrier, reciprocal
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.splines import Basis, Splines
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.base import Factor

_GREATEST = 1e20
"""The density is scaled to this, which leaves float32 room for it and for its reciprocal."""
_CORRECTIONS = 4
_BELOW_LOWER_MASS = 3.0
"""In ln M. The mass function goes on smoothly so far below its end, for the sake of the splines just above."""
_AGE_STEP = 0.12
_MASS_STEP = 0.15
"""In dex. They follow the model's own structure: no error needs resolving, since K and W integrate over it."""
_SMOOTH_HISTORIES = (Constant, Exponential, PowerLaw)
"""Any other may have kinks, and gets twice the nodes in age."""
_AGE_PER_MASS_STEP = 0.7
"""Under a fitted limit on true values that fades, which has a kink where the fading starts."""
_STEP_AT_OLD_AGES = 0.035
"""In dex, where mass loss can end all clusters within a short time."""
_STEP_AT_LOWER_MASS = 0.03
"""In dex, where clusters are seen at the mass function's end. The splines blur it by about a step."""


def least_density(dtype: np.dtype) -> float:
    """The least that is resolved, on the scale of `NodeValues`."""
    return 1e-130 if dtype == jnp.float64 else 1e-10


class NodeValues(NamedTuple):
    """Clusters per dex² at β k = 1 are `smooth` × `formed` × exp(`log_unit`).

    `formed` falls from 1 to 0 at the mass function's lower end, which `smooth` passes over.
    """

    smooth: Float[Array, "ages masses"]
    formed: Float[Array, "ages masses"]
    log_unit: Array


def _second_difference(values: Array, axis: int) -> Array:
    def shifted(steps: int) -> Array:
        padding = [(steps, -steps, 0) if own == axis else (0, 0, 0) for own in range(values.ndim)]
        return jax.lax.pad(values, jnp.zeros((), values.dtype), padding)

    return shifted(1) + shifted(-1) - 2 * values


class SplineFit(eqx.Module):
    """From the values at the nodes to the coefficients.

    At its nodes a spline is its coefficients blurred by (1, 4, 1)/6 along each axis. The two arrays hold that 1/6 for
    each node, and 0 at the ends and where they are padded.
    """

    in_age: Float[np.ndarray, "ages 1"]
    in_mass: Float[np.ndarray, "1 masses"]

    def _at_nodes(self, coefficients: Array) -> Array:
        blurred = barrier(coefficients + self.in_age * _second_difference(coefficients, 0))
        return blurred + self.in_mass * _second_difference(blurred, 1)

    def __call__(self, values: NodeValues, on_truth: Sequence[Factor], p: Params) -> Float[Array, "ages masses"]:
        """Those of the spline through the `values`, times any fitted selection `on_truth`.

        The exact coefficients may be negative. These approach them by factors, so they cannot be. One step is exact
        for a power law.
        """
        wanted = barrier(values.smooth * math.prod(factor(p, jnp) for factor in on_truth))
        least = least_density(wanted.dtype)

        def improved(_: int, correction: Array) -> Array:
            reached = self._at_nodes(wanted * correction)
            return correction * ((wanted + least) * reciprocal(reached + least))

        # Written out, the steps would take longer to compile, and run no faster.
        correction = jax.lax.fori_loop(0, _CORRECTIONS, improved, jnp.ones_like(wanted))
        return barrier(wanted * correction * values.formed)


class Nodes(eqx.Module):
    """Natural logarithms of ages in Myr, and of masses with the reciprocal of their spacing. Zeros are harmless."""

    log_age: Float[np.ndarray, "ages 1"]
    log_mass: Float[np.ndarray, "1 masses"]
    per_step: Float[np.ndarray, "1 masses"]

    def density(self, model: Model, p: Params) -> NodeValues:
        age = jnp.exp(self.log_age)
        log_mass = jnp.asarray(self.log_mass)
        log_initial, slope = model.invert(p, log_mass, age)
        log_initial = jnp.maximum(log_initial, math.log(model.lower_mass) - _BELOW_LOWER_MASS)
        log_rate = jnp.log(age * model.surviving_rate(p, age) + 1e-30)
        log_number = barrier(model.initial_mass.log_shape(p, log_initial) + log_initial + log_rate)
        log_greatest = jax.lax.stop_gradient(jnp.maximum(jnp.max(log_number), -1e30))
        # Far into a cutoff, rounding alone can put a node above the greatest.
        smooth = slope * jnp.exp(jnp.minimum(log_number - log_greatest, 1) + math.log(_GREATEST))
        formed = _ramp((log_mass - _log_lightest(model, p, age)) * self.per_step)
        return NodeValues(smooth, formed, log_greatest + math.log(LN10**2 / _GREATEST))


def _log_lightest(model: Model, p: Params, age: Array) -> Array:
    """ln m of a cluster born at the lower mass limit; far below the grid once it has dissolved."""
    alive = model.bound_mass(jax.lax.stop_gradient(p), model.lower_mass, age) > 1e-12
    # A user's law may give NaN for a dissolved cluster, which must not reach the gradient.
    mass = model.bound_mass(p, jnp.where(alive, model.lower_mass, HEAVIEST), jnp.where(alive, age, 1e-3))
    return jnp.where(alive, jnp.log(mass), -40.0)


def _ramp(distance: Array) -> Array:
    """The share of a node's triangle that lies above a step `distance` nodes below it. A plain cut would jump."""
    distance = jnp.clip(distance, -1, 1)
    return jnp.where(distance < 0, (1 + distance) ** 2 / 2, 1 - (1 - distance) ** 2 / 2)


def _neighbour_weights(splines: Splines) -> np.ndarray:
    return np.pad(np.full(len(splines) - 2, 1 / 6), 1)


def _shows_lower_mass(sample: Sample, model: Model) -> bool:
    """Whether many of the clusters lie within their errors of the mass function's lower end."""
    return bool(np.mean(sample.log_mass - sample.log_mass_error - 0.1 < math.log10(model.lower_mass)) > 0.15)


@dataclass(frozen=True, eq=False)
class SplineGrid(Basis):
    refinement: float = 1.0

    @classmethod
    def for_samples(cls, samples: Sequence[Sample], model: Model, refine: float = 1.0) -> "SplineGrid":
        """One grid that suits each of `samples`."""
        selections = [sample.survey.selection for sample in samples]
        mass_step = min(_MASS_STEP, *(x.node_spacing for x in selections))
        age_step = _AGE_STEP if type(model.formation) in _SMOOTH_HISTORIES else _AGE_STEP / 2
        age_step = min([age_step, *(_AGE_PER_MASS_STEP * x.node_spacing for x in selections if x.depends_on_true_age)])
        if any(_shows_lower_mass(sample, model) for sample in samples):
            mass_step = min(mass_step, _STEP_AT_LOWER_MASS)
        old_step = 2 * _STEP_AT_OLD_AGES if model.mass_loss.acts_by_age_alone else _STEP_AT_OLD_AGES
        return cls.over(Extent.of_samples(samples, (min(old_step, age_step), age_step, mass_step)), model, refine)

    @classmethod
    def over(cls, extent: Extent, model: Model, refine: float = 1.0) -> "SplineGrid":
        ages, masses = extent.axes(model, refine)
        return cls(Splines.between(*ages), Splines.between(*masses), refine)

    @property
    def nodes(self) -> Nodes:
        log_mass, spacing = LN10 * self.mass.nodes[None], LN10 * self.mass.spacing[None]
        return Nodes(LN10 * (self.age.nodes[:, None] - 6), log_mass, 1 / spacing)

    @property
    def fit(self) -> SplineFit:
        return SplineFit(_neighbour_weights(self.age)[:, None], _neighbour_weights(self.mass)[None])

    @property
    def key(self) -> tuple[bytes, bytes, float]:
        """Equal for grids that are the same."""
        return self.age.nodes.tobytes(), self.mass.nodes.tobytes(), self.refinement

    def fitted_on_true(self, sample: Sample) -> tuple[Factor, ...]:
        """The sample's fitted selection on true values, at the nodes."""
        return sample.selection.fitted_on_true(self.age.nodes[:, None], self.mass.nodes[None])
