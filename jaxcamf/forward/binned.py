"""The age-mass function in the paper's bins: the catalogue's own, and the model's convolved with the errors."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.model.special import PRECISION
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import Window, within

_CHUNK = 65536


def bin_shares(edges: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The share of each cluster's Gaussian in each bin, per dex. An exact value falls wholly in one bin."""
    from scipy.special import ndtr

    exact = (width == 0) & within(centre, (edges[0], edges[-1]))
    centre = np.where(exact, np.clip(centre + 1e-6, edges[0] + 1e-6, edges[-1] - 1e-6), centre)
    return np.diff(ndtr((edges - centre[:, None]) / np.maximum(width, 1e-12)[:, None])) / np.diff(edges)


def observed_camf(sample: Sample, smoothed: bool) -> np.ndarray:
    """Each cluster adds 1/S, spread over the bins by its own errors if `smoothed`."""
    age_edges, mass_edges = sample.survey.window.edges()
    total = np.zeros((len(age_edges) - 1, len(mass_edges) - 1))
    for begin in range(0, len(sample), _CHUNK):
        rows = slice(begin, begin + _CHUNK)
        in_age = bin_shares(age_edges, sample.log_age[rows], sample.log_age_error[rows] * smoothed)
        in_mass = bin_shares(mass_edges, sample.log_mass[rows], sample.log_mass_error[rows] * smoothed)
        total += (in_age / sample.area[rows, None]).T @ in_mass
    return total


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
