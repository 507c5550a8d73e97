"""The catalogue as a Poisson process in measured age and mass, with β integrated out.

ln L = Σ ln(S σ̂ᵢ) − ∫∫ S σ̂. Under a log-uniform prior on β what remains is Σ ln pᵢ, where pᵢ = S σ̂ᵢ/V is the
density of one catalogued cluster and V is the integral at β = 1.
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.catalogue.sample import Sample
from jaxcamf.forward.clusters import ClusterKernel
from jaxcamf.forward.grid import Density, Grid
from jaxcamf.forward.selected import FittedCount, FixedCount, SelectedArea, expected_count, selection_parameters
from jaxcamf.likelihood.base import Evaluation, Likelihood, Problem
from jaxcamf.model.camf import Model
from jaxcamf.model.special import log, reciprocal
from jaxcamf.parameters import Parameter, Params

FLOOR = 1e-18
"""Added to each pᵢ, per dex². No cluster, however impossible, can then cost more than 41 in ln L."""
OUTLIER_SHARE = Parameter("log_outlier_share", -6, -0.5, label=r"\log f_\mathrm{out}", limits=(-30, -0.01))


def outlier_share(p: Params) -> Any:
    return 10 ** p[OUTLIER_SHARE.name] if OUTLIER_SHARE.name in p else 0.0


class Poisson(Likelihood):
    """With `outliers`, a fitted share of the catalogue is spread evenly over the window instead."""

    defaults: ClassVar[dict[str, Any]] = {"outliers": False}
    calibrated: ClassVar[bool] = True

    kernel: ClusterKernel
    area: SelectedArea
    used: np.ndarray
    count: FixedCount | FittedCount
    window_size: float

    @classmethod
    def grid(cls, sample: Sample, model: Model, refine: float) -> Grid:
        return Grid.for_clusters(sample, model, refine)

    @classmethod
    def parameters(cls, sample: Sample, settings: dict[str, Any]) -> tuple[Parameter, ...]:
        return selection_parameters(sample) + ((OUTLIER_SHARE,) if settings["outliers"] else ())

    @classmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Poisson":
        sample, window = problem.sample, problem.sample.survey.window
        rows = np.flatnonzero(sample.inside)
        if problem.slots:
            kernel = ClusterKernel.dense(problem.grid, sample, rows, problem.slots)
        else:
            kernel = ClusterKernel.banded(problem.grid, sample, rows)
        used = kernel.index >= 0
        area = SelectedArea.of_clusters(sample, np.where(used, kernel.index, rows[0]))
        size = math.prod(high - low for low, high in (window.age, window.mass))
        return cls(kernel, area, used.astype(float), expected_count(problem.grid, sample), size)

    def log_densities(self, density: Density, p: Params) -> tuple[Array, Array]:
        """ln pᵢ by slot, and the expected count for this density."""
        volume, stray = self.count(density, p), outlier_share(p)
        explained = self.area(p) * self.kernel(density) * ((1 - stray) * reciprocal(volume))
        # The gradient goes as 1/(volume × floor), which for an absurd model would overflow float32.
        floor = FLOOR if density.dtype == jnp.float64 else FLOOR + 1e-32 / jax.lax.stop_gradient(volume)
        return log(explained + (stray / self.window_size + floor)), volume

    def __call__(self, density: Density, p: Params) -> Evaluation:
        """The statistic is ln L at the best β, which differs from Σ ln pᵢ by a constant."""
        log_densities, volume = self.log_densities(density, p)
        n = jnp.sum(self.used)
        # Samplers see the first sum alone: the constant would cost float32 its last digits.
        total = jnp.sum(self.used * log_densities)
        return Evaluation(total, jnp.log(n * (1 - outlier_share(p)) / volume), total + n * (jnp.log(n) - 1))
