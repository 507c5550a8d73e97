"""Straight ridges, for any model."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.model.camf import Model
from jaxcamf.model.ridges import SurvivalRidge
from jaxcamf.model.special import LN10
from jaxcamf.parameters.parameter import Parameter, Params
from jaxcamf.posterior.coordinates.autoregressive import Autoregressive, Conditional, Place
from jaxcamf.posterior.coordinates.shear import if_free
from jaxcamf.posterior.coordinates.soft_clip import along_bounds
from jaxcamf.survey.sample import Sample

_AGE_QUANTILES = (np.arange(8) + 0.5) / 8
_LEAST_FALL = 1e-3
"""Keeps the factor positive where the onset is long after the oldest cluster, or all have one age."""


class LinearAnchor(NamedTuple):
    """θ at the `peak`; each parameter's width given the earlier ones; and its regression `slopes` on those."""

    peak: Any
    widths: Any
    slopes: Any


class Linear(Autoregressive):
    """Each parameter's centre and width are its conditional mean and deviation in the Gaussian at the peak.

    That Gaussian is taken in the physical parameters, where ridges are straighter than in u. Its covariance is
    J C Jᵀ = L Lᵀ, with J = ∂θ/∂u and L lower triangular. Then z = L⁻¹(θ − peak) is a standard normal, and row i
    of that reads

        θᵢ = peakᵢ − Lᵢᵢ Σ_{j<i} (L⁻¹)ᵢⱼ (θⱼ − peakⱼ) + Lᵢᵢ zᵢ.

    The slope of a `SurvivalRidge` enters as the fall that it makes, −d ln survival/d ln t, over the catalogue's
    `log_ages`, which are ln Myr. In the slope itself the ridge bends by a right angle and narrows tenfold, and the
    steps that suit the rest of the posterior can neither enter that end nor leave it.
    """

    log_ages: np.ndarray
    model: Model = eqx.field(static=True)

    @classmethod
    def of(cls, sample: Sample, model: Model, prior: Any) -> "Linear":
        """For the `Prior` of one sample."""
        return cls(prior, LN10 * (np.quantile(sample.log_age, _AGE_QUANTILES) - 6), model)

    @property
    def _survival(self) -> SurvivalRidge | None:
        ridge = self.model.mass_loss.ridge
        return if_free(ridge, self.prior) if isinstance(ridge, SurvivalRidge) else None

    @property
    def _order(self) -> list[Parameter]:
        """That of the prior, but that a ridge's slope follows its onset."""
        order = list(self.prior.free)
        if ridge := self._survival:
            first, second = sorted(map(self.prior.names.index, ridge.names))
            order[first], order[second] = (self.prior.free[self.prior.names.index(x)] for x in reversed(ridge.names))
        return order

    def _factor(self, name: str, known: Params) -> Array | float:
        """What turns a parameter into the quantity that the data measure."""
        ridge = self._survival
        if ridge is None or name != ridge.slope:
            return 1.0
        log_survival = jnp.log(self.model.mass_loss.survival({**known, name: 1.0}, jnp.exp(self.log_ages)))
        offsets = self.log_ages - jnp.mean(self.log_ages)
        return _LEAST_FALL - jnp.sum(offsets * log_survival) / (jnp.sum(offsets**2) + _LEAST_FALL)

    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> LinearAnchor:
        def measured(u: Array) -> tuple[Array, Array]:
            p = self.prior.values(self.prior.constrain(u)[0])
            values = jnp.stack([p[x.name] * self._factor(x.name, p) for x in self._order])
            return values, values

        jacobian, peak = jax.jacfwd(measured, has_aux=True)(u)
        factor = jnp.linalg.cholesky(jacobian @ covariance @ jacobian.T)
        widths = jnp.diag(factor)
        slopes = jnp.tril(-widths[:, None] * jnp.linalg.inv(factor), -1)
        return LinearAnchor(peak, widths, slopes)

    def blank_anchor(self) -> LinearAnchor:
        dim = len(self.prior.names)
        return LinearAnchor(np.zeros(dim), np.zeros(dim), np.zeros((dim, dim)))

    def walk(self, anchor: LinearAnchor, place: Place) -> None:
        known = {name: jnp.asarray(value) for name, value in self.prior.fixed}
        centres = anchor.peak
        for i, parameter in enumerate(self._order):
            low, high = self.prior.interval(parameter, known)
            factor = self._factor(parameter.name, known)
            width = anchor.widths[i] / factor
            centre = along_bounds(centres[i] / factor, width, low, high)
            known[parameter.name] = place(parameter.name, Conditional(low, high, centre, width))
            centres = centres + anchor.slopes[:, i] * (known[parameter.name] * factor - anchor.peak[i])
