import jax.numpy as jnp

from jaxcamf import MassLoss, Parameter


class TidesAndClouds(MassLoss):
    """m = M (1 − t/t_tide − t/t_cloud). Both times are in years, for a cluster of 10⁴ M☉."""

    parameters = (
        Parameter("log_t_tide", 8, 11, label=r"\log t_\mathrm{tide}", unit="log yr"),
        Parameter("log_t_cloud", 8, 12, label=r"\log t_\mathrm{cloud}", unit="log yr"),
    )

    def bound_mass(self, p, initial_mass, age):
        scaled = initial_mass / 1e4
        t_tide = 10 ** (p["log_t_tide"] - 6) * scaled**0.62
        # Passing clouds heat a cluster on a time that goes as its density: at a fixed size, as its mass.
        t_cloud = 10 ** (p["log_t_cloud"] - 6) * scaled
        return initial_mass * jnp.maximum(1 - age / t_tide - age / t_cloud, 0)
