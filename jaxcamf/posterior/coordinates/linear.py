"""Straight ridges, for any model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.posterior.coordinates.autoregressive import Autoregressive, Conditional, Place
from jaxcamf.posterior.coordinates.soft_clip import along_bounds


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
    """

    def anchor(self, u: Array, covariance: Array, probed: Any = None) -> LinearAnchor:
        def physical(u: Array) -> tuple[Array, Array]:
            theta = self.prior.constrain(u)[0]
            return theta, theta

        jacobian, peak = jax.jacfwd(physical, has_aux=True)(u)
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
        for i, parameter in enumerate(self.prior.free):
            low, high = self.prior.interval(parameter, known)
            width = anchor.widths[i]
            centre = along_bounds(centres[i], width, low, high)
            known[parameter.name] = place(parameter.name, Conditional(low, high, centre, width))
            centres = centres + anchor.slopes[:, i] * (known[parameter.name] - anchor.peak[i])
