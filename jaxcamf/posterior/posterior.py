"""A sample, a model, a prior and a likelihood, ready for any sampler."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.catalogue.sample import Sample
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.likelihood.registry import LIKELIHOODS, resolve_settings
from jaxcamf.model.camf import Model
from jaxcamf.model.published import NAMES
from jaxcamf.model.validation import check_mass_loss
from jaxcamf.parameters import Parameter
from jaxcamf.posterior.emcee_log_prob import EmceeLogProb
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.prior import Prior, PriorChoice
from jaxcamf.posterior.target import DERIVED, CamfTarget


class Posterior:
    """The posterior of a model's parameters, given a sample.

    Args:
        sample: from `read_sample` or `simulate`.
        likelihood: `"poisson"`, or one of the paper's scores `"kld"`, `"chi2"` and `"ell"`.
        model: by default, that of Klos et al. (2025).
        priors: by parameter, a number to fix it at, a `Uniform` or a `Normal`.
        settings: of the likelihood: `outliers` for `poisson`; `scale` and `offset` for the scores.
        grid_refinement: how many times finer than the default the grid is on each axis.

    The methods that take parameters follow JAX's precision setting, and work under jit, grad and vmap.
    """

    def __init__(
        self,
        sample: Sample,
        likelihood: str = "poisson",
        *,
        model: Model | None = None,
        priors: Mapping[str, PriorChoice] | None = None,
        settings: Mapping[str, Any] | None = None,
        grid_refinement: float = 1.0,
    ) -> None:
        if not isinstance(sample, Sample):
            raise InputError(f"Posterior takes a Sample from read_sample, not a {type(sample).__name__}")
        self.sample, self.likelihood, self.model = sample, likelihood, model or Model()
        self.settings = resolve_settings(likelihood, settings or {})
        self.priors, self.grid_refinement = dict(priors or {}), float(grid_refinement)
        declared = [_suited(parameter, sample) for parameter in self.model.parameters]
        declared += LIKELIHOODS[likelihood].parameters(sample, self.settings)
        names = [*(parameter.name for parameter in declared), *DERIVED]
        if clash := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"the parameter name {clash!r} is taken; choose another")
        prior = Prior.build(declared, self.model.constraints, self.priors)
        if not prior.free:
            raise InputError("every parameter is fixed, so there is nothing to fit; use evaluate instead")
        for wall in prior.walls:
            prior.draw_values(1)
            message = f"With {wall.name} fixed, '{wall.text}' is a wall at which gradient samplers may diverge."
            warnings.warn(message, JaxcamfWarning, stacklevel=2)
        check_mass_loss(self.model, prior.draw_values)
        self.engine = Engine(sample, self.model, prior, LIKELIHOODS[likelihood], self.settings, self.grid_refinement)
        # A grid that cannot be made is bad input, and so is reported now.
        _ = self.engine.grid

    def __repr__(self) -> str:
        return f"<Posterior of {len(self.names)} parameters: {self.likelihood} on {self.sample!r}>"

    def _vector(self, values: ArrayLike) -> Array:
        vector = jnp.asarray(values, dtype=float)
        if vector.shape != (len(self.names),):
            raise InputError(f"expected one value for each of {', '.join(self.names)}, not shape {vector.shape}")
        return vector

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of every vector."""
        return tuple(self.engine.prior.names)

    def log_prob(self, theta: ArrayLike) -> Array:
        """ln(prior × likelihood) of physical parameters, up to a constant; −∞ outside the prior."""
        return _log_prob(self.engine.target, self._vector(theta))

    def log_density(self, u: ArrayLike) -> Array:
        """The log density of unconstrained parameters, Jacobian included."""
        return _log_density(self.engine.target, self._vector(u))

    def constrain(self, u: ArrayLike) -> Array:
        """Unconstrained parameters to physical ones."""
        return self.engine.prior.constrain(self._vector(u))[0]

    def unconstrain(self, theta: ArrayLike) -> Array:
        """Physical parameters to unconstrained ones."""
        return self.engine.prior.unconstrain(self._vector(theta))

    def draw_prior(self, count: int, seed: int = 0) -> np.ndarray:
        """Independent draws of the physical parameters from the prior, one per row."""
        return self.engine.prior.draw(count, np.random.default_rng(seed))

    def emcee_log_prob(self) -> Callable[[np.ndarray], Any]:
        """`log_prob` for emcee: NumPy in and out, float64, one vector or a batch, and picklable."""
        return EmceeLogProb(self.engine.target)

    def numpyro_model(self) -> None:
        """A NumPyro model. It samples the unconstrained site `u`, and records each parameter by name."""
        import numpyro
        from numpyro import distributions

        u = numpyro.sample("u", distributions.Normal().expand([len(self.names)]).to_event(1).mask(False))
        numpyro.factor("log_density", self.log_density(u))
        for name, value in zip(self.names, self.constrain(u), strict=True):
            numpyro.deterministic(name, value)


_log_prob = jax.jit(CamfTarget.log_prob)
_log_density = jax.jit(CamfTarget.log_density)


def _suited(parameter: Parameter, sample: Sample) -> Parameter:
    """The paper's priors are for MWSC. It doubles their widths for Gaia; other galaxies have heavier clusters."""
    preset = sample.survey.preset
    if preset == "gaia" and parameter.name in NAMES and math.isfinite(parameter.sd):
        return replace(parameter, sd=2 * parameter.sd)
    if preset is None and parameter.name == "log_m_s":
        return replace(parameter, high=8)
    return parameter
