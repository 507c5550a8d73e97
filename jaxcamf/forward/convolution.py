"""The model convolved with the survey's error model: two contractions with precomputed weights."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.catalogue.survey import ErrorModel, Window
from jaxcamf.forward.grid import Density, Grid

PRECISION = "highest"
"""GPUs multiply float32 matrices with 10-bit mantissas unless told otherwise."""
_Weights = Callable[[np.ndarray], np.ndarray]


class Convolution(eqx.Module):
    """`mass` has a leading axis of true ages only when the mass error depends on age."""

    age: Float[np.ndarray, "measured_ages ages"]
    mass: Float[np.ndarray, "*ages masses measured_masses"]

    @classmethod
    def to_bins(cls, grid: Grid, errors: ErrorModel, edges: tuple[np.ndarray, ...], scale: float) -> "Convolution":
        """Means over bins, with the error model's widths multiplied by `scale`."""
        return cls._averaged(
            grid,
            errors,
            lambda width: grid.age.binned(edges[0], scale * width),
            lambda width: grid.mass.binned(edges[1], scale * width),
        )

    @classmethod
    def to_points(cls, grid: Grid, errors: ErrorModel, ages: np.ndarray, masses: np.ndarray) -> "Convolution":
        return cls._averaged(
            grid,
            errors,
            lambda width: grid.age.gaussian(ages, width),
            lambda width: grid.mass.gaussian(masses, width[..., None]),
        )

    @classmethod
    def _averaged(cls, grid: Grid, errors: ErrorModel, age: _Weights, mass: _Weights) -> "Convolution":
        true_age = grid.age.nodes if errors.mass_slope else np.array(8.0)
        in_age = sum(age(np.array(width)) for width in errors.age) / len(errors.age)
        in_mass = sum(mass(np.asarray(errors.mass_width(width, true_age))) for width in errors.mass)
        return cls(np.asarray(in_age), np.ascontiguousarray(np.swapaxes(in_mass, -1, -2)) / len(errors.mass))

    def __call__(self, density: Density) -> Float[Array, "measured_ages measured_masses"]:
        rule = "...jk,jkb->...jb" if self.mass.ndim == 3 else "...jk,kb->...jb"
        return jnp.matmul(self.age, jnp.einsum(rule, density, self.mass, precision=PRECISION), precision=PRECISION)

    def pull_back(self, measured: np.ndarray) -> np.ndarray:
        """Node weights w for which Σ w × density = Σ `measured` × the convolved density."""
        by_true_age = self.age.T @ measured
        return np.einsum("jb,jkb->jk" if self.mass.ndim == 3 else "jb,kb->jk", by_true_age, self.mass)


def window_weights(grid: Grid, window: Window) -> np.ndarray:
    """Node weights that integrate the unconvolved density over the window."""
    ages, masses = window.edges(0.05, 0.05)
    return np.outer(np.diff(ages) @ grid.age.binned(ages, 0.0), np.diff(masses) @ grid.mass.binned(masses, 0.0))
