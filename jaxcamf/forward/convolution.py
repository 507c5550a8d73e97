"""The model convolved with the paper's error model: two contractions with precomputed weights."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.model.special import PRECISION
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.window import Window


class Convolution(eqx.Module):
    """`mass` has a leading axis of true ages only when the mass error depends on age."""

    age: Float[np.ndarray, "measured_ages ages"]
    mass: Float[np.ndarray, "*ages masses measured_masses"]

    @classmethod
    def to_bins(
        cls, grid: SplineGrid, errors: ErrorModel, edges: tuple[np.ndarray, ...], scale: float
    ) -> "Convolution":
        """Means over bins, with the error model's widths multiplied by `scale`."""
        true_age = grid.age.nodes if errors.mass_slope else np.array(8.0)
        in_age = [grid.age.binned(edges[0], scale * width) for width in errors.age]
        in_mass = [grid.mass.binned(edges[1], scale * errors.mass_width(width, true_age)) for width in errors.mass]
        return cls(np.mean(in_age, axis=0), np.ascontiguousarray(np.swapaxes(np.mean(in_mass, axis=0), -1, -2)))

    def __call__(self, coefficients: Float[Array, "ages masses"]) -> Float[Array, "measured_ages measured_masses"]:
        rule = "...jk,jkb->...jb" if self.mass.ndim == 3 else "...jk,kb->...jb"
        return jnp.matmul(self.age, jnp.einsum(rule, coefficients, self.mass, precision=PRECISION), precision=PRECISION)

    def on_host(self, coefficients: np.ndarray) -> np.ndarray:
        """The same in NumPy, for any leading axes."""
        return self.age @ (coefficients[..., None, :] @ self.mass)[..., 0, :]


def window_weights(grid: SplineGrid, window: Window) -> np.ndarray:
    """Weights on the coefficients that integrate the unconvolved density over the window."""
    ages, masses = window.edges(0.05, 0.05)
    return np.outer(np.diff(ages) @ grid.age.binned(ages, 0.0), np.diff(masses) @ grid.mass.binned(masses, 0.0))
